"""Runs the firmware's gauge over one cell's log, and puts a curve into the form that a board takes."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from bms.base.chemistry import CHEMISTRIES
from bms.base.errors import Refused
from bms.config import user_curve
from bms.gauge import tables
from bms.gauge.cell_model import CellModel
from bms.gauge.constants import Sloping
from bms.gauge.recall import recall
from bms.gauge.tracker import Tracker
from ubms.base.errors import BadInput

Points = list[tuple[float, float]]  # state of charge in percent, and volts
Row = tuple[float, float, float, float | None]  # seconds, amperes (positive charges), volts, Celsius
Table = NDArray[np.float64]

_ALIASES = {"lfp": "lifepo4", "nca": "nmc", "li-ion": "nmc", "na-ion": "sodium", "sodium-ion": "sodium"}
_CLOSE_MV = 0.6
_GAP_S = 30
_BRIDGED_S = 300  # across a gap up to this long, the load is taken to have gone on


def curve_text(curve: Points) -> str:
    """The value of ocv-curve. A long curve is thinned, by keeping the points that matter most."""
    pct, mv = [point[0] for point in curve], [1000 * point[1] for point in curve]
    try:
        user_curve.check(pct, mv)
        xs, ys = np.round(pct, 1), np.round(mv)
        kept = [0, len(pct) - 1]
        while len(kept) < user_curve.MOST_POINTS:
            miss_mv = np.abs(np.interp(pct, xs[kept], ys[kept]) - mv)
            miss_mv[np.isin(xs, xs[kept]) | np.isin(ys, ys[kept])] = -1  # it must still rise once rounded
            worst = int(miss_mv.argmax())
            more = sorted([*kept, worst])
            if miss_mv[worst] < (_CLOSE_MV if len(kept) > 2 else 0):
                break
            if len(_text(xs[more], ys[more])) > user_curve.MOST_BYTES:
                break
            kept = more
        text = _text(xs[kept], ys[kept])
        user_curve.parse(text)
    except Refused as refusal:
        raise BadInput(str(refusal)) from None
    return text


def _text(pct: Iterable[float], mv: Iterable[float]) -> str:
    return ",".join(f"{x + 0:g}:{y:.0f}" for x, y in zip(pct, mv, strict=True))


def curve_command(curve: Points) -> str:
    return "bms ocv " + curve_text(curve)


def battery_type(chemistry: str) -> int:
    names = [each.name for each in CHEMISTRIES]
    spellings = {name: name for name in names} | _ALIASES
    letters = {re.sub(r"[-_ ]", "", spelling): name for spelling, name in spellings.items()}
    name = letters.get(re.sub(r"[-_ ]", "", chemistry.lower()), chemistry)
    if name not in names:
        raise BadInput(f"unknown chemistry {chemistry!r}; known: {', '.join([*names, *_ALIASES])}")
    return names.index(name)


def tracker_for(
    chemistry: str,
    capacity_ah: float,
    curve: Points | str | None,
    memory: list | None = None,
    tuning: type[Sloping] | None = None,
) -> Tracker:
    """curve is the cell's own, "nxp" for NXP's table, or None for the built-in one.

    memory is what an earlier tracker's `memory` gave, and may go on with what its `lessons` gave.
    """
    kind = battery_type(chemistry)
    if not 0.001 <= capacity_ah <= 1000:
        raise BadInput(f"the capacity must be from 0.001 to 1000 Ah, not {capacity_ah}")
    text = curve if isinstance(curve, str) else "" if curve is None else curve_text(curve)
    table, spread = tables.chosen(CHEMISTRIES[kind].name, text)
    model = CellModel(tuning or tables.constants(CHEMISTRIES[kind].name), table, spread)
    tracker = Tracker(model, capacity_ah, memory)
    tracker.anchors.full_v = CHEMISTRIES[kind].preset[0]
    recall((memory or [])[4:], tracker)
    return tracker


def estimate(
    chemistry: str, capacity_ah: float, curve: Points | None, rows: Iterable[Row]
) -> Iterator[tuple[float, float, float]]:
    """For each row: state of charge, its standard deviation, and capacity. Refuses before the first row."""
    return follow(tracker_for(chemistry, capacity_ah, curve), rows)


def follow(tracker: Tracker, rows: Iterable[Row]) -> Iterator[tuple[float, float, float]]:
    """For each row: state of charge, its standard deviation, and capacity."""
    return (figures[:3] for figures in forecasts(tracker, rows))


def forecasts(tracker: Tracker, rows: Iterable[Row]) -> Iterator[tuple[float, float, float, float, float]]:
    """As follow, and then the usable charge in Ah and the seconds until tracker.forecast.cutoff_v.

    A row's current is taken to have flowed since the row before, unless there is a gap between them.
    """
    before_s = None
    before_a = recent_a = usual_s = 0.0
    celsius, capacity_ah = 25.0, tracker.capacity_ah()
    for time_s, amps, volts, temp_c in rows:
        celsius = celsius if temp_c is None else temp_c
        if before_s is None:
            tracker.start(amps, volts, celsius)
            recent_a = amps
        elif (seconds := time_s - before_s) > 0:
            mean_a = amps
            # Testers log a constant current seldom, so a long step is not always a gap.
            constant = abs(amps - before_a) < 0.02 * abs(amps) and abs(amps) * seconds < 720 * capacity_ah
            if seconds > max(_GAP_S, 5 * usual_s) and not constant:
                mean_a = recent_a if seconds <= _BRIDGED_S else 0.0
                unseen_ah = max(abs(recent_a), abs(amps)) * seconds / 7200
                tracker.doubt(unseen_ah + (0.05 * capacity_ah if seconds > _BRIDGED_S else 0))
            tracker.step(seconds, mean_a, amps, volts, celsius)
            if list(tracker.refine()):
                capacity_ah = tracker.capacity_ah()
            recent_a += (amps - recent_a) * seconds / (seconds + 60)
            usual_s = seconds
        before_s, before_a = time_s, amps
        yield tracker.percent(), tracker.sigma_pct(), capacity_ah, tracker.usable_ah(), tracker.empty_s()
