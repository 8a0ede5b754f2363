"""One NDEF text record in 256 bytes of a Type 5 tag, and how to change it under a reader's eyes."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

LONGEST = const(242)  # bytes of text
EMPTY = b"\x03\x00\xfe\x00"  # block 1 of a tag without a message
_CAPABILITIES = b"\xe1\x40\x20\x01"
_WRITE = const(24)  # bytes: with a look for a phone, under 1 ms at 400 kHz


def image(text: str) -> bytes:
    """Whole blocks of 4 bytes. A text that is too long ends in dots."""
    data = text.encode()
    if len(data) > LONGEST:
        end = LONGEST - 3
        while data[end] & 0xC0 == 0x80:  # not within a character
            end -= 1
        data = data[:end] + b"..."
    size = len(data)
    record = bytes((0x03, size + 7, 0xD1, 0x01, size + 3))
    return b"".join((_CAPABILITIES, record, b"T\x02en", data, b"\xfe", bytes(-(size + 14) % 4)))


def updates(old: bytes, new: bytes) -> "Iterator[tuple[int, bytes]]":
    """Writes (offset, blocks) that turn one image into the other; old is empty if it is not known.

    A phone may end them after any one. It then finds whole lines, each old or new, or else no message.
    """
    spans = _changed_lines(old, new) if old[:8] == new[:8] else None
    if spans is not None:
        for start, end in spans:
            yield start, new[start:end]
        return
    yield 0, _CAPABILITIES + EMPTY
    for start in range(8, len(new), _WRITE):
        yield start, new[start : start + _WRITE]
    yield 4, new[4:8]


def _changed_lines(old: bytes, new: bytes) -> "list[tuple[int, int]] | None":
    """None unless each can be replaced by one write, which leaves the next line as it was."""
    spans = []
    start = 13
    while start < len(new):
        end = new.find(b"\n", start) + 1 or len(new)
        if not old.startswith(new[start:end], start):
            first, last = start & ~3, (end + 3) & ~3
            if last - first > _WRITE or not old.startswith(new[end - 1 : last], end - 1):
                return None
            spans.append((first, last))
        start = end
    return spans
