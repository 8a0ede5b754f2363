"""uavcan.register.Value. Its content is bytes for text and raw data, and otherwise a sequence of numbers."""

from struct import calcsize, pack, unpack_from

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from bms.base.machine_types import Buffer

    Content = Any  # the tag says which, and mypy cannot follow that without a test that costs time

EMPTY = const(0)
STRING = const(1)
RAW = const(2)
BITS = const(3)
_HALF = const(14)
_CODES = " BBBqihbQIHBdfe"  # by tag
_MOST_READ = const(3)  # enough to tell that there are more than any register holds


def encode(tag: int, content: "Content") -> bytes:
    if tag == EMPTY:
        return b"\0"
    code = _CODES[tag]
    head = pack("<BH" if code in "Bb" else "<BB", tag, len(content))
    if tag <= RAW:
        return head + bytes(content)
    if tag == BITS:
        bits = sum(content[at] << at for at in range(len(content)))
        return head + bits.to_bytes((len(content) + 7) // 8, "little")
    return head + pack(f"<{len(content)}{code}", *content)


def decode(data: "Buffer") -> "tuple[int, Content]":
    """Missing bytes read as zero. Raises ValueError for an unknown tag or a count beyond the capacity."""
    data = bytes(data) + bytes(3 + 256)
    tag = data[0]
    if tag == EMPTY:
        return tag, ()
    if tag > _HALF:
        raise ValueError
    code = _CODES[tag]
    at, count = (3, data[1] | data[2] << 8) if code in "Bb" else (2, data[1])
    if count * calcsize("<" + code) > (2048 if tag == BITS else 256):
        raise ValueError
    if tag <= RAW:
        return tag, data[at : at + count]
    count = min(count, _MOST_READ)
    if tag == BITS:
        return tag, [data[at] >> bit & 1 for bit in range(count)]
    return tag, unpack_from(f"<{count}{code}", data, at)
