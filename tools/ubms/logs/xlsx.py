"""The rows of an .xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import islice
from typing import Any, BinaryIO

import openpyxl

from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE

_ROWS_AT_ONCE = 200


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which testers leave out
            yield
    except BadInput:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, zlib or XML raise
        raise BadInput(f"not a readable .xlsx workbook ({error}); save it again, or as CSV") from None


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut the table short
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    width = 0
    while True:
        with _reading():
            chunk = list(islice(rows, _ROWS_AT_ONCE))
        if not chunk:
            return
        for number, values in chunk:
            width = max(width, len(values))  # empty cells at the end of a row are not stored
            yield number, [*map(_text, values), *[""] * (width - len(values))]


class Workbook:
    def __init__(self, file: BinaryIO, largest_bytes: int) -> None:
        with _reading():
            archive = zipfile.ZipFile(file)
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise BadInput("this is a ZIP archive and no .xlsx workbook; unpack it first")
            if sum(part.file_size for part in archive.infolist()) > largest_bytes:
                raise BadInput(f"unpacks to more than the limit of {largest_bytes / MEGABYTE:g} MB")
            file.seek(0)
            book = openpyxl.load_workbook(BytesIO(file.read()), True, data_only=True)
        self._sheets = {each.title: each for each in book.worksheets}
        self.names = list(self._sheets)

    def rows(self, name: str) -> Iterator[tuple[int, list[str]]]:
        """Each row of that sheet, with its number."""
        return _rows(self._sheets[name])
