"""A pack's log as it is drawn: what ubms itself records, or the battery in any other log."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.logs import limits
from ubms.logs.battery import open_any_table, read_battery
from ubms.logs.columns import Readings
from ubms.logs.formats import open_known
from ubms.logs.headings import CURRENT, VOLTAGE, cell_columns, named
from ubms.logs.options import Options
from ubms.logs.sign import Values
from ubms.logs.source import Source
from ubms.logs.table import NoHeader, Table, find_table
from ubms.logs.times import check_time

_NUMBERS = (
    *("current_a", "voltage_v", "lowest_v", "highest_v", "temp_c"),
    *("soc_pct", "soc_true_pct", "soc_ref_pct", "output", "in_flight"),
    *limits.COLUMNS,
)
_TEXTS = ("state", "charge", "line", "faults", "bleeding", "model_name")
_MOST_CELLS = 255


@dataclass
class PackLog:
    time_s: Values
    cells: dict[int, Values]  # volts, by the cell's number
    numbers: dict[str, Values]  # only the columns that have a value somewhere; NaN where they have none
    texts: dict[str, list[str]]  # likewise
    notes: list[str] = field(default_factory=list)
    foreign: bool = False  # not recorded by ubms, and so not expected to hold limits

    @property
    def is_trace(self) -> bool:
        return "soc_true_pct" in self.numbers

    def rows(self, start: int, end: int) -> "PackLog":
        return PackLog(
            self.time_s[start:end],
            {number: volts[start:end] for number, volts in self.cells.items()},
            {name: values[start:end] for name, values in self.numbers.items()},
            {name: words[start:end] for name, words in self.texts.items()},
        )

    def add_limits(self, changes: "PackLog") -> None:
        """Each row of `changes` holds from its time on."""
        at = np.maximum(np.searchsorted(changes.time_s, self.time_s, "right") - 1, 0)
        self.numbers |= {
            name: changes.numbers[name][at] for name in limits.COLUMNS if name in changes.numbers
        }


def _recording(table: Table) -> PackLog:
    """A table with the columns that ubms writes."""
    time = named(table.names, "time_s") or 0
    cells = cell_columns(table)
    if len(cells) > _MOST_CELLS:
        raise table.refusal(table.line, f"has {len(cells)} cells, and the limit is {_MOST_CELLS}")
    numbers, texts = (
        {name: at for name in names if (at := named(table.names, name)) is not None}
        for names in (_NUMBERS, _TEXTS)
    )
    data = table.read([time], [*cells.values(), *numbers.values()], texts.values(), cut_short=True)
    if not data.lines:
        raise BadInput("has no rows of data")
    values = {at: np.asarray(column) for at, column in data.numbers.items()}
    check_time(table, "time_s", data.lines, values[time])
    return PackLog(
        values[time],
        {number: values[at] for number, at in cells.items() if not np.isnan(values[at]).all()},
        {name: values[at] for name, at in numbers.items() if not np.isnan(values[at]).all()},
        {name: data.texts[at] for name, at in texts.items() if any(data.texts[at])},
        [f"{table.place} {line}: cut short; left out" for line in table.left_out],
    )


def _battery(readings: Readings) -> PackLog:
    cells = {number: volts for number, volts in readings.cells.items() if not np.isnan(volts).all()}
    numbers = {
        "current_a": readings.current_a,
        "temp_c": readings.temp_c,
        "lowest_v": cells.pop(0, None),
        "soc_own_pct": readings.own.get("left_pct"),
        "soc_ref_pct": readings.reference_pct,
    }
    if readings.voltage_v is not None and not cells:
        name = {None: "pack_v", 1: "voltage_v"}.get(readings.count, "mean_v")
        numbers[name] = readings.voltage_v / (readings.count or 1)
    filled = {name: each for name, each in numbers.items() if each is not None and not np.isnan(each).all()}
    return PackLog(readings.time_s, cells, filled, {}, readings.notes, foreign=True)


def _has_time_s(names: list[str]) -> bool:
    return named(names, "time_s") is not None


def _is_foreign(table: Table) -> bool:
    """`Time (s)` reads as time_s, but beside it `Current (mA)` is none of our columns."""
    own = {*cell_columns(table).values(), *(named(table.names, name) for name in _NUMBERS)}
    return any(at not in own for quantity in (CURRENT, VOLTAGE) for at in quantity.among(table.names))


def read_pack_log(path: Path, options: Options | None = None) -> PackLog:
    options = options or Options()
    with checks.place(path):
        source = Source(path)
        opened = open_known(source, options)
        if not opened and options == Options(sheet=options.sheet):
            try:
                table = find_table(source, _has_time_s, "the column time_s", options.sheet)
            except NoHeader as no_time_s:
                try:
                    opened = open_any_table(source, options)
                except NoHeader:
                    raise no_time_s from None
            else:
                if not _is_foreign(table):
                    return _recording(table)
        return _battery(read_battery(source, options, opened))
