"""One cell's log, in seconds, amperes (positive charges), volts and degrees Celsius."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.logs import gaps, plausible
from ubms.logs.battery import read_battery
from ubms.logs.columns import CELL_V, Readings
from ubms.logs.options import Options
from ubms.logs.plausible import Voltages
from ubms.logs.sign import Values
from ubms.logs.source import Source
from ubms.logs.times import check_time

__all__ = ["CellLog", "check_time", "read_cell_log"]


@dataclass
class CellLog:
    time_s: Values
    current_a: Values  # NaN, like the voltage, in a row that has no reading
    voltage_v: Values
    temp_c: Values  # NaN where unknown
    reference_pct: Values | None
    held: bool = False  # a trace: a row is valid until the next, and not the mean since the last
    sources: list[str] = field(default_factory=list)  # what was read from where
    notes: list[str] = field(default_factory=list)  # what was assumed, or looks odd
    mean_a: Values | None = None  # of a vehicle: the mean since the row before, also across a gap
    pack: Readings | None = None  # the battery that the cell belongs to

    def summary(self) -> str:
        kind = f" of {self.pack.layout.name}" if self.pack and self.pack.layout.name else ""
        rows = f"{len(self.time_s)} rows{kind} over {np.ptp(self.time_s):.0f} s"
        return f"Read {rows}: " + ", ".join(self.sources)

    def charge_ah(self) -> Values:
        """Into the cell since the first row."""
        mean_a = self.current_a if self.mean_a is None else self.mean_a
        current_a = np.nan_to_num(mean_a[:-1] if self.held else mean_a[1:])
        return np.concatenate(([0.0], np.cumsum(current_a * np.diff(self.time_s)) / 3600))


def _weakest(cells: dict[int, Values]) -> int:
    """The cell that is lowest while the pack is at its lowest: that one ends the discharge."""
    cells = {number: volts for number, volts in cells.items() if (volts > 0).any()} or cells
    volts = np.array([*cells.values()])
    volts = volts[:, (volts > 0).any(axis=0)]
    if not volts.size:
        return next(iter(cells))
    lowest = np.nanmin(volts, axis=0)
    low = np.nan_to_num(volts[:, lowest <= np.percentile(lowest, 10)], nan=CELL_V[1])
    return list(cells)[low.mean(axis=1).argmin()]


def _cell_v(readings: Readings, chosen: int | None) -> Values:
    cells, count = readings.cells, readings.count or 1
    if chosen is not None:
        if not chosen or chosen not in cells:
            has = "no voltages of single cells, or --voltage is given"
            has = f"cells {min(cells)} to {max(cells)}" if any(cells) else has
            raise BadInput(f"--cell {chosen}: the log has {has}")
        readings.sources.append(f"cell {chosen}")
        return cells[chosen]
    if cells:
        number = _weakest(cells)
        among = f" as the weakest of {len(cells)}" * (len(cells) > 1)
        readings.sources.append(f"cell {number}{among}" if number else "the lowest cell")
        return cells[number]
    assert readings.voltage_v is not None
    if count > 1:
        readings.sources.append(f"the mean of {count} cells")
    return readings.voltage_v / count


def _note_gaps(log: CellLog, readings: Readings, capacity_ah: float) -> None:
    steps_s = np.diff(log.time_s, prepend=log.time_s[0])
    moved_ah = np.abs(np.diff(log.charge_ah(), prepend=0))
    late = (steps_s > max(60, 20 * np.median(steps_s[1:]))) & (moved_ah > capacity_ah / 50)
    if late.any():
        seconds = steps_s[late.argmax()]
        log.notes.append(f"{readings.where(late)}: after a gap of {seconds:.0f} s with its current unknown")


def _cell_log(readings: Readings, cell: int | None, voltages: Voltages | None) -> CellLog:
    names, current_a, cell_v = readings.names, readings.current_a, _cell_v(readings, cell)
    plausible.check_voltage(readings, cell_v, voltages)
    plausible.check_current(readings, current_a, cell_v)
    wild = (cell_v < CELL_V[0]) | (cell_v > CELL_V[1])
    if wild.any():
        cause = f"{names['voltage']} is beyond any cell, in {wild.sum()} of {len(wild)} rows"
        readings.notes.append(f"{readings.where(wild)}: {cause}")
    if readings.voltage_v is not None:  # in a recording of ubms, an empty row means that nothing is known
        current_a = gaps.bridged(readings, names["current"], current_a)
        cell_v = gaps.bridged(readings, names["voltage"], cell_v)
    unread = np.isnan(current_a + cell_v)
    if unread.all():
        raise BadInput("no row has both a current and a voltage")
    if unread.any():
        current_a, cell_v = np.where(unread, np.nan, current_a), np.where(unread, np.nan, cell_v)
        readings.notes.append(
            f"{readings.where(unread)}: no reading, in {unread.sum()} of {len(unread)} rows"
        )
    return CellLog(
        readings.time_s,
        current_a,
        cell_v,
        readings.temp_c,
        readings.reference_pct,
        readings.held,
        readings.sources,
        readings.notes,
        gaps.mean_currents(readings, current_a) if readings.layout.vehicle else None,
        readings,
    )


def read_cell_log(
    path: Path,
    options: Options | None = None,
    capacity_ah: float | None = None,
    voltages: Voltages | None = None,
) -> CellLog:
    """The log is checked against the cell's capacity and its chemistry's voltages, where these are given."""
    options = options or Options()
    with checks.place(path):
        readings = read_battery(Source(path), options)
        log = _cell_log(readings, options.cell, voltages)
        if capacity_ah is not None:
            if not readings.ours:
                plausible.Fit(
                    readings, log.current_a, log.voltage_v, log.charge_ah(), capacity_ah, voltages
                ).check()
            if log.mean_a is None:
                _note_gaps(log, readings, capacity_ah)
        return log
