"""Files and JSON in small pieces, since a heap that has been in use has no large free block."""

import json
from binascii import crc32

from micropython import const

from bms.base.heap_reserve import with_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator, Sequence

    from bms.base.machine_types import Disk

PIECE_BYTES = const(144)  # a multiple of 3, so that the base64 of each piece joins into one text
_MOST_BYTES = const(8192)  # of a file
_ENOMEM = const(12)


def read(disk: "Disk", name: str) -> "list[bytes]":
    """Raises OSError. Every piece but the last has PIECE_BYTES."""
    return with_room(_read, disk, name, min(disk.stat(name)[6], _MOST_BYTES))


def _read(disk: "Disk", name: str, size: int) -> "list[bytes]":
    with disk.open(name, "rb") as file:
        return [file.read(PIECE_BYTES) for _ in range(0, size, PIECE_BYTES)]


def write(disk: "Disk", name: str, mode: str, pieces: "Sequence[bytes | bytearray]") -> None:
    """Raises OSError. The pieces are made first, so that a lack of memory shows before any write."""
    with_room(_write, disk, name, mode, pieces)


def _write(disk: "Disk", name: str, mode: str, pieces: "Sequence[bytes | bytearray]") -> None:
    opened = disk.open(name, mode)
    try:
        with opened as file:
            for piece in pieces:
                file.write(piece)
    except MemoryError:  # the flash has been touched, so with_room must not repeat this
        raise OSError(_ENOMEM, "out of memory") from None


def even(parts: "Iterable[bytes]") -> "list[bytes]":
    """The same bytes, cut as `read` cuts them."""
    pieces, rest = [], b""
    for part in parts:
        rest += part
        while len(rest) >= PIECE_BYTES:
            pieces.append(rest[:PIECE_BYTES])
            rest = rest[PIECE_BYTES:]
    if rest:
        pieces.append(rest)
    return pieces


def checksum(pieces: "Iterable[bytes]", crc: int = 0) -> int:
    for piece in pieces:
        crc = crc32(piece, crc)
    return crc


def encode(members: "Iterable[tuple[str, object]]", space: bytes = b"") -> "Iterator[bytes]":
    """A JSON object. space follows each of its own commas and colons."""
    yield b"{"
    comma = b""
    for name, value in members:
        yield comma + json.dumps(name).encode() + b":" + space
        comma = b"," + space
        if isinstance(value, list) and value:
            for at, item in enumerate(value):
                yield (b", " if at else b"[") + json.dumps(item).encode()
            yield b"]"
        else:
            yield json.dumps(value).encode()
    yield b"}"


def _object(text: bytes) -> "dict | None":
    try:
        found = json.loads(text)
    except (ValueError, RuntimeError):
        return None
    return found if isinstance(found, dict) else None


def decode(pieces: "Iterable[bytes]") -> "Iterator[tuple[str, Any]]":
    """The members of a JSON object. Raises ValueError, perhaps after the first members, for anything else."""
    text = b""
    for piece in pieces:
        text += piece
        # What stands before a comma is a whole object with "}" only if that comma ends a member.
        comma = max(text.rfind(b',"'), text.rfind(b', "'))
        found = _object(text[:comma] + b"}") if comma > 0 else None
        if found:
            text = b"{" + text[comma + 1 :]
            yield from found.items()
    found = _object(text)
    if found is None:
        raise ValueError("not a JSON object")
    yield from found.items()
