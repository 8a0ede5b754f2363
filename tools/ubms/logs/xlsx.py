"""The rows of an .xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from ubms.errors import BadInput
from ubms.files import MEGABYTE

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


def sheets(path: Path, largest_bytes: int) -> dict[str, Iterator[tuple[int, list[str]]]]:
    """The numbered rows of each sheet, by its name. A sheet is read only when its rows are asked for."""
    with _reading():
        data = BytesIO(path.read_bytes())
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > largest_bytes:
            raise BadInput(f"unpacks to more than the limit of {largest_bytes / MEGABYTE:g} MB")
        found = {each.title: each for each in openpyxl.load_workbook(data, True, data_only=True).worksheets}
    return {name: _rows(sheet) for name, sheet in found.items()}
