"""The one place that reads users' text files, and that writes files which must never be half there."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ubms.base.errors import BadInput

MEGABYTE = 1_000_000
_FENCE = re.compile(r"^```\w*[ \t]*$", re.M)
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if data[:2].count(0) == 1:  # unmarked UTF-16 that begins with an ASCII character
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8", "cp1252")


def read_text(path: Path, limit_bytes: int) -> str:
    """The text without a byte-order mark, and with \\n for every kind of line end."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise BadInput(f"{path}: larger than the limit of {limit_bytes / MEGABYTE:g} MB")
    for encoding in encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\n\0\r", "\n\r").replace("\n\0\n", "\n\n")  # a Digatron export has such a line
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise BadInput(f"{path}: not a text file; save it as UTF-8")


def read_pasted(path: Path, limit_bytes: int) -> str:
    """As read_text, but without the code fences and no-break spaces that copying from a web page brings."""
    return _FENCE.sub("", read_text(path, limit_bytes).replace("\N{NO-BREAK SPACE}", " "))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_pasted(path, MEGABYTE))
    except ValueError as error:
        raise BadInput(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise BadInput(f"{path}: not valid TOML: nested too deeply") from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"{path}: cannot be used as a folder: {error.strerror}") from None


def write_atomically(path: Path, data: bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
