"""Finds the constants: least squares on the trials' errors, held near first guesses."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from bms.base.curve import Curve
from bms.gauge import tables
from bms.gauge.tuning import Layered, Phosphate
from ubms.bench import _cells as cells
from ubms.bench._cells import Recording, Trial
from ubms.fitting import compiled, curves, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.trials import Laboratory
from ubms.logs.gauging import Table

Constants = dict[str, float]

# The constants that are searched, with their first guesses. All others stay as their modules have them.
# fmt: off
GUESSES: dict[type[Layered], Constants] = {
    Layered: {
        "r0": 0.048, "r_walk": 0.06, "warm": 0.04, "bend": 0.2, "fast": 0.8, "fast_s": 25, "slow": 0.4,
        "slow_s": 1200, "lag": 0.004, "lag_cold": 0.15, "knee": 0.15, "knee_rise": 0.4,
        "cold_sag": 0.015, "noise": 0.007, "noise_load": 0.06, "noise_slow": 0.4, "noise_knee": 1.0,
        "noise_lag": 1.0, "knee_doubt": 3, "table_v": 0.004, "table_depth": 0.012, "generic_v": 0.008,
        "generic_spread": 1.0, "worn_odds": 1.5, "blind_load": 0.66, "blind_pull": 1.0,
        "peak_share": 1.0, "lasting_share": 0.8, "caution": 0.4, "most_caution": 0.025, "cold_caution": 0.03,
    },
    Phosphate: {
        "r0": 0.024, "bend": 0.2, "fast": 0.44, "slow": 0.12, "lag": 0.003, "lag_cold": 0.05,
        "knee_rise": 1.0, "noise": 0.029, "noise_load": 0.12, "table_v": 0.0063, "table_depth": 0.0084,
        "generic_v": 0.0063, "generic_spread": 0.7, "spread": 2.6, "worn_odds": 1.5, "blind_v": 6.6,
    },
}
# fmt: on
# The few cool runs meet their heaviest peak late. Left alone, the search would cover that as if it were cold.
_MOST = {"cold_caution": 0.04}
_HOLD = 0.6  # the cost of moving a constant by a factor of e; one make that just meets its targets costs 1
_PROBE = 0.06  # the relative step of the differences, which is wide because the errors are not smooth
_LONGEST_STEP = 0.7
_BENT_PCT, _BENT_MV = 2.0, 6
# Of a make with many runs, those that span its loads and temperatures.
_FEW = {
    "samsung-30t": ("us06_40c", "hwfet_25c", "mix1_10c", "us06_0c", "hwfet_n10c", "mix1_n20c", "cc1c"),
    "panasonic-18650pf": ("us06", "hwfet_10c"),
    "turnigy-graphene": ("hwfet",),
    "samsung-20r": ("dst", "us06"),
}
# The RMSE, in points, that counts as one unit: with the cell's own curve, and without.
_UNITS = {
    "clean": (0.8, 2.0),
    "aged": (2.0, 3.5),
    "start": (2.2, 5.0),
    "told": (2.0, 3.0),
    "bias": (1.3, 2.3),
}


@dataclass
class _Case:
    recording: Recording
    run: Trial
    made: BuiltIn | None
    unit: float
    weight: float
    cutoff: tuple[float, int] = (0.0, 0)  # volts, and the row that reaches them


def tuned(family: type[Layered], constants: Constants) -> type[Layered]:
    return type(family.__name__, (family,), dict(constants))


def _unseen_curve(lab: Laboratory, recording: Recording, without: Collection[str], turn: int = 0) -> BuiltIn:
    """A built-in curve that knows nothing of this make, as a user's will not.

    Where the make is the curve's only source, the curve is bent instead, each turn in another way.
    """
    chemistry = trials.chemistry_of(recording)
    if list(lab.curves[chemistry]) != [recording.make] or recording.make not in curves.SHIPPABLE:
        return curves.built_in(lab.curves, chemistry, {*without, recording.make}, False)
    made = curves.built_in(lab.curves, chemistry, without)
    pct = np.array(made.curve.pct, float)
    pct += (-1) ** turn * _BENT_PCT * np.sin(np.pi * pct / 100) ** 0.8
    mv = np.array(made.curve.mv) + (-1) ** (turn // 2) * _BENT_MV
    return BuiltIn(Curve(mv.tolist(), pct.tolist()), made.spread, False)


def _runs(lab: Laboratory, family: type[Layered], without: Collection[str]) -> list[Recording]:
    runs = (each for each in lab.runs if each.make not in without)
    return [each for each in runs if tables.constants(trials.chemistry_of(each)) is family]


def _cases(lab: Laboratory, family: type[Layered], without: Collection[str]) -> Iterator[_Case]:
    runs = [each for each in _runs(lab, family, without) if each.name.startswith(_FEW.get(each.make, ""))]
    for at, recording in enumerate(runs):
        kin = sum(each.make == recording.make for each in runs)
        # A make with many runs counts for more, but not in proportion. The 20R's reference is poor.
        weight = (0.5 if recording.make == "samsung-20r" else 1) * (3 * kin) ** -0.25 / 2
        conditions = ["clean", "aged", ("start-30", "start-55")[at % 2], ("told-95", "told-107")[at % 2]]
        if family is Phosphate:
            conditions += ["bias-", ("start-55", "start-30")[at % 2]]
        for condition in conditions:
            if run := cells.trial(recording, condition):
                own, generic = _UNITS[condition.split("-")[0]]
                judged = condition == "clean" and (trials.steady(recording) or recording.ambient_c >= 10)
                cutoff = [*(trials.cutoffs(recording) if judged else ()), (0.0, 0)][0]
                yield _Case(
                    recording, run, _unseen_curve(lab, recording, without, at), generic, weight, cutoff
                )
                if recording.curve and not condition.startswith("told"):
                    yield _Case(recording, run, None, own, weight, cutoff)


def _charge_costs(case: _Case, found: Table) -> list[float]:
    # Signed means over sixths of the run tell the search more than one RMSE would.
    count = len(case.run.truth) // 6 * 6
    error, sigma = found[-count:, 0] - case.run.truth[-count:], found[-count:, 1]
    sixths = 3 * np.arcsinh(error.reshape(6, -1).mean(axis=1) / case.unit / 3) / 6**0.5
    worst = 4 * np.arcsinh(np.abs(error).max() / case.unit / 6) ** 1.5
    outside = 1.5 * np.maximum(np.abs(error) / sigma - 1.5, 0).mean()
    return [case.weight * cost for cost in (*sixths, worst, outside, 0.25 * sigma.mean() / case.unit)]


def _forecast_costs(case: _Case, found: Table) -> list[float]:
    """A promise that is too long costs more than one that is too short."""
    recording, end = case.recording, case.cutoff[1]
    if not end:
        return []
    if trials.steady(recording):
        error = trials.time_error_pct(recording, found, end) / (8 if recording.ambient_c < 10 else 4)
        return [0.4 * error * (1 if error < 0 else 1.5 if recording.ambient_c < 10 else 3)]
    errors = trials.usable_errors_pct(recording, found, end) / 7
    return [0.2 * error * (1.5 if error > 0 else 1) for error in errors]


def costs_of(
    lab: Laboratory, family: type[Layered], without: Collection[str]
) -> Callable[[Constants], Table]:
    """What the errors of charge, sigma, capacity and forecast cost."""
    cases = list(_cases(lab, family, without))
    ageing = [each for each in lab.series if each[0].make not in without and family is Layered]
    series = [(each[::2], made) for each in ageing for made in (None, _unseen_curve(lab, each[0], without))]

    def costs(constants: Constants) -> Table:
        tuning, found = tuned(family, constants), []
        for case in cases:
            gauge = trials.gauge_for(case.recording, case.run.capacity_ah, tuning, case.made, case.cutoff[0])
            (rows,) = compiled.follow(gauge, [case.run.rows])
            found += _charge_costs(case, rows) + _forecast_costs(case, rows)
        for each, made in series:
            found += [*np.arcsinh(np.array(trials.capacity_errors_pct(each, tuning, made)) / 5) / 3]
        return np.array(found)

    return costs


def least_squares(costs: Callable[[Constants], Table], guesses: Constants, rounds: int = 4) -> Constants:
    """Gauss-Newton steps on the logarithms, each shortened until it helps.

    This is not scipy's, whose trust region shrinks to nothing on errors that are not smooth.
    """
    first = np.array(list(guesses.values()))

    def constants(logs: Table) -> Constants:
        return dict(zip(guesses, (first * np.exp(logs)).tolist(), strict=True))

    def residuals(logs: Table) -> Table:
        return np.concatenate((costs(constants(logs)), _HOLD * logs))

    logs = np.zeros(len(first))
    now = residuals(logs)
    for turn in range(rounds):
        probe = _PROBE * (-1) ** turn
        slopes = np.column_stack(
            [(residuals(logs + probe * unit) - now) / probe for unit in np.eye(len(logs))]
        )
        tried = [(now, logs)]
        for damping in (0.02, 0.3, 2.0):
            step = -np.linalg.solve(slopes.T @ slopes + damping * np.eye(len(logs)), slopes.T @ now)
            moved = logs + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            tried.append((residuals(moved), moved))
        now, logs = min(tried, key=lambda each: each[0] @ each[0])
    print(f"    cost {now @ now:.2f}", flush=True)
    return {
        name: min(float(f"{value:.2g}"), _MOST.get(name, np.inf)) for name, value in constants(logs).items()
    }
