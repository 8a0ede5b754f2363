"""The built-in curves, and how far makes of cell lie from them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from bms.base.curve import Curve
from bms.gauge.cell_model import KNOTS
from ubms.bench._cells import Recording
from ubms.logs.gauging import Table, battery_type

# Only these makes' licences let a curve that is made from them ship under ours.
SHIPPABLE = ("panasonic-18650pf", "samsung-30t", "a123-26650", "hakadi-na")
_PCT = (0, 1, 2, 3, 4, 6, 8, 10, 13, 16, *range(20, 95, 5), 94, 97, 98, 99, 100)
_EVERY_PCT = np.arange(101.0)
_PLATEAU = ("lifepo4", "lifeypo4")
_LEAST_SPREAD_PCT, _MOST_SPREAD_PCT = 3.0, 8.0


@dataclass(frozen=True)
class BuiltIn:
    curve: Curve
    spread: list[float]  # in capacities, at the model's inner knots
    from_nxp: bool


def measured(recordings: Sequence[Recording]) -> dict[str, dict[str, Table]]:
    """By chemistry and make: volts at each whole percent."""
    found: dict[str, dict[str, Table]] = {each.name: {} for each in CHEMISTRIES}
    for make in dict.fromkeys(each.make for each in recordings):
        runs = [each for each in recordings if each.make == make]
        chemistry = CHEMISTRIES[battery_type(runs[0].chemistry)].name
        found[chemistry][make] = np.array(runs[0].curve)[:, 1] if runs[0].curve else _without_load(runs)
    return found


def _without_load(runs: Sequence[Recording]) -> Table:
    """For a cell with no slow discharge: the slowest one, plus its drop as the faster ones show it."""
    loads, volts = [], []
    for run in runs:
        loaded = run.table[run.table[:, 1] < -0.2 * run.capacity_ah][::-1]
        loads.append(-np.median(loaded[:, 1]))
        volts.append(np.interp(_EVERY_PCT, loaded[:, 4], loaded[:, 2]))
    ohm = -np.median(np.polyfit(loads, volts, 1)[0][10:95])
    curve = volts[int(np.argmin(loads))] + ohm * min(loads)
    curve[-1] = max(curve[-2] + 0.005, min(run.table[0, 2] for run in runs))  # the rested, full cell
    return np.maximum.accumulate(curve)


def _mean(curves: Sequence[Table]) -> Curve:
    """Averaged along the charge axis, which keeps the knee at the empty end sharp."""
    top = np.mean([each[-1] for each in curves])
    volts = np.linspace(np.mean([each[0] for each in curves]), top, 2000)
    pct = np.mean([np.interp(volts, each, _EVERY_PCT) for each in curves], axis=0)
    mv = np.round(1000 * np.interp(_PCT, pct, volts)).astype(int).tolist()
    mv[0], mv[-1] = round(1000 * volts[0]), round(1000 * top)
    for at in range(1, len(mv)):
        mv[at] = max(mv[at], mv[at - 1] + 1)
    return Curve(tuple(mv), _PCT)


def built_in(
    every: dict[str, dict[str, Table]], chemistry: str, without: Collection[str] = (), shippable: bool = True
) -> BuiltIn:
    """NXP's table stands where no make may be used. It also counts as a make, if there are too few others."""
    kin = {"lihv": "lipo", "lifeypo4": "lifepo4"}.get(chemistry)
    nxp = CHEMISTRIES[battery_type(chemistry)].curve
    makes = {make: volts for make, volts in every[chemistry].items() if make not in without}
    if kin and not makes:
        return BuiltIn(nxp, built_in(every, kin, without).spread, True)
    used = [
        volts for make, volts in makes.items() if make in SHIPPABLE or (chemistry == "nmc" and not shippable)
    ]
    curve = _mean(used) if used else nxp
    others = list(makes.values())
    if len(others) < 2 and used:
        others = [np.interp(_EVERY_PCT, nxp.pct, nxp.mv) / 1000]
    knots = 100 * np.array(KNOTS[1:-1])
    at_knots = np.interp(knots, curve.pct, curve.mv) / 1000
    shifts = [np.interp(at_knots, each, _EVERY_PCT) - knots for each in others]
    if chemistry in _PLATEAU or not shifts:  # on a plateau, curves differ in voltage and not in charge
        spread = np.full(len(knots), _LEAST_SPREAD_PCT)
    else:
        free = max(len(shifts) - (1 if used else 0), 1)
        squares = np.pad(np.sum(np.square(shifts), axis=0) / free, 1, mode="edge")
        spread = np.sqrt(np.convolve(squares, (0.25, 0.5, 0.25), "valid"))  # few makes cross by chance
    return BuiltIn(
        curve, (np.round(np.clip(spread, _LEAST_SPREAD_PCT, _MOST_SPREAD_PCT), 1) / 100).tolist(), not used
    )


def row(chemistry: str, made: BuiltIn) -> str:
    """A line of curves.txt."""
    pct, mv = ((), ()) if made.from_nxp else (made.curve.pct, made.curve.mv)
    columns = ([chemistry], pct, mv, [f"{100 * each:.1f}" for each in made.spread])
    return " | ".join(" ".join(map(str, column)) for column in columns)
