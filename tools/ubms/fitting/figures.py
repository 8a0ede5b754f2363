"""Every figure of the manual's page on the gauge's accuracy, each beside its target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bms.gauge.constants import Sloping
from ubms.bench import _cells as cells
from ubms.bench._cells import Recording
from ubms.fitting import compiled, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.trials import Laboratory, Outcome

# The constants and the built-in curve that a recording's gauge is given.
Setup = Callable[[Recording], tuple[type[Sloping], BuiltIn]]

_STARTS = (0.3, 0.55)
_IDLE_C = (0.0, 0.06, 0.1, 0.25, 0.5)
_TOLD_IN_CYCLES = (0.5, 0.8, 0.9, 1, 1.1, 1.25, 2)


@dataclass
class Figure:
    name: str
    values: dict[str, float]
    most: dict[str, float]  # the targets; that of two_sigma_pct is a least

    def missed(self) -> list[str]:
        short = ["two_sigma_pct"] if self.values.get("two_sigma_pct", 100) < 90 else []
        return [key for key, most in self.most.items() if round(abs(self.values[key]), 1) > most] + short


def _figure(name: str, outcomes: Sequence[Outcome], *targets: float) -> Figure:
    values = {
        "rmse": np.mean([each.rmse() for each in outcomes]),
        "worst": max(np.abs(each.error).max() for each in outcomes),
        "two_sigma_pct": 100 * np.mean([np.mean(np.abs(each.error) <= 2 * each.sigma) for each in outcomes]),
        "sigma": np.mean([each.sigma.mean() for each in outcomes]),
    }
    return Figure(name, values, dict(zip(("rmse", "worst"), targets, strict=False)))


def _idle_errors(run: Recording, setup: Setup) -> list[float]:
    """The full cell, at the voltage that its own first 20 s of steady load give for each smaller current."""
    table, (tuning, made) = run.table, setup(run)
    loaded = table[np.argmax(table[:, 1] < -0.2 * run.capacity_ah) + 20]
    ohm, errors = (loaded[2] - table[0, 2]) / loaded[1], []
    for amps in -run.capacity_ah * np.array(_IDLE_C):
        row = np.array([[0, amps, table[0, 2] + ohm * amps, table[0, 3]]])
        (found,) = compiled.follow(trials.gauge_for(run, run.capacity_ah, tuning, made), [row])
        errors.append(found[0, 0] - 100)
    return errors


def charge(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    def outcomes(runs: Sequence[Recording], told: float, starts: Sequence[float], own: bool) -> list[Outcome]:
        setups = [(run, setup(run)) for run in runs if run.curve or not own]
        return [
            trials.discharge(run, tuning, None if own else made, told, start)
            for run, (tuning, made) in setups
            for start in starts
        ]

    flat = [each for each in lab.runs if trials.chemistry_of(each) == "lifepo4"]
    sloping = [each for each in lab.runs if trials.chemistry_of(each) != "lifepo4"]
    yield _figure("first", outcomes(lab.runs, 1, [0], False), 2, 7)
    yield _figure("first_told_high", outcomes(lab.runs, 1.15, [0], False), 4, 12)
    yield _figure("first_told_double", outcomes(lab.runs, 2, [0], False))
    yield _figure("first_told_half", outcomes(lab.runs, 0.5, [0], False))
    yield _figure("start_under_load", outcomes(sloping, 1, _STARTS, False), 6, 25)
    yield _figure("start_under_load_lifepo4", outcomes(flat, 1, _STARTS, False), 9, 30)
    yield _figure("own_curve_first", outcomes(lab.runs, 1, [0], True))
    yield _figure("own_curve_first_told_high", outcomes(lab.runs, 1.15, [0], True))
    yield _figure("own_curve_start_under_load", outcomes(lab.runs, 1, _STARTS, True))
    errors = [_idle_errors(run, setup) for run in sloping if trials.steady(run) and run.ambient_c >= 10]
    yield Figure("start_at_idle", {"worst": np.abs(errors).max()}, {"worst": 5})


def capacity(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    for series in lab.series:
        errors = trials.capacity_errors_pct(series, *setup(series[0]))
        values = {"end_pct": errors[-1], "worst_pct": max(errors, key=abs)}
        yield Figure(f"capacity_{series[0].make}", values, {})


def forecast(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    ends: list[Outcome] = []
    halves, times = [], []
    for run in lab.runs:
        tuning, made = setup(run)
        for cutoff in trials.cutoffs(run):
            for told, start in ((told, start) for told in (1, 1.25) for start in (0, *_STARTS, 0.7)):
                outcome = trials.discharge(run, tuning, made, told, start, cutoff)
                if outcome.usable_errors is not None:
                    ends.append(outcome)
                    halves += [outcome.usable_errors[1]] * (told == 1 and not start)
            if trials.steady(run):
                gauge = trials.gauge_for(run, run.capacity_ah, tuning, made, cutoff[0])
                times.append(trials.time_error_pct(run, compiled.follow(gauge, [run.table])[0], cutoff[1]))
    errors = np.array([each.cutoff_error for each in ends])
    values = {"usable": max(each.cutoff_usable for each in ends), "too_high": errors.max()}
    values |= {"runs": len(errors), "over_target": int(np.sum(errors > 10))}
    yield Figure("at_cutoff", values, {"usable": 1, "too_high": 10})
    values = {"mean": np.abs(halves).mean(), "timid": -min(halves), "optimistic": max(halves)}
    yield Figure("usable_half_way", values, {"timid": 10})
    yield Figure("time_steady", {"mean_pct": np.abs(times).mean(), "optimistic_pct": max(times)}, {})


def learning(lab: Laboratory, setup: Setup) -> Iterator[Figure]:
    """Whole cycles with their charges, whatever capacity was told. Then starts under load."""
    series = [trials.cycled(run, *setup(run), told) for run in lab.cycles for told in _TOLD_IN_CYCLES]
    later = [each for cycles in series for each in cycles[2:]]
    figure = _figure("third_cycle_on", later, 1.5)
    figure.values["worst_rmse"] = max(each.rmse() for each in later)
    figure.values["above_first"] = max(each.rmse() - run[0].rmse() for run in series for each in run[2:])
    yield Figure(figure.name, figure.values, figure.most | {"worst_rmse": 1.5})
    warm = [each for each in lab.runs if each.ambient_c >= 10]
    for name, flights in (("first", 0), ("tenth", 9)):
        outcomes = []
        for run in warm:
            others = [each.table for each in warm if each.cell == run.cell and each is not run]
            before = (flights * others)[:flights]
            if start := cells.trial(run, "start-30"):
                gauge = trials.gauge_for(run, run.capacity_ah, *setup(run))
                found = compiled.follow(gauge, [*before, start.rows])[-1][-len(start.truth) :]
                outcomes.append(Outcome(found[:, 0] - start.truth, found[:, 1]))
        yield _figure(f"{name}_flight_start", outcomes)


def every(lab: Laboratory, setup: Setup) -> list[Figure]:
    return [figure for kind in (charge, capacity, forecast, learning) for figure in kind(lab, setup)]
