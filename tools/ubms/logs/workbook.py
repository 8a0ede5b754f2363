"""The table in an .xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from ubms import checks
from ubms.errors import BadInput
from ubms.files import MEGABYTE
from ubms.logs.table import HEADER_WITHIN_LINES, IsHeader, Row, Table, no_header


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


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut the table short
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    width = 0
    while True:
        with _reading():
            chunk = list(islice(rows, HEADER_WITHIN_LINES))
        if not chunk:
            return
        for number, values in chunk:
            width = max(width, len(values))  # empty cells at the end of a row are not stored
            yield number, [*map(_text, values), *[""] * (width - len(values))]


def table(path: Path, is_header: IsHeader, wanted: str, sheet: str | None, largest_bytes: int) -> Table:
    with _reading():
        data = BytesIO(path.read_bytes())
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > largest_bytes:
            raise BadInput(f"unpacks to more than the limit of {largest_bytes / MEGABYTE:g} MB")
        sheets = {each.title: each for each in openpyxl.load_workbook(data, True, data_only=True).worksheets}
    found: dict[str, tuple[Row, Iterator[Row]]] = {}
    seen: list[Row] = []
    for name in sheets if sheet is None else [checks.one_of(sheet, sheets, "sheet")]:
        rows = _rows(sheets[name])
        for row in islice(rows, HEADER_WITHIN_LINES):
            if is_header([field.strip() for field in row[1]]):
                found[name] = row, rows
                break
            seen.append(row)
    if not found:
        raise no_header(wanted, seen, "row")
    # Arbin repeats the columns in a sheet of statistics, and continues a long Channel_1 in Channel_1_1.
    first, *others = [name for name in found if name.startswith("Channel")] or found
    header = found[first][0]
    for name in others:
        if not re.fullmatch(re.escape(first) + r"_\d+", name) or found[name][0][1] != header[1]:
            names = ", ".join(map(checks.shown, found))
            raise BadInput(
                f"the sheets {names} each hold a table; choose one with --sheet, or save it as CSV"
            )
    rows = chain.from_iterable(found[name][1] for name in (first, *others))
    return Table(header, rows, "row" if others else f"sheet {checks.shown(first)}, row")
