"""OCV curves: read from a table, or made from a slow discharge."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE
from ubms.logs.cell import CellLog
from ubms.logs.gauging import Points, curve_text
from ubms.logs.headings import OCV, SOC
from ubms.logs.sign import Values
from ubms.logs.table import is_number, open_table

_SHORTEST_H = 3
_GOOD_H = 10
_LEAST_SPAN_V = 0.5
_WIDEST_GAP_PCT = 5
_WINDOW_PCT = 0.25  # the rows this near to a point of the curve are averaged
_STEP_V = 0.0001


def _is_header(names: list[str]) -> bool:
    bare = len(names) == 2 and all(map(is_number, names))
    return bare or bool(SOC.among(names) and OCV.among(names))


def read_curve(path: Path) -> Points:
    """From empty to full, whichever way the file runs."""
    with checks.place(path):
        wanted = "a state of charge and a voltage, such as soc_pct,ocv_v"
        table = open_table(path, _is_header, wanted, largest_bytes=MEGABYTE)
        if table.headless and table.line > 1:
            raise table.refusal(table.line, f"the numbers begin with no header that names {wanted}")
        soc = SOC.find(table, "1" if table.headless else None)
        ocv = OCV.find(table, "2" if table.headless else None)
        data = table.read([soc.at, ocv.at])
        pct, volts = np.array(data.numbers[soc.at]), np.array(data.numbers[ocv.at])
        if len(pct) < 2:
            raise BadInput(f"needs at least two rows of data, and has {len(pct)}")
        way = 1 if pct[-1] > pct[0] else -1
        for column, values in ((soc, pct), (ocv, volts)):
            wrong = np.flatnonzero(way * np.diff(values) <= 0)
            if len(wrong):
                before, after = values[wrong[0] : wrong[0] + 2]
                cause = f"must {'rise' if way > 0 else 'fall'}, and goes from {before:g} to {after:g}"
                raise table.refusal(data.lines[wrong[0] + 1], f"{column.name}: {cause}")
        if not soc.unit and pct.max() == 1:
            pct *= 100
        if (ocv.unit or ("mV" if volts.min() > 100 else "V")) == "mV":
            volts /= 1000
        points = list(zip(pct.tolist(), volts.tolist(), strict=True))[::way]
        curve_text(points)  # the firmware's own rules
        return points


@dataclass
class Discharge:
    curve: Points
    capacity_ah: float
    hours: float
    resistance_ohm: float  # 0 if the log shows no step in the current
    notes: list[str]


def _resistance_ohm(time_s: Values, current_a: Values, voltage_v: Values, load_a: float) -> float:
    """From the steps at which the load comes on, less what the voltage would have drifted meanwhile."""
    step_s, step_a, step_v = np.diff(time_s), np.diff(current_a), np.diff(voltage_v)
    at = np.flatnonzero((step_a[:-1] < -load_a / 2) & (np.abs(step_a[1:]) < load_a / 10) & (step_s[1:] > 0))
    if not len(at):
        return 0.0
    drift_v = step_v[at + 1] * np.minimum(step_s[at] / step_s[at + 1], 1)
    return max(0.0, float(np.median((step_v[at] - drift_v) / step_a[at])))


def _smoothed(pct: Values, volts: Values) -> Values:
    """The voltage at each whole percent, strictly rising."""
    curve = np.interp(np.arange(101), pct, volts)
    for point in range(1, 100):
        low, high = np.searchsorted(pct, (point - _WINDOW_PCT, point + _WINDOW_PCT))
        if high - low >= 5:
            curve[point] = np.median(volts[low:high])
    rising = (np.maximum.accumulate(curve) + np.minimum.accumulate(curve[::-1])[::-1]) / 2
    ramp = np.arange(101, dtype=np.float64)
    steps = np.maximum.accumulate(np.round(rising / _STEP_V) - ramp) + ramp
    return np.asarray(steps * _STEP_V)


def from_discharge(log: CellLog) -> Discharge:
    """Takes the deepest discharge in the log as running from full to empty."""
    read = ~np.isnan(log.voltage_v)
    charge_ah, time_s, current_a, voltage_v = (
        values[read] for values in (log.charge_ah(), log.time_s, log.current_a, log.voltage_v)
    )
    end = int((np.maximum.accumulate(charge_ah) - charge_ah).argmax())
    start = end - int(charge_ah[end::-1].argmax())
    capacity_ah = float(charge_ah[start] - charge_ah[end])
    if capacity_ah <= 0:
        raise BadInput("holds no discharge")
    span = slice(start, end + 1)
    charge_ah, time_s, current_a, voltage_v = (
        each[span] for each in (charge_ah, time_s, current_a, voltage_v)
    )
    load_a = float(np.average(np.abs(current_a[1:]), weights=np.abs(np.diff(charge_ah))))
    hours = capacity_ah / load_a
    if hours < _SHORTEST_H:
        cause = f"it draws {capacity_ah:.4g} Ah at about {load_a:.3g} A, which is C/{hours:.2g}"
        raise BadInput(
            f"too fast or too short: {cause}, and a curve needs C/{_SHORTEST_H} or less (C/20 is good)"
        )
    loaded = np.flatnonzero(current_a < -load_a / 5)
    resistance_ohm = _resistance_ohm(time_s, current_a, voltage_v, load_a)
    if loaded[0] and current_a[loaded[0] - 1] < load_a / 5:
        loaded = np.insert(loaded, 0, loaded[0] - 1)  # the rested, full cell
    pct = 100 * (charge_ah[loaded] - charge_ah[-1]) / capacity_ah
    order = np.argsort(pct, kind="stable")
    gap_pct = np.diff(pct[order], prepend=0, append=100).max()
    if gap_pct > _WIDEST_GAP_PCT:
        raise BadInput(
            f"{gap_pct:.0f} % of the discharge lies between two rows; the most is {_WIDEST_GAP_PCT} %"
        )
    volts = _smoothed(pct[order], (voltage_v - current_a * resistance_ohm)[loaded][order])
    if volts[100] - volts[0] < _LEAST_SPAN_V:
        raise BadInput(f"the discharge, from {volts[100]:.3f} to {volts[0]:.3f} V, is not from full to empty")
    notes = []
    if hours < _GOOD_H:
        notes.append(f"a discharge of {hours:.1f} h reads low; 20 h is better")
    if (volts[5] - volts[0]) / 5 < 1.5 * (volts[80] - volts[20]) / 60:
        notes.append(f"the voltage does not bend down at the end: is the cell empty at {volts[0]:.3f} V?")
    curve = [(float(point), round(float(each), 4)) for point, each in enumerate(volts)]
    return Discharge(curve, capacity_ah, hours, resistance_ohm, notes)
