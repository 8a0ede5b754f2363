"""Refuses a log that cannot be right for the chemistry and the capacity. A wrong unit shows that way."""

from dataclasses import dataclass

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from bms.gauge import tables
from ubms.base.errors import BadInput
from ubms.logs.columns import CELL_V, Readings, usual
from ubms.logs.gauging import Points, battery_type
from ubms.logs.sign import Values

_ABOVE_FULL_V = 0.12  # a charger's leads and an autopilot's calibration account for this much
_BELOW_FLOOR_V = 0.1
_MOST_A = 1e6
_MOST_C = 150  # a current, in capacities an hour, that no cell gives for a tenth of a log


@dataclass(frozen=True)
class Voltages:
    """What a cell of one chemistry can show."""

    name: str
    lowest_v: float
    highest_v: float
    curve: Points  # the voltage at rest

    @staticmethod
    def of(chemistry: str, curve: Points | None = None) -> "Voltages":
        kind = CHEMISTRIES[battery_type(chemistry)]
        if curve:
            return Voltages("this curve", min(kind.floor_mv / 1000, curve[0][1]), curve[-1][1] + 0.2, curve)
        table, _ = tables.chosen(kind.name, "")
        points = [(float(pct), mv / 1000) for mv, pct in zip(table.mv, table.pct, strict=True)]
        full_v = max(kind.preset[0], kind.curve.mv[-1] / 1000)
        return Voltages(kind.name, kind.floor_mv / 1000 - _BELOW_FLOOR_V, full_v + _ABOVE_FULL_V, points)

    def percent(self, volts: float) -> float:
        pct, curve_v = zip(*self.curve, strict=True)
        return float(np.interp(volts, curve_v, pct))

    def hold(self, volts: Values) -> bool:
        """Judged near the top: a test may linger below empty, and a few readings may be wild."""
        return self.lowest_v <= _top(volts) <= self.highest_v


def _top(volts: Values) -> float:
    return float(np.percentile(volts[volts > 0], 90, method="lower")) if (volts > 0).any() else 0.0


_ANY_CELL = Voltages("", *CELL_V, [])


def _fitting(pack_v: Values, voltages: Voltages) -> str:
    """The counts of cells at which the top of this voltage is that of a charged cell."""
    low_v, high_v = (voltages.curve[-1][1] * 0.88, voltages.highest_v) if voltages.curve else (3.2, 4.4)
    top_v = _top(pack_v)
    counts = [str(count) for count in range(1, 256) if low_v <= top_v / count <= high_v]
    return f" ({' or '.join(counts[:3])} would fit)" if counts else ""


def check_voltage(readings: Readings, cell_v: Values, voltages: Voltages | None) -> None:
    name, count = readings.names["voltage"], readings.count or 1
    usual_v = usual(cell_v)
    bounds = _ANY_CELL if readings.ours or not voltages else voltages
    if not usual_v:
        raise BadInput(f"{name}: has no voltage above 0; was a battery connected?")
    if usual_v <= CELL_V[1] if readings.ours else bounds.hold(cell_v):
        return
    divided = not readings.cells and readings.voltage_v is not None
    fit = _fitting(cell_v * count, bounds) if divided else ""
    if count == 1 and not CELL_V[0] <= usual_v <= CELL_V[1]:
        cause = f"{usual_v:.6g} V is not the voltage of one cell"
        raise BadInput(f"{name}: {cause}; for a pack give --cells{fit}, or see --voltage and --voltage-unit")
    wrong_v = _top(cell_v)
    what = f"{wrong_v:.2f} V"
    if divided and count > 1:
        what = f"{wrong_v * count:.5g} V over {count} cells is {what} a cell, which"
    cause = f"{what} cannot be right for {bounds.name or 'a cell'}"
    span = f"{bounds.lowest_v:.2f} to {bounds.highest_v:.2f} V"
    raise BadInput(f"{name}: {cause} ({span}); check --chemistry, --cells{fit} and --voltage-unit")


def _longest_one_way_ah(time_s: Values, current_a: Values, charge_ah: Values, capacity_ah: float) -> float:
    """The most charge that moves with no turn of direction and no gap, as between two joined logs."""
    steps_s = np.diff(time_s)
    flowing = (np.abs(current_a[1:]) > capacity_ah / 100) & (steps_s <= max(60, 20 * np.median(steps_s)))
    moves_ah = np.diff(charge_ah)[flowing]
    turns = np.diff(np.sign(moves_ah), prepend=0) != 0
    rests = np.diff(np.flatnonzero(flowing), prepend=0) > 1
    starts = np.flatnonzero(turns | rests)
    return float(np.abs(np.add.reduceat(moves_ah, starts)).max()) if len(starts) else 0.0


@dataclass
class Fit:
    """One cell's log beside what the user says of the cell."""

    readings: Readings
    current_a: Values
    cell_v: Values
    charge_ah: Values
    capacity_ah: float
    voltages: Voltages | None

    def _too_much(self) -> tuple[str, bool]:
        capacity_ah, moved_ah = self.capacity_ah, np.ptp(self.charge_ah)
        usual_a = np.nanpercentile(np.abs(self.current_a), 90)
        if usual_a > _MOST_C * capacity_ah:
            return f"a current of {usual_a:.4g} A is too much", True
        cause = f"a charge of {moved_ah:.4g} Ah is too much"
        if self.readings.layout.vehicle and moved_ah > 1.5 * capacity_ah:
            return cause, True
        if moved_ah <= 2 * capacity_ah:
            return "", False
        # The drift of a long test, or logs that were joined, can add up to this.
        each_row_ah = np.percentile(np.abs(np.diff(self.charge_ah)), 90)
        one_way_ah = _longest_one_way_ah(self.readings.time_s, self.current_a, self.charge_ah, capacity_ah)
        return cause, bool(each_row_ah > capacity_ah / 100 or one_way_ah > 2 * capacity_ah)

    def _too_little(self) -> tuple[str, bool]:
        capacity_ah, moved_ah = self.capacity_ah, np.ptp(self.charge_ah)
        if moved_ah >= capacity_ah / 20:
            return "", False
        usual_a = np.nanpercentile(self.current_a, 50, method="lower")
        alike = (
            np.abs(self.current_a - usual_a) <= min(capacity_ah, 2 * np.nanmax(np.abs(self.current_a))) / 10
        )
        low_v, high_v = np.percentile(self.cell_v[alike], (5, 95))
        points = self.voltages.percent(high_v) - self.voltages.percent(low_v) if self.voltages else 0
        absurd = bool(high_v - low_v > 0.25 and points > 30 and moved_ah < capacity_ah / 100)
        if high_v - low_v > 0.4 or absurd:
            return f"the voltage moves by {high_v - low_v:.2f} V, and {moved_ah:.4g} Ah is too little", absurd
        step_s = np.median(np.diff(self.readings.time_s))
        if "--time-unit" in self.readings.assumed and 0 < step_s < 0.05:  # more likely minutes or hours
            return f"the rows are {step_s:.2g} s apart, and {moved_ah:.4g} Ah is too little", False
        return "", False

    def _check_start(self, voltages: Voltages) -> None:
        """A cell that starts nearly empty cannot give much. Too high a count of cells looks like that."""
        readings, first = self.readings, np.flatnonzero(~np.isnan(self.cell_v))[:5]
        load_c = np.maximum(-self.current_a[first] / self.capacity_ah, 0)
        divided = not readings.cells and (readings.count or 1) > 1
        # The allowance for the load is generous, and more so for a tester's cell, which may be very cold.
        start_v = float(np.max(self.cell_v[first] + 0.1 + load_c * (0.05 if divided else 0.5)))
        given_pct = min(-100 * self.charge_ah.min() / self.capacity_ah, 100)
        if given_pct > voltages.percent(start_v) + (30 if divided else 45):
            cause = f"a cell of {voltages.name} that starts at {self.cell_v[first[0]]:.2f} V is too empty"
            fit = _fitting(self.cell_v * (readings.count or 1), voltages) if divided else ""
            cause += f" to give the {-self.charge_ah.min():.3g} Ah that follow"
            remedy = f"check --chemistry, --cells{fit} and --capacity-ah"
            raise BadInput(f"{readings.names['voltage']}: {cause}; {remedy}")

    def check(self) -> None:
        readings = self.readings
        doubt, absurd = self._too_much()
        if not doubt:
            doubt, absurd = self._too_little()
        if doubt:
            doubt += f" for a cell of {self.capacity_ah:g} Ah"
            if readings.assumed or absurd:
                options = " and ".join(readings.assumed) or "--time-unit or --current-unit"
                remedy = "the current sensor's scale" if readings.layout.vehicle else f"give {options}"
                columns = f"{readings.names['current']} and {readings.names['time']}"
                raise BadInput(f"{columns}: {doubt}; check --capacity-ah, and {remedy}")
            readings.notes.append(f"{doubt}; check the capacity and the units")
        if self.voltages:
            self._check_start(self.voltages)


def check_current(readings: Readings, current_a: Values, cell_v: Values) -> None:
    name = readings.names["current"]
    beyond = np.abs(current_a) > _MOST_A
    if beyond.any():
        raise BadInput(f"{readings.where(beyond)}: {name}: beyond {_MOST_A:.0f} A")
    if readings.layout.vehicle:
        moves = np.ptp(np.nanpercentile(cell_v, (5, 95))) > 0.05
        if np.isnan(current_a).all() or moves and np.nanmax(current_a) == np.nanmin(current_a) == 0:
            raise BadInput(f"{name}: holds no current; the gauge needs a vehicle with a current sensor")
