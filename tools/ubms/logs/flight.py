"""What a pilot wants to know of a flight, beside the vehicle's own figures where the log has them."""

from collections.abc import Iterator

import numpy as np

from ubms.logs.cell import CellLog
from ubms.logs.columns import CELL_V, Readings
from ubms.logs.sign import Values

_SETTLED_S = 0.5  # an autopilot filters its voltage and its current differently, so faster steps mislead
_LONGEST_STEP_S = 15


def _cell_ohm(time_s: Values, current_a: Values, cell_v: Values, capacity_ah: float) -> tuple[float, int]:
    """The median of the step in voltage over the step in current, and how many steps there were."""
    starts = np.flatnonzero(np.diff(time_s // _SETTLED_S, prepend=-np.inf))
    sizes = np.diff(starts, append=len(time_s))
    mean_s, mean_a, mean_v = (np.add.reduceat(each, starts) / sizes for each in (time_s, current_a, cell_v))
    lag = 2 if sizes.mean() > 1.5 else 1  # the step itself lies within the block between
    step_s, step_a, step_v = (each[lag:] - each[:-lag] for each in (mean_s, mean_a, mean_v))
    least_a = max(capacity_ah / 5, np.abs(step_a).max(initial=0) / 4)
    steps = (np.abs(step_a) >= least_a) & (step_s <= _LONGEST_STEP_S)
    if not steps.any():
        return 0.0, 0
    count = np.count_nonzero(np.diff(steps.astype(int), prepend=0) > 0) if lag > 1 else steps.sum()
    return float(np.median(step_v[steps] / step_a[steps])), int(count)


def _own(pack: Readings, what: str, log: CellLog) -> Values:
    """The vehicle's own values of something, in the rows that have a reading."""
    values = pack.own.get(what, np.full(len(log.time_s), np.nan))
    return values[~np.isnan(values + log.voltage_v)]


def _counted(values: Values) -> float:
    """By a counter, which starts again when the vehicle does."""
    steps = np.diff(values)
    return float(steps[steps > -np.maximum(np.abs(values[:-1]) / 2, 1e-9)].sum())


def _lowest_cell(log: CellLog, pack: Readings) -> str:
    cells = pack.cells or {0: log.voltage_v}
    sound = {
        n: np.where((volts >= CELL_V[0]) & ~np.isnan(log.voltage_v), volts, np.inf)
        for n, volts in cells.items()
    }
    number = min(sound, key=lambda each: sound[each].min())
    at = sound[number].argmin()
    which = f", cell {number}" if number else ""
    if not pack.cells and (pack.count or 1) > 1:
        which = f", as the mean of {pack.count}; the log has no single cells"
    return f"{sound[number][at]:.3f} V at {log.time_s[at]:.0f} s{which}"


def is_discharge(log: CellLog) -> bool:
    """Whether the log is of one trip, and not of a charge or of many cycles."""
    charge_ah = log.charge_ah()
    return bool(log.pack and log.pack.layout.vehicle or -charge_ah[-1] > np.abs(np.diff(charge_ah)).sum() / 2)


def report(log: CellLog, soc_pct: float, sigma_pct: float, capacity_ah: float) -> Iterator[str]:
    """The three figures are the gauge's, at the end of the log."""
    pack = log.pack
    assert pack
    count, charge_ah = pack.count or 1, log.charge_ah()
    read = (log.voltage_v >= CELL_V[0]) & (log.voltage_v <= CELL_V[1])
    if not read.any():
        return
    time_s, current_a, cell_v = log.time_s[read], log.current_a[read], log.voltage_v[read]

    def line(label: str, text: str, own: str = "") -> str:
        return f"{label + ':':<20}{text}" + f" ({pack.layout.name}: {own})" * bool(own)

    used_ah, used_wh = _own(pack, "used_ah", log), _own(pack, "used_wh", log)
    own_ah = _counted(used_ah) - _counted(_own(pack, "returned_ah", log))
    yield line("Charge used", f"{0 - charge_ah[-1]:.3f} Ah", f"{own_ah:.3f} Ah" * (len(used_ah) > 1))

    pack_v = cell_v * count
    if len(pack.cells) == count:
        summed_v = np.sum([volts[read] for volts in pack.cells.values()], axis=0)
        pack_v = np.where(summed_v <= CELL_V[1] * count, summed_v, pack_v)
    energy_wh = 0 - np.diff(charge_ah) @ np.interp(log.time_s[1:], time_s, pack_v)
    energy = f"{energy_wh:.2f} Wh" + " a cell" * (pack.count is None)
    yield line("Energy used", energy, f"{_counted(used_wh):.2f} Wh" * (len(used_wh) > 1))

    peak_a = 0 - current_a.min()
    yield line("Peak current", f"{peak_a:.1f} A at {time_s[current_a.argmin()]:.0f} s")
    yield line("Lowest cell", _lowest_cell(log, pack))

    ohm, steps = _cell_ohm(time_s, current_a, pack_v / count, capacity_ah)
    whole = f", {1000 * ohm * count:.1f} mOhm the pack" * (count > 1)
    text = f"{1000 * ohm:.1f} mOhm a cell{whole}, from {steps} step{'s' * (steps > 1)} of the current"
    own_ohm = np.concatenate((_own(pack, "cell_ohm", log), _own(pack, "pack_ohm", log) / count))
    own = f"{1000 * own_ohm[-1]:.1f} mOhm a cell" if len(own_ohm) else ""
    yield line("Resistance", text if ohm > 0 else "unknown; the log has no clear step of the current", own)

    left_pct = _own(pack, "left_pct", log)
    label = "Reserve at landing" if pack.layout.vehicle == "aircraft" else "Reserve at the end"
    reserve = f"{soc_pct:.1f} % (sigma {sigma_pct:.1f}), {soc_pct / 100 * capacity_ah:.2f} Ah"
    if pack.layout.vehicle == "aircraft" and -current_a[-1] > max(peak_a / 5, capacity_ah / 2):
        reserve += "; the log ends under load"
    yield line(label, reserve, f"{left_pct[-1]:.0f} %" if len(left_pct) else "")
