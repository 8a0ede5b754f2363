"""Runs the firmware's gauge over one cell's log, and puts a curve into the form that a board takes."""

from collections.abc import Iterable, Iterator

import numpy as np

from bms.chemistry import CHEMISTRIES
from bms.errors import Refused
from bms.gauge import user_curve
from bms.gauge.counter import Counter
from ubms.errors import BadInput

Points = list[tuple[float, float]]  # state of charge in percent, and volts
Row = tuple[float, float, float, float | None]  # seconds, amperes (positive charges), volts, Celsius

_ALIASES = {"lfp": "lifepo4", "nca": "nmc"}
_CLOSE_MV = 0.6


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
    name = _ALIASES.get(chemistry.lower(), chemistry.lower())
    if name not in names:
        raise BadInput(f"unknown chemistry {chemistry!r}; known: {', '.join([*names, *_ALIASES])}")
    return names.index(name)


def estimate(
    chemistry: str, capacity_ah: float, curve: Points | None, rows: Iterable[Row]
) -> Iterator[tuple[float, float, float]]:
    """For each row: state of charge, its standard deviation, and capacity. Refuses before the first row."""
    kind = CHEMISTRIES[battery_type(chemistry)]
    if not 0.001 <= capacity_ah <= 1000:
        raise BadInput(f"the capacity must be from 0.001 to 1000 Ah, not {capacity_ah}")
    table = kind.curve if curve is None else user_curve.parse(curve_text(curve))
    return _follow(Counter(table, round(1000 * capacity_ah)), rows)


def _follow(gauge: Counter, rows: Iterable[Row]) -> Iterator[tuple[float, float, float]]:
    before_s = None
    for time_s, amps, volts, _ in rows:
        if before_s is None:
            gauge.start(round(1000 * volts), None)
        else:
            gauge.count(round(1e6 * amps * (time_s - before_s)))
        before_s = time_s
        yield gauge.percent(), 5.0, gauge.full_mah / 1000
