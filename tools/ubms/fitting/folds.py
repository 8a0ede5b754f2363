"""Constants fitted without some makes of cell, to judge the gauge on a make that it has not seen."""

import json
from functools import cache
from pathlib import Path

from bms.gauge.tuning import BY_TYPE, Layered, Phosphate, Sodium
from ubms.bench._cells import Recording
from ubms.fitting import curves, search, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.figures import Setup
from ubms.fitting.trials import Laboratory
from ubms.logs import gauging

FILE = Path(__file__).parents[1] / "bench" / "gauge_folds.json"
# Makes are left out a few at a time, which is harder on the gauge than one at a time, and takes half as long.
LEFT_OUT = (
    ("panasonic-18650pf",),
    ("samsung-30t",),
    ("samsung-30q", "turnigy-graphene"),
    ("ae-nmc", "samsung-20r", "nasa-b0005"),
)


def shipped(lab: Laboratory) -> Setup:
    """What a user gets. It has seen these recordings."""
    made = cache(lambda chemistry: curves.built_in(lab.curves, chemistry))
    return lambda each: (BY_TYPE[gauging.battery_type(each.chemistry)], made(trials.chemistry_of(each)))


def left_out(lab: Laboratory) -> Setup:
    """Neither the constants nor the curve know the recording's make."""
    tunings: dict[str, type[Layered]] = {}
    for makes, constants in json.loads(FILE.read_text()).items():
        tunings |= dict.fromkeys(makes.split(), search.tuned(Layered, constants))
    # These have one make each. No constant is fitted to the sodium-ion cell.
    unfitted = {"lfp": search.tuned(Phosphate, search.GUESSES[Phosphate]), "sodium": Sodium}
    made = cache(lambda chemistry, make: curves.built_in(lab.curves, chemistry, [make]))

    def setup(recording: Recording) -> tuple[type[Layered], BuiltIn]:
        tuning = unfitted.get(recording.chemistry) or tunings[recording.make]
        return tuning, made(trials.chemistry_of(recording), recording.make)

    return setup
