"""Runs of the compiled gauge over the recordings, and what is measured of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from bms.base.curve import Curve
from bms.config import user_curve
from bms.gauge.cell_model import CellModel
from bms.gauge.constants import Sloping
from bms.gauge.tracker import Tracker
from ubms.bench import _cells as cells
from ubms.bench._cells import Recording
from ubms.fitting import compiled, curves
from ubms.fitting.curves import BuiltIn
from ubms.logs import gauging
from ubms.logs.gauging import Table

_CUTOFFS_V = {
    "lifepo4": (2.5, 2.8),
    "sodium": (2.0, 1.55),
    "lipo": (3.0, 3.5),
    "lihv": (3.05, 3.5),
    "nmc": (3.0, 2.8),
}
_LOADED_C = 0.2
_SETTLE_ROWS = 600
_REPEATS = 4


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


@dataclass
class Outcome:
    """Of one discharge. Errors are the estimate less the truth, in points of the true capacity."""

    error: Table  # of the charge, in the rows that are scored
    sigma: Table
    # These are set only if the run reaches its cut-off.
    usable_errors: Table | None = None  # with a quarter, a half, three quarters and nine tenths drawn
    cutoff_usable: float = 0.0
    cutoff_error: float = 0.0

    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))


def chemistry_of(recording: Recording) -> str:
    return CHEMISTRIES[gauging.battery_type(recording.chemistry)].name


def steady(recording: Recording) -> bool:
    return recording.name.startswith(("cc", "cycle"))


@cache
def _as_on_a_board(points: tuple[tuple[float, float], ...]) -> Curve:
    return user_curve.parse(gauging.curve_text(list(points)))


def gauge_for(
    recording: Recording, capacity_ah: float, tuning: type[Sloping], made: BuiltIn | None, cutoff_v: float = 0
) -> Tracker:
    """With no built-in curve, it is given the cell's own."""
    if made:
        gauge = Tracker(CellModel(tuning, made.curve, made.spread), capacity_ah)
    else:
        gauge = Tracker(CellModel(tuning, _as_on_a_board(tuple(recording.curve))), capacity_ah)
    gauge.forecast.cutoff_v = cutoff_v
    gauge.anchors.full_v = CHEMISTRIES[gauging.battery_type(recording.chemistry)].preset[0]
    return gauge


def discharge(
    recording: Recording,
    tuning: type[Sloping],
    made: BuiltIn | None,
    told: float = 1.0,
    start: float = 0.0,
    cutoff: tuple[float, int] = (0.0, 0),
) -> Outcome:
    """told is the configured capacity over the true one. cutoff is one that `cutoffs` gives.

    With `start`, the gauge starts under load, that share of the way through the discharge.
    Then the first 600 s, or the first half if that is shorter, are not scored.
    """
    table, first = recording.table, 0
    if start:
        loaded = np.flatnonzero(table[:, 1] <= -_LOADED_C * recording.capacity_ah)
        first = int(loaded[np.searchsorted(loaded, loaded[0] + start * (loaded[-1] - loaded[0]))])
    table, end = table[first:], cutoff[1] - first
    gauge = gauge_for(recording, told * recording.capacity_ah, tuning, made, cutoff[0])
    (found,) = compiled.follow(gauge, [table[:, :4]])
    error, skipped = found[:, 0] - table[:, 4], min(_SETTLE_ROWS, len(table) // 2) if start else 0
    if end <= 0:
        return Outcome(error[skipped:], found[skipped:, 1])
    points = 100 / recording.capacity_ah
    drawn_ah = -np.cumsum(table[: end + 1, 1]) / 3600
    rows = np.searchsorted(np.maximum.accumulate(drawn_ah), drawn_ah[-1] * np.array([0.25, 0.5, 0.75, 0.9]))
    usable = points * (found[rows, 3] - (drawn_ah[-1] - drawn_ah[rows]))
    return Outcome(error[skipped:], found[skipped:, 1], usable, points * found[end, 3], error[end])


def cycled(recording: Recording, tuning: type[Sloping], made: BuiltIn | None, told: float) -> list[Outcome]:
    """One for each cycle. A single discharge is repeated, as if the pack were charged elsewhere."""
    table, gauge = recording.table, gauge_for(recording, told * recording.capacity_ah, tuning, made)
    if not recording.name.startswith("cycles"):
        runs = compiled.follow(gauge, _REPEATS * [table[:, :4]])
        return [Outcome(found[:, 0] - table[:, 4], found[:, 1]) for found in runs]
    (found,) = compiled.follow(gauge, [table[:, :4]])
    # A cycle ends where the reference last stands at its highest, between two discharges.
    low = np.flatnonzero(table[:, 4] < 50)
    gaps = [(a, b) for a, b in zip(low, low[1:], strict=False) if table[a:b, 4].max() > 97]
    ends = [b - 1 - int(np.argmax(table[a:b, 4][::-1])) for a, b in gaps]
    parts = zip(np.split(found, ends), np.split(table, ends), strict=True)
    return [Outcome(each[:, 0] - truth[:, 4], each[:, 1]) for each, truth in parts]


def capacity_errors_pct(
    series: Sequence[Recording], tuning: type[Sloping], made: BuiltIn | None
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
