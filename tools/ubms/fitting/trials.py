"""Runs of the compiled gauge over the recordings, and what is measured of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from bms.base.curve import Curve
from bms.config import user_curve
from bms.gauge.model import Model
from bms.gauge.tracker import Tracker
from bms.gauge.tuning import Layered
from ubms.bench import _cells as cells
from ubms.bench._cells import Recording
from ubms.fitting import compiled, curves
from ubms.fitting.curves import BuiltIn
from ubms.logs import gauging
from ubms.logs.gauging import Table

_CUTOFFS_V = {"lifepo4": (2.5, 2.8), "sodium": (2.0, 1.55), "lipo": (3.0, 3.5), "nmc": (3.0, 2.8)}


@dataclass
class Laboratory:
    runs: list[Recording]  # single discharges
    series: list[list[Recording]]  # the discharges of each ageing cell
    cycles: list[Recording]
    curves: dict[str, dict[str, Table]]

    @classmethod
    def read(cls, folder: Path) -> "Laboratory":
        runs, aged = cells.library(folder, "soc", "nocurve"), cells.library(folder, "soh")
        series = [
            [each for each in aged if each.cell == cell] for cell in dict.fromkeys(r.cell for r in aged)
        ]
        return cls(runs, series, cells.library(folder, "cycles"), curves.measured(runs))


def chemistry_of(recording: Recording) -> str:
    return CHEMISTRIES[gauging.battery_type(recording.chemistry)].name


def steady(recording: Recording) -> bool:
    return recording.name.startswith(("cc", "cycle"))


@cache
def _as_on_a_board(points: tuple[tuple[float, float], ...]) -> Curve:
    return user_curve.parse(gauging.curve_text(list(points)))


def gauge_for(
    recording: Recording, capacity_ah: float, tuning: type[Layered], made: BuiltIn | None, cutoff_v: float = 0
) -> Tracker:
    """With no built-in curve, it is given the cell's own."""
    if made:
        gauge = Tracker(Model(tuning, made.curve, True, made.spread), capacity_ah)
    else:
        gauge = Tracker(Model(tuning, _as_on_a_board(tuple(recording.curve)), False), capacity_ah)
    gauge.forecast.cutoff_v = cutoff_v
    return gauge


def capacity_errors_pct(
    series: Sequence[Recording], tuning: type[Layered], made: BuiltIn | None
) -> list[float]:
    """After each discharge of an ageing cell, which the gauge is told has its rated capacity."""
    gauge = gauge_for(series[0], series[0].rated_ah, tuning, made)
    found = compiled.follow(gauge, [each.table for each in series])
    return [100 * (rows[-1, 2] / each.capacity_ah - 1) for rows, each in zip(found, series, strict=True)]


def cutoffs(recording: Recording) -> list[tuple[float, int]]:
    """The cut-offs that the run first reaches after a third of its charge, each with that row."""
    table, found = recording.table, []
    for cutoff_v in _CUTOFFS_V[chemistry_of(recording)]:
        end = int(np.argmax(table[:, 2] <= cutoff_v))
        if table[end, 4] < 67:
            found.append((cutoff_v, end))
    return found


def time_error_pct(recording: Recording, found: Table, end: int, share: float = 0.8) -> float:
    """At that share of the run: the time promised less the time left, in percent of the run."""
    begin = int(np.argmax(recording.table[:, 1] < -0.2 * recording.capacity_ah))
    at = begin + int(share * (end - begin))
    return float(100 * (found[at, 4] - (end - at)) / (end - begin))


def usable_errors_pct(recording: Recording, found: Table, end: int) -> Table:
    """At 50 to 90 % of the run's charge: what is promised less what is left, in percent of that charge."""
    drawn_ah = -np.cumsum(recording.table[: end + 1, 1]) / 3600
    rows = np.searchsorted(np.maximum.accumulate(drawn_ah), drawn_ah[-1] * np.arange(0.5, 0.95, 0.1))
    return 100 * (found[rows, 3] - (drawn_ah[-1] - drawn_ah[rows])) / drawn_ah[-1]
