"""Reads one cell's laboratory recording from CSV."""

import os
from pathlib import Path

from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE
from ubms.logs.headings import CURRENT, TEMPERATURE, TIME, VOLTAGE
from ubms.logs.table import open_table

# The columns, in the engine's order, with what one cell can plausibly show.
_COLUMNS = {"time_s": (0, 1e10), "current_a": (-2000, 2000), "voltage_v": (0, 10), "temp_c": (-60, 150)}
_MOST_ROWS = 200_000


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


def _is_header(names: list[str]) -> bool:
    return len(_COLUMNS.keys() & map(str.lower, names)) >= 2


def read_recording(path: Path) -> list[list[float]]:
    """Rows of [time_s, current_a, voltage_v, temp_c], with time counted from the first."""
    rows: list[list[float]] = []
    with checks.place(path):
        table = open_table(
            path, _is_header, "the columns " + ", ".join(_COLUMNS), largest_bytes=20 * MEGABYTE
        )
        names = [name.lower() for name in table.names]
        for column in _COLUMNS:
            if names.count(column) != 1:
                raise table.refusal(table.line, f"needs one column {column}, has {names.count(column)}")
        for quantity, column in zip((TIME, CURRENT, VOLTAGE, TEMPERATURE), _COLUMNS, strict=True):
            quantity.column(table, names.index(column))  # refuses a row of other units
        data = table.read([names.index(column) for column in _COLUMNS], most_rows=_MOST_ROWS)
        for line, *row in zip(data.lines, *data.numbers.values(), strict=True):
            with checks.place(f"{table.place} {line}"):
                for value, (column, allowed) in zip(row, _COLUMNS.items(), strict=True):
                    with checks.place(column):
                        checks.number(value, *allowed)
                if rows and row[0] <= rows[-1][0]:
                    raise BadInput(f"time_s must rise, and goes from {rows[-1][0]:.12g} to {row[0]:.12g}")
            rows.append(row)
        if len(rows) < 2:
            raise BadInput("needs at least two rows of data")
    return [[round(time_s - rows[0][0], 6), *rest] for time_s, *rest in rows]
