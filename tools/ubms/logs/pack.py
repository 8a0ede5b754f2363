"""What ubms records of a pack: a simulator's trace, a monitor recording or a trip."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ubms import checks
from ubms.errors import BadInput
from ubms.logs import limits
from ubms.logs.cell import check_time
from ubms.logs.headings import cell_columns, named
from ubms.logs.sign import Values
from ubms.logs.table import open_table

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


def read_pack_log(path: Path) -> PackLog:
    with checks.place(path):
        table = open_table(path, lambda names: named(names, "time_s") is not None, "the column time_s")
        time = named(table.names, "time_s") or 0
        cells = cell_columns(table)
        if len(cells) > _MOST_CELLS:
            raise table.refusal(table.line, f"has {len(cells)} cells, and the limit is {_MOST_CELLS}")
        numbers, texts = (
            {name: at for name in names if (at := named(table.names, name)) is not None}
            for names in (_NUMBERS, _TEXTS)
        )
        data = table.read([time], [*cells.values(), *numbers.values()], texts.values())
        if not data.lines:
            raise BadInput("has no rows of data")
        values = {at: np.asarray(column) for at, column in data.numbers.items()}
        check_time(table, "time_s", data.lines, values[time])
        return PackLog(
            values[time],
            {number: values[at] for number, at in cells.items() if not np.isnan(values[at]).all()},
            {name: values[at] for name, at in numbers.items() if not np.isnan(values[at]).all()},
            {name: data.texts[at] for name, at in texts.items() if any(data.texts[at])},
        )
