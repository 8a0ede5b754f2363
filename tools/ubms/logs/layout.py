"""How a format tells the one reader where its readings are, and in which units."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ubms.base.errors import BadInput
from ubms.logs.source import PREAMBLE_LINES, Source, squeezed
from ubms.logs.table import MOST_ROWS, Columns, NoHeader, Table, find_table

MOST_LOG_ROWS = 5_000_000  # 20 minutes of a blackbox at 4 kHz


def key(heading: str) -> str:
    """A heading without its letter case, spaces and marks, and without a unit in round brackets."""
    return squeezed(unicodedata.normalize("NFKC", heading).partition("(")[0])


@dataclass(frozen=True)
class Field:
    """With no names, the column is found by its heading, as in any table."""

    names: tuple[str, ...] = ()  # what the format's versions call it, the best first
    unit: str | None = None  # where the heading gives none
    scale: float = 1  # how many of that unit the number 1 stands for
    unknown: float | None = None  # the number that is written in place of a reading

    def columns(self, table: Table) -> list[int]:
        keys = list(map(key, table.names))
        return [keys.index(key(name)) for name in self.names if key(name) in keys]


@dataclass(frozen=True)
class Layout:
    name: str
    time: Field = Field()
    current: Field = Field()
    voltage: Field = Field()  # of the whole pack
    temp: Field | None = Field()
    sign: int = 0  # 1 if a positive current charges, -1 if it discharges, 0 if the format does not say
    more_currents: str | None = None  # a pattern for the keys of columns that add to the current
    cells: str | None = None  # a pattern for the keys of the cells' columns, which lie in order
    cell_scale: float = 1  # volts for the number 1
    count: Field = Field()  # of the cells in series
    battery: Field = Field()  # the battery's number, where rows of several are mixed
    # The device's own figures: left_pct, used_ah, returned_ah, used_wh, pack_ohm and cell_ohm.
    own: Mapping[str, Field] = field(default_factory=dict)
    vehicle: str = ""  # "aircraft" or "rover"
    live: bool = False  # written as it happened, so lines may be broken and the clock may jump
    sparse: bool = False  # a value is written only when there is a new one
    clock_period_s: float | None = None  # after which the time starts again
    step_time: bool = False  # the time starts again at each step of a test


ANY_TABLE = Layout("")
Opened = tuple[Table, Layout]


def table_with(
    source: Source, fits: Callable[[set[str]], object], sheet: str | None, within_lines: int = PREAMBLE_LINES
) -> Table | None:
    """The table below the first row whose keys `fits` accepts, if there is one."""
    try:
        return find_table(source, lambda names: bool(fits(set(map(key, names)))), "", sheet, within_lines)
    except NoHeader:
        return None


def columns_like(table: Table, pattern: str | None) -> list[int]:
    return [at for at, name in enumerate(table.names) if pattern and re.fullmatch(pattern, key(name))]


Records = Mapping[str, NDArray[np.number]]


class RecordTable(Table):
    """The records of a binary log. Each part is one battery's; a field that a part lacks is absent there."""

    def __init__(self, parts: list[Records], notes: list[str]) -> None:
        names = list(dict.fromkeys(name for part in parts for name in part))
        super().__init__((1, names), iter(()), "record")
        self.first = [str(parts[0][name][0]) if name in parts[0] else "" for name in names]
        self.notes = notes
        self._parts = parts

    def _column(self, name: str) -> "array[float]":
        values = array("d")
        for part in self._parts:
            column = part[name] if name in part else np.full(len(next(iter(part.values()))), np.nan)
            with np.errstate(invalid="ignore"):  # a damaged record may hold a signalling NaN
                values.frombytes(np.where(np.isfinite(column), column.astype(float), np.nan).tobytes())
        return values

    def read(
        self,
        numbers: Collection[int],
        optional: Collection[int] = (),
        texts: Collection[int] = (),
        most_rows: int = MOST_ROWS,
        cut_short: bool = False,
        most_broken: int = 0,
    ) -> Columns:
        count = sum(len(next(iter(part.values()))) for part in self._parts)
        if count > most_rows:
            raise BadInput(f"more than the limit of {most_rows} rows")
        columns = {at: self._column(self.names[at]) for at in (*numbers, *optional)}
        return Columns(array("q", range(1, count + 1)), columns, {})
