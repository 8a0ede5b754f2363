"""Constants fitted without some makes of cell, to judge the gauge on a make that it has not seen."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bms.gauge import tables
from bms.gauge.constants import Plateau, Sloping
from ubms.bench._cells import Recording
from ubms.fitting import curves, search, trials
from ubms.fitting.curves import BuiltIn
from ubms.fitting.figures import Setup
from ubms.fitting.trials import Laboratory

FILE = Path(__file__).parents[1] / "bench" / "gauge_folds.json"
# Makes are left out a few at a time, which is harder on the gauge than one at a time, and quicker.
LEFT_OUT = (
    ("panasonic-18650pf", "melasta-lihv", "samsung-20r"),
    ("samsung-30t", "enertech-lco", "hakadi-na"),
    ("samsung-30q", "turnigy-graphene", "dmegc-18650"),
    ("ae-nmc", "nissan-leaf", "nasa-b0005"),
)


def shipped(lab: Laboratory) -> Setup:
    """What a user gets. It has seen these recordings."""
    made = cache(lambda chemistry: curves.built_in(lab.curves, chemistry))
    return lambda each: (tables.constants(trials.chemistry_of(each)), made(trials.chemistry_of(each)))


def left_out(lab: Laboratory) -> Setup:
    """Neither the constants nor the curve know the recording's make."""
    tunings: dict[str, Callable[[Recording], type[Sloping]]] = {}
    for makes, constants in json.loads(FILE.read_text()).items():
        tunings |= dict.fromkeys(makes.split(), search.for_each_cell(search.tuned(Sloping, constants)))
    # LiFePO4 has one make, so it is left out by taking the first guesses.
    unfitted = {"lfp": search.tuned(Plateau, search.GUESSES[Plateau])}
    made = cache(lambda chemistry, make: curves.built_in(lab.curves, chemistry, [make]))

    def setup(recording: Recording) -> tuple[type[Sloping], BuiltIn]:
        tuning = unfitted.get(recording.chemistry) or tunings[recording.make](recording)
        return tuning, made(trials.chemistry_of(recording), recording.make)

    return setup
