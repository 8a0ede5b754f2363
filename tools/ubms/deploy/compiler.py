"""Runs mpy-cross."""

import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import mpy_cross  # type: ignore[import-untyped]

from ubms.errors import BadInput

_HEADER_BYTES = 4
_NAME_BYTES = range(1, 256)  # the board allows no longer names


def compile_module(text: str, shown_as: str, arch: str, place: Callable[[int], str]) -> bytes:
    """A traceback will call the file shown_as. place says where a line of the text came from."""
    with tempfile.TemporaryDirectory(prefix="ubms-") as scratch:
        source, target = Path(scratch, "module.py"), Path(scratch, "module.mpy")
        source.write_bytes(text.encode())
        arguments = (
            f"-march={arch}",
            "-X",
            "heapsize=16000000",
            "-s",
            shown_as,
            "-o",
            str(target),
            str(source),
        )
        with mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            said = process.communicate()[0].decode(errors="replace").strip()
        if process.returncode:
            line = int((re.findall(r"line (\d+)", said) or [1])[-1])
            raise BadInput(f"{place(line)}: MicroPython cannot compile it: {said.rpartition(chr(10))[2]}")
        return target.read_bytes()


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    """The number, seven bits a byte with the high ones first, and where it ends."""
    number = 0
    while data[at] & 0x80:
        number, at = (number | data[at] & 0x7F) << 7, at + 1
    return number | data[at], at + 1


def _number(number: int, last: bool = True) -> bytes:
    return (_number(number >> 7, False) if number >> 7 else b"") + bytes([number & 0x7F | 0x80 * (not last)])


def with_names(mpy: bytes, names: Iterable[str]) -> bytes:
    """Adds strings to the end of the file's table of names (MicroPython's docs/reference/mpyfiles.rst).

    The board then keeps each once without an object around it, and compares it by address.
    """
    count, counted = _read_number(mpy, _HEADER_BYTES)
    _, end = _read_number(mpy, counted)  # past the count of constants
    there = set()
    for _ in range(count):
        entry, end = _read_number(mpy, end)
        if not entry & 1:  # not a built-in name, but a length, its bytes and a zero
            there.add(mpy[end : end + (entry >> 1)])
            end += (entry >> 1) + 1
    new = (name for name in map(str.encode, names) if len(name) in _NAME_BYTES and name not in there)
    added = [_number(len(name) << 1) + name + b"\0" for name in new]
    return mpy[:_HEADER_BYTES] + _number(count + len(added)) + mpy[counted:end] + b"".join(added) + mpy[end:]
