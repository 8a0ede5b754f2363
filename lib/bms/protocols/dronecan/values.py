"""The request and the response of param.GetSet."""

from struct import pack, unpack_from

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Buffer

    Field = int | float | bool | bytes | None

MOST_TEXT_BYTES = const(128)
_MOST_NAME_BYTES = const(92)
_SIZES = (0, 8, 4, 1)  # by tag; a string, tag 4, has a count


def request(payload: "Buffer") -> "tuple[int, Field, bytes]":
    """The index, the value and the name. Raises ValueError."""
    data = bytes(payload)
    if len(data) < 2 or data[1] & 7 > 4:
        raise ValueError
    tag = data[1] & 7
    end = 2 + _SIZES[tag] if tag < 4 else 3 + sum(data[2:3])
    if end > 3 + MOST_TEXT_BYTES or not 0 <= len(data) - end <= _MOST_NAME_BYTES:
        raise ValueError
    value: Field = None
    if tag == 4:
        value = data[3:end]
    elif tag == 3:
        value = bool(data[2])
    elif tag:
        value = unpack_from("<q" if tag == 1 else "<f", data, 2)[0]
    return data[0] | data[1] >> 3 << 8, value, data[end:]


def _encoded(value: "Field") -> bytes:
    if value is None:
        return b"\0"
    if isinstance(value, bytes):
        return bytes((4, len(value))) + value
    if isinstance(value, bool):
        return bytes((3, value))
    return pack("<Bf", 2, value) if isinstance(value, float) else pack("<Bq", 1, value)


def response(value: "Field", default: "Field", high: "Field", low: "Field", name: bytes) -> bytes:
    return _encoded(value) + _encoded(default) + _encoded(high) + _encoded(low) + name
