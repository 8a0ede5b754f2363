"""Reads one battery out of any log: tells the format, and settles how many cells the voltage stands for."""

import numpy as np

from ubms.base.errors import BadInput
from ubms.logs.columns import CELL_V, Readings, read_columns, usual
from ubms.logs.formats import open_known
from ubms.logs.headings import CURRENT, TIME, VOLTAGE
from ubms.logs.layout import ANY_TABLE, Opened
from ubms.logs.options import Options
from ubms.logs.source import Source
from ubms.logs.table import find_table, is_number


def open_any_table(source: Source, options: Options) -> Opened:
    """A table of no known format, whose columns are told by their headings or by the options."""
    asked = ((TIME, options.time), (CURRENT, options.current), (VOLTAGE, options.voltage))
    numbers = [int(given) for _, given in asked if given and given.isdecimal() and len(given) < 6]

    def is_header(names: list[str]) -> bool:
        if len(numbers) == len(asked):
            return sum(map(bool, names)) >= max(numbers)
        by_name = [(quantity, given) for quantity, given in asked if not (given or "").isdecimal()]
        found = sum(
            bool(quantity.among(names, given) or quantity.among(names)) for quantity, given in by_name
        )
        return found >= min(2, len(by_name)) and sum(map(bool, names)) >= 2 and not any(map(is_number, names))

    wanted = "a time, a current and a voltage (name them with --time, --current and --voltage)"
    return find_table(source, is_header, wanted, options.sheet), ANY_TABLE


def _count_listed_cells(readings: Readings, given: int | None) -> None:
    """For a table that has the cells and not the pack."""
    listed = sum(number > 0 and usual(volts) > 0 for number, volts in readings.cells.items())
    if given and given < listed:
        raise BadInput(f"--cells {given}: the log has the voltages of {listed} cells")
    readings.count = given or listed or None


def _count_cells(readings: Readings, pack_v: float, options: Options) -> None:
    """Keeps the cells' columns only if each cell was measured by itself."""
    given, stated = options.cells, readings.count
    cells = {n: volts for n, volts in readings.cells.items() if CELL_V[0] <= usual(volts) <= CELL_V[1]}
    readings.cells = {}
    if cells:
        first, *others = cells.values()
        seen = round(pack_v / np.mean([usual(volts) for volts in cells.values()]))
        # Without a smart battery, PX4 fills in each cell with the pack's voltage over the count it was told.
        copies = bool(others) and all(np.array_equal(first, volts, equal_nan=True) for volts in others)
        if seen == len(cells) and not (copies and readings.layout.count.names):
            if given and given != seen:
                raise BadInput(f"--cells {given}: the log has the voltages of {seen} cells")
            readings.cells, stated = cells, seen
        elif seen > len(cells) and not copies:
            readings.notes.append(f"only {len(cells)} of {seen} cells have a voltage; took the pack's mean")
        stated = stated or seen
    if pack_v <= CELL_V[1] and options.voltage is not None or stated == 1 and pack_v > CELL_V[1]:
        stated = None  # the user has named a cell's column, or a CAN battery calls itself one cell
    if given and stated and given != stated:
        readings.notes.append(f"the log says {stated} cells; took {given}, as --cells says")
    readings.count = given or stated or (1 if pack_v <= CELL_V[1] else None)


def read_battery(source: Source, options: Options, opened: Opened | None = None) -> Readings:
    """`count` is None if the log has only a pack's voltage, and --cells is not given."""
    table, layout = opened or open_known(source, options) or open_any_table(source, options)
    readings = read_columns(table, layout, options)
    if readings.voltage_v is None:
        _count_listed_cells(readings, options.cells)
    else:
        _count_cells(readings, usual(readings.voltage_v), options)
    return readings
