"""Reads one cell's laboratory recording from CSV."""

import csv
import os
import re
from pathlib import Path

from ubms import checks
from ubms.errors import BadInput
from ubms.files import MEGABYTE, read_text

# The columns, in the engine's order, with what one cell can plausibly show.
_COLUMNS = {"time_s": (0, 1e10), "current_a": (-2000, 2000), "voltage_v": (0, 10), "temp_c": (-60, 150)}
_MOST_ROWS = 200_000
_HEADER_WITHIN_LINES = 50
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def locate(name: str, folder: Path) -> Path:
    """Relative to the scenario's folder; failing that, what follows `cells/` is looked for in $UBMS_CELLS."""
    if not name or "\0" in name:
        raise BadInput(f"{checks.shown(name)} is not a file name")
    path = folder / name
    parts = Path(name).parts
    if os.path.exists(path) or "cells" not in parts[:-1]:
        return path
    library = os.environ.get("UBMS_CELLS")
    if not library:
        raise BadInput(f"{path}: no such file, and UBMS_CELLS does not name a folder of recordings")
    return Path(library, *parts[parts.index("cells") + 1 :])


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Its line number, delimiter and names. Titles and comments may stand above it."""
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], 1):
        for delimiter in ",;\t|":
            names = [name.strip().strip('"').lower() for name in line.split(delimiter)]
            if len(_COLUMNS.keys() & names) < 2:
                continue
            for column in _COLUMNS:
                if names.count(column) != 1:
                    raise BadInput(f"line {number}: needs one column {column}, has {names.count(column)}")
            return number, delimiter, names
    raise BadInput("no header line with the columns " + ", ".join(_COLUMNS))


def _value(field: str, column: str, delimiter: str) -> float:
    field = field.strip().replace("\N{MINUS SIGN}", "-")
    plain = field if delimiter == "," else field.replace(",", ".")
    with checks.place(column):
        return checks.number(float(plain) if _NUMBER.fullmatch(plain) else field, *_COLUMNS[column])


def _row(line: str, delimiter: str, names: list[str]) -> list[float]:
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise BadInput(str(error)) from None
    needed = max(map(names.index, _COLUMNS)) + 1
    if len(fields) < needed or any(field.strip() for field in fields[len(names) :]):
        raise BadInput(f"has {len(fields)} fields, and the header {len(names)}")
    return [_value(fields[names.index(column)], column, delimiter) for column in _COLUMNS]


def read_recording(path: Path) -> list[list[float]]:
    """Rows of [time_s, current_a, voltage_v, temp_c], with time counted from the first."""
    lines = read_text(path, 20 * MEGABYTE).rstrip().split("\n")
    rows: list[list[float]] = []
    with checks.place(path):
        header, delimiter, names = _find_header(lines)
        if len(lines) - header > _MOST_ROWS:
            raise BadInput(f"more than the limit of {_MOST_ROWS} rows")
        for number, line in enumerate(lines[header:], header + 1):
            if not line.strip(delimiter + ' \t"') or line.startswith("#"):
                continue
            with checks.place(f"line {number}"):
                row = _row(line, delimiter, names)
                if rows and row[0] <= rows[-1][0]:
                    raise BadInput(f"time_s must rise, and goes from {rows[-1][0]:.12g} to {row[0]:.12g}")
            rows.append(row)
        if len(rows) < 2:
            raise BadInput("needs at least two rows of data")
    return [[round(time_s - rows[0][0], 6), *rest] for time_s, *rest in rows]
