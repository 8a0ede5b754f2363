"""Every accuracy figure of docs/reference/gauge-accuracy.md, each beside its target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bms.gauge.tuning import Layered
from ubms.bench import _cells as cells
from ubms.bench._cells import Recording
from ubms.fitting import compiled, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.trials import Laboratory

# The constants and the built-in curve that a recording's gauge is given.
Setup = Callable[[Recording], tuple[type[Layered], BuiltIn]]

_Score = tuple[float, float, float, float]

_CONDITIONS = {"clean": ("clean",), "aged": ("aged",), "start": ("start-30", "start-55")}
_NO_CURVE = {
    "nmc": ((2, 6), (3.5, 10), (5, 15)),
    "lipo": ((2, 6), (3.5, 10), (5, 15)),
    "lifepo4": ((2, 6), (3.5, 10), (9, 22)),
    "sodium": ((3, 6), (3.5, 10), (9, 22)),
}
_HARD = ((1.3, 5), (2.5, 8), (3, 12))


@dataclass
class Figure:
    name: str
    values: dict[str, float]
    most: dict[str, float]  # the targets; that of two_sigma_pct is a least

    def missed(self) -> list[str]:
        short = ["two_sigma_pct"] if self.values.get("two_sigma_pct", 100) < 90 else []
        return [key for key, most in self.most.items() if round(abs(self.values[key]), 1) > most] + short


def _summary(scores: Sequence[_Score]) -> dict[str, float]:
    rmse, worst, within, sigma = np.array(scores).T
    return {
        "rmse": rmse.mean(),
        "worst": worst.max(),
        "two_sigma_pct": 100 * within.mean(),
        "sigma": sigma.mean(),
    }


def _charge(
    name: str,
    runs: Sequence[Recording],
    conditions: Sequence[str],
    target: Sequence[float],
    setup: Setup,
    own: bool,
) -> Figure:
    scores = []
    for recording in runs:
        tuning, made = setup(recording)
        for run in filter(None, (cells.trial(recording, condition) for condition in conditions)):
            gauge = trials.gauge_for(recording, run.capacity_ah, tuning, None if own else made)
            scores.append(cells.scored(compiled.follow(gauge, [run.rows])[0], run.truth))
    return Figure(name, _summary(scores), {"rmse": target[0], "worst": target[1]})


def charge(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    for chemistry, targets in _NO_CURVE.items():
        runs = [each for each in lab.runs if trials.chemistry_of(each) == chemistry]
        for (name, conditions), target in zip(_CONDITIONS.items(), targets, strict=True):
            yield _charge(f"no_curve_{chemistry}_{name}", runs, conditions, target, setup, False)
    for name, own in (("no_curve", False), ("own_curve", True)):
        yield _charge(f"{name}_cycles_clean", lab.cycles, ["clean"], _HARD[0] if own else (2, 6), setup, own)
    earlier = [each for each in lab.runs if each.make in cells.EARLIER_MAKES]
    hard = [each for each in lab.runs if each.curve and each.make not in cells.EARLIER_MAKES]
    for (name, conditions), target in zip(_CONDITIONS.items(), _HARD, strict=True):
        yield _charge(f"own_curve_hard_{name}", hard, conditions, target, setup, True)
    for chemistry, each_target in cells.TARGETS.items():
        runs = [each for each in earlier if each.chemistry == chemistry]
        for condition, most in zip(cells.CONDITIONS, each_target, strict=True):
            yield _charge(f"own_curve_{chemistry}_{condition}", runs, [condition], most, setup, True)


def capacity(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    for series in lab.series:
        tuning, made = setup(series[0])
        for name, curve, most in (("own_curve", None, 5), ("no_curve", made, 6)):
            errors = trials.capacity_errors_pct(series, tuning, curve)
            values = {"end_pct": errors[-1], "worst_pct": max(errors, key=abs)}
            yield Figure(f"capacity_{series[0].make}_{name}", values, {"end_pct": most})


def forecast(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    for name, own in (("own_curve", True), ("no_curve", False)):
        warm: list[float] = []
        cold: list[float] = []
        usable = []
        for run in lab.runs:
            tuning, made = setup(run)
            for cutoff_v, end in trials.cutoffs(run) if run.curve or not own else ():
                gauge = trials.gauge_for(run, run.capacity_ah, tuning, None if own else made, cutoff_v)
                found = compiled.follow(gauge, [run.table[: end + 1]])[0]
                if trials.steady(run):
                    (cold if run.ambient_c < 10 else warm).append(trials.time_error_pct(run, found, end))
                elif run.ambient_c >= 10:
                    usable.append(trials.usable_errors_pct(run, found, end))
        for kind, errors, targets in (("warm", warm, (4, 3)), ("cold", cold, (8, 8))):
            values = {"mean_pct": np.abs(errors).mean(), "optimistic_pct": max(0, *errors)}
            yield Figure(f"time_{kind}_{name}", values, dict(zip(values, targets, strict=True)))
        values = {"mean_pct": np.abs(usable).mean(), "worst_pct": np.abs(usable).max()}
        yield Figure(f"usable_{name}", values | {"optimistic_pct": np.max(usable)}, dict.fromkeys(values, 7))


def learning(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    """Each make's runs at 10 C and up, with no curve: as a pack's first, and after nine of its other runs."""
    first: list[_Score] = []
    tenth: list[_Score] = []
    for run in (each for each in lab.runs if each.ambient_c >= 10):
        others = [
            each.table
            for each in lab.runs
            if each.cell == run.cell and each is not run and each.ambient_c >= 10
        ]
        tuning, made = setup(run)
        for start in filter(None, [cells.trial(run, "start-30")]):
            for scores, before in ((first, []), (tenth, (9 * others)[:9])):
                gauge = trials.gauge_for(run, run.capacity_ah, tuning, made)
                scores.append(cells.scored(compiled.follow(gauge, [*before, start.rows])[-1], start.truth))
    for name, scores in (("first", first), ("tenth", tenth)):
        yield Figure(f"{name}_flight_start", _summary(scores), {})


def every(lab: Laboratory, setup: Setup) -> list[Figure]:
    return [figure for kind in (charge, capacity, forecast, learning) for figure in kind(lab, setup)]
