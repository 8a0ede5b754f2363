"""Finds the constants: least squares on the trials' errors, held near first guesses."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from bms.base.curve import Curve
from bms.gauge import tables
from bms.gauge.constants import Plateau, Pouch, Sloping
from ubms.bench._cells import Recording
from ubms.fitting import curves, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.trials import Laboratory, Outcome
from ubms.logs.gauging import Table

Constants = dict[str, float]

# The constants that are searched, with their first guesses. All others stay as constants.py has them.
# fmt: off
GUESSES: dict[type[Sloping], Constants] = {
    Sloping: {
        "resistance_walk": 0.3, "step_sd": 0.3, "slow": 0.33, "slow_s": 130,
        "noise_load": 0.25, "detail_span": 0.4, "spread": 1.1, "curve_span": 0.2, "worn_odds": 0.4,
    },
    Plateau: {"resistance": 0.025, "fast": 0.6, "slow": 0.5, "noise_load": 0.3, "spread": 0.6},
}
# fmt: on
_HOLD = 6.0  # the cost of moving a constant by a factor of e; a run that just meets its targets costs about 1
_PROBE = 0.1  # the relative step of the differences, which is wide because the errors are not smooth
_LONGEST_STEP = 0.7
_BENT_PCT, _BENT_MV = 2.0, 6
# Of a make with many runs, those that span its loads and temperatures.
_FEW = {
    "samsung-30t": ("us06_40c", "hwfet_25c", "mix1_10c", "us06_0c", "hwfet_n10c", "mix1_n20c", "cc1c"),
    "panasonic-18650pf": ("us06", "hwfet_10c"),
    "turnigy-graphene": ("hwfet",),
    "samsung-20r": ("dst",),
    "samsung-30q": ("cc1c", "cc4c"),
    "dmegc-18650": ("cc", "random01"),
}


@dataclass(frozen=True)
class _Condition:
    told: float
    start: float
    rmse: float  # these two count as one unit of cost
    worst: float
    own_curve: bool = False


# Each run is tried under one condition of each row, in turn.
_CONDITIONS = (
    (_Condition(1, 0, 2, 7),),
    (_Condition(1.15, 0, 4, 12),),
    (_Condition(1, 0.3, 6, 22), _Condition(1, 0.55, 6, 22)),
    (_Condition(1.25, 0.7, 9, 30), _Condition(1.25, 0, 9, 30), _Condition(1.25, 0.3, 9, 30)),
    (_Condition(2, 0, 20, 50), _Condition(0.5, 0, 20, 50), _Condition(0.94, 0, 3.5, 12)),
    (_Condition(1, 0, 1.2, 5, True), _Condition(1.15, 0, 3, 9, True), _Condition(1, 0.3, 4, 14, True)),
)
_TOLD_IN_CYCLES = ((1, 1.25, 0.85), (1.08, 0.6, 1.2), (0.9, 1.9, 1.1))


def tuned(family: type[Sloping], constants: Constants) -> type[Sloping]:
    return type(family.__name__, (family,), dict(constants))


def for_each_cell(tuning: type[Sloping]) -> Callable[[Recording], type[Sloping]]:
    """Gives these constants, with Pouch's own on top of them for a cell of that family."""
    pouch = type("Pouch", (Pouch, tuning), {})
    return lambda each: pouch if tables.constants(trials.chemistry_of(each)) is Pouch else tuning


def _unseen_curve(lab: Laboratory, recording: Recording, without: Collection[str], turn: int = 0) -> BuiltIn:
    """A built-in curve that knows nothing of this make, as a user's will not.

    Where the make is the curve's only source, the curve is bent instead, each turn in another way.
    """
    chemistry = trials.chemistry_of(recording)
    if list(lab.curves[chemistry]) != [recording.make] or recording.make not in curves.SHIPPABLE:
        return curves.built_in(lab.curves, chemistry, {*without, recording.make})
    made = curves.built_in(lab.curves, chemistry, without)
    pct = np.array(made.curve.pct, float)
    pct += (-1) ** turn * _BENT_PCT * np.sin(np.pi * pct / 100) ** 0.8
    mv = np.array(made.curve.mv) + (-1) ** (turn // 2) * _BENT_MV
    return BuiltIn(Curve(mv.tolist(), pct.tolist()), made.spread, False)


def _soft(errors: Table | float) -> Table:
    """Large errors count less than their square, so that no one run decides."""
    return 2 * np.arcsinh(np.atleast_1d(errors) / 2)


def _unsure(outcome: Outcome) -> float:
    return float(np.maximum(np.abs(outcome.error) / outcome.sigma - 1.5, 0).mean())


def _discharge_costs(outcome: Outcome, condition: _Condition) -> Table:
    # Signed means over quarters of the run tell the search more than one RMSE would.
    quarters = outcome.error[len(outcome.error) % 4 :].reshape(4, -1).mean(axis=1)
    costs = [
        _soft(quarters / condition.rmse) / 2,
        0.8 * _soft((np.abs(outcome.error).max() / condition.worst) ** 2),
        np.array([1.5 * _unsure(outcome), 0.15 * outcome.sigma.mean() / condition.rmse]),
    ]
    if outcome.usable_errors is not None:
        costs.append(_soft(max(outcome.cutoff_error - 4, 0) / 4))
        costs.append(0.45 * _soft(outcome.usable_errors / (6 + condition.rmse)))
    return np.concatenate(costs)


def costs_of(
    lab: Laboratory, family: type[Sloping], without: Collection[str]
) -> Callable[[Constants], Table]:
    """What the errors of the charge, its sigma, the usable charge and the capacity cost."""

    def fitted(recording: Recording) -> bool:
        flat = tables.constants(trials.chemistry_of(recording)) is Plateau
        return recording.make not in without and flat == (family is Plateau)

    runs = [each for each in lab.runs if fitted(each) and each.name.startswith(_FEW.get(each.make, ""))]
    kin = Counter(each.make for each in runs)
    deepest = {each.make: each for each in sorted(runs, key=lambda each: -each.table[-1, 4])}
    series = [each for each in lab.cycles if fitted(each)]
    series += [each for make, each in deepest.items() if make not in {each.make for each in series}]
    made = [_unseen_curve(lab, each, without, turn) for turn, each in enumerate(runs + series)]
    ageing = [(each, _unseen_curve(lab, each[0], without)) for each in lab.series if fitted(each[0])]

    def costs(constants: Constants) -> Table:
        tuning, found = for_each_cell(tuned(family, constants)), []
        for turn, run in enumerate(runs):
            cutoffs = trials.cutoffs(run) or [(0.0, 0)]
            for condition in (row[turn % len(row)] for row in _CONDITIONS):
                if run.curve or not condition.own_curve:
                    curve, cutoff = None if condition.own_curve else made[turn], cutoffs[turn % len(cutoffs)]
                    outcome = trials.discharge(
                        run, tuning(run), curve, condition.told, condition.start, cutoff
                    )
                    # A make with many runs counts for more, but not in proportion.
                    found.append(kin[run.make] ** -0.35 * _discharge_costs(outcome, condition))
        for turn, run in enumerate(series, len(runs)):
            weight = 1.0 if any(run is each for each in lab.cycles) else 0.4
            for told in _TOLD_IN_CYCLES[turn % len(_TOLD_IN_CYCLES)]:
                for outcome in trials.cycled(run, tuning(run), made[turn], told)[2:4]:
                    found.append(weight * np.append(_soft(outcome.rmse() / 1.5), _unsure(outcome)))
        for each, curve in ageing:
            found.append(0.5 * _soft(np.array(trials.capacity_errors_pct(each, tuning(each[0]), curve)) / 4))
        return np.concatenate(found)

    return costs


def least_squares(costs: Callable[[Constants], Table], guesses: Constants, rounds: int = 4) -> Constants:
    """Gauss-Newton steps on the logarithms, each shortened until it helps.

    This is not scipy's, whose trust region shrinks to nothing on errors that are not smooth.
    Each step is rounded to two digits, so that the last bits of another processor do not change the result.
    """
    first = np.array(list(guesses.values()), float)

    def residuals(values: Table) -> Table:
        found = costs(dict(zip(guesses, values.tolist(), strict=True)))
        return np.concatenate((found, _HOLD * np.log(values / first)))

    values, now = first, residuals(first)
    for turn in range(rounds):
        probe, units = _PROBE * (-1) ** turn, np.eye(len(first))
        slopes = np.column_stack([(residuals(values * np.exp(probe * unit)) - now) / probe for unit in units])
        tried = [(now, values)]
        for damping in (0.1, 4.0, 30.0):
            step = -np.linalg.solve(slopes.T @ slopes + damping * units, slopes.T @ now)
            moved = values * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            moved = np.array([float(f"{value:.2g}") for value in moved])
            tried.append((residuals(moved), moved))
        now, values = min(tried, key=lambda each: each[0] @ each[0])
    print(f"    cost {now @ now:.2f}", flush=True)
    return dict(zip(guesses, values.tolist(), strict=True))
