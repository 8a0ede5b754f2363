"""A record is one line: the format version, the CRC-32 of the payload in hex, and the payload."""

from binascii import crc32

from micropython import const

from bms.base import chunked_io

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterable

FORMAT = const(1)
_HEAD_BYTES = const(11)


def _head(crc: int) -> bytes:
    return f"{FORMAT} {crc:08x} ".encode()


def seal(text: str) -> bytes:
    payload = text.encode()
    return _head(crc32(payload)) + payload


def sealed(parts: "Iterable[bytes]") -> "list[bytes]":
    """The record of a payload, both in pieces."""
    payload = chunked_io.even(parts)
    payload.insert(0, _head(chunked_io.checksum(payload)))
    return chunked_io.even(payload)


def unseal(record: bytes) -> "str | None":
    payload = record[_HEAD_BYTES:]
    try:
        return payload.decode() if record.startswith(_head(crc32(payload))) else None
    except UnicodeError:
        return None


def sound_payload(record: "list[bytes] | None") -> "list[bytes] | None":
    """None unless the seal is sound."""
    if not record or len(record[0]) <= _HEAD_BYTES:
        return None
    payload = record[:]
    payload[0] = record[0][_HEAD_BYTES:]
    return payload if record[0].startswith(_head(chunked_io.checksum(payload))) else None
