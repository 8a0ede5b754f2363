"""Changes a compiled file so that it takes less heap.

The format is in MicroPython's docs/reference/mpyfiles.rst, and that of a function's prelude in py/bc.h.
"""

import io
from collections.abc import Iterable

_HEADER_BYTES = 4
_NAME_BYTES = range(1, 256)  # the board allows no longer names
_STR, _BYTES, _COMPLEX, _TUPLE = 5, 6, 9, 10  # kinds of constant. Those before _STR have no contents
_BYTECODE = 0
_MOST_LINES = 2047  # that one entry of a line table can skip


def _number(number: int, last: bool = True) -> bytes:
    """Seven bits a byte, with the high ones first."""
    return (_number(number >> 7, False) if number >> 7 else b"") + bytes([number & 0x7F | 0x80 * (not last)])


class _Reader(io.BytesIO):
    def continued(self) -> bytes:
        """The bytes up to the first that has no top bit."""
        data = self.read(1)
        return data + self.continued() if data[0] & 0x80 else data

    def number(self) -> int:
        number = 0
        for byte in self.continued():
            number = number << 7 | byte & 0x7F
        return number

    def name(self) -> bytes:
        """Empty for one that is built in."""
        entry = self.number()
        return b"" if entry & 1 else self.read((entry >> 1) + 1)[:-1]

    def skip_constant(self) -> None:
        kind = self.read(1)[0]
        if kind == _TUPLE:
            for _ in range(self.number()):
                self.skip_constant()
        elif _STR <= kind <= _COMPLEX:
            self.read(self.number() + (kind <= _BYTES))


def with_names(mpy: bytes, names: Iterable[str]) -> bytes:
    """Adds strings to the end of the file's table of names.

    The board then keeps each once without an object around it, and compares it by address.
    """
    reader = _Reader(mpy)
    header, count, constants = reader.read(_HEADER_BYTES), reader.number(), reader.continued()
    start = reader.tell()
    there = {reader.name() for _ in range(count)}
    new = (name for name in map(str.encode, names) if len(name) in _NAME_BYTES and name not in there)
    added = [_number(len(name) << 1) + name + b"\0" for name in new]
    table = mpy[start : reader.tell()] + b"".join(added)
    return header + _number(count + len(added)) + constants + table + reader.read()


def with_one_line_a_function(mpy: bytes) -> bytes:
    """A traceback then gives the first line of each function's body. That spares a twelfth of the code."""
    reader = _Reader(mpy)
    reader.read(_HEADER_BYTES)
    names, constants = reader.number(), reader.number()
    for _ in range(names):
        reader.name()
    for _ in range(constants):
        reader.skip_constant()
    return mpy[: reader.tell()] + _code(reader, is_function=False)


def _code(reader: _Reader, is_function: bool = True) -> bytes:
    """One function, and those inside it."""
    head = reader.number()
    code = reader.read(head >> 3)
    flags = b"" if head & 3 == _BYTECODE else reader.continued()
    if is_function and head & 3 == _BYTECODE:
        code = _with_first_line(code)
    children = [_code(reader) for _ in range(reader.number() if head & 4 else 0)]
    count = _number(len(children)) if head & 4 else b""
    return _number(len(code) << 3 | head & 7) + code + flags + count + b"".join(children)


def _with_first_line(code: bytes) -> bytes:
    reader = _Reader(code)
    signature, sizes = reader.continued(), reader.continued()
    info_bytes = sum((byte >> 1 & 0x3F) << 6 * at for at, byte in enumerate(sizes))
    cells = sum((byte & 1) << at for at, byte in enumerate(sizes))
    info = _Reader(reader.read(info_bytes))
    kept = b"".join(info.continued() for _ in range(1 + _arguments(signature)))  # its name, and theirs
    lines = _lines_before_first(info.read())
    while lines:
        step = min(lines, _MOST_LINES)
        kept, lines = kept + bytes((0x80 | step >> 8 << 4, step & 0xFF)), lines - step
    return signature + _sizes(len(kept), cells) + kept + reader.read()


def _arguments(signature: bytes) -> int:
    positional = signature[0] & 3 | sum((byte & 4) << at for at, byte in enumerate(signature[1:]))
    return positional + sum((byte >> 3 & 1) << at for at, byte in enumerate(signature[1:]))


def _lines_before_first(table: bytes) -> int:
    """Each entry skips some bytes of code and then some lines."""
    lines, entries = 0, iter(table)
    for entry in entries:
        is_long = entry & 0x80
        if lines and entry & (0x0F if is_long else 0x1F):
            break
        lines += (entry & 0x70) << 4 | next(entries) if is_long else entry >> 5
    return lines


def _sizes(info_bytes: int, cells: int) -> bytes:
    more = info_bytes >> 6 or cells >> 1
    first = bytes([(info_bytes & 0x3F) << 1 | cells & 1 | 0x80 * bool(more)])
    return first + _sizes(info_bytes >> 6, cells >> 1) if more else first
