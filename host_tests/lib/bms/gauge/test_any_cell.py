"""What must hold for made-up cells of any resistance, capacity, load and start."""

import random

import numpy as np
import pytest

from bms.gauge import tables
from made_up_cell import Cell
from ubms.logs import gauging

CUTOFFS_V = {"lipo": 3.3, "nmc": 3.0, "lifepo4": 2.5, "lihv": 3.3}


def flight(seed):
    """A flight to the cut-off. The cell's curve is bent, and the capacity told is up to 25 % high."""
    chance = random.Random(seed)
    chemistry = chance.choice(list(CUTOFFS_V))
    curve, bend = tables.chosen(chemistry, "")[0], chance.uniform(-5, 5)
    points = [(pct + bend * np.sin(np.pi * pct / 100), mv / 1000) for pct, mv in np.c_[curve.pct, curve.mv]]
    points.insert(0, (-1, points[0][1] - 0.6))
    ah, load = 10 ** chance.uniform(-0.5, 1.5), 10 ** chance.uniform(0, 1)
    cell = Cell(chance.choice([100, chance.uniform(45, 100)]), ah, points)
    burst = chance.choice([1, chance.uniform(1.2, 2)])
    # From a racing pack to one that a burst takes a quarter of a volt down.
    cell.ohm = 10 ** chance.uniform(-2, -0.85) / load / burst / ah * chance.choice([1, 2])
    idle = chance.choice([0, 0.1, 0.5])
    rows = [cell.row(-ah * idle) for _ in range(5)]
    blind = chance.random() < 0.4
    if blind:  # the gauge starts under load
        for _ in range(60):
            cell.row(-ah * load)
        rows, cell.truth = [cell.row(-ah * load)], cell.truth[-1:]
    while rows[-1][2] > CUTOFFS_V[chemistry]:
        rows.append(cell.row(-ah * load * (burst if len(rows) % 40 < 6 else 1)))
    gauge = gauging.tracker_for(chemistry, ah * chance.choice([1, chance.uniform(1, 1.25)]), None)
    gauge.forecast.cutoff_v = CUTOFFS_V[chemistry]
    pct, _, _, usable_ah, _ = np.array(list(gauging.forecasts(gauge, rows))).T
    truth = np.array(cell.truth[-len(rows) :])
    # One steady voltage cannot tell the charge from the resistance, nor on a plateau show the charge at all.
    knowable = not (idle or blind) if chemistry == "lifepo4" else not blind or burst > 1
    return knowable, pct - truth, 100 * usable_ah / ah, truth - truth[-1]


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 1000), marks=pytest.mark.soak)])
def test_nothing_is_promised_at_the_cutoff_and_nothing_collapses_before(seeds):
    for seed in seeds:
        knowable, error, usable, left = flight(seed)
        assert usable[-1] <= 1, seed
        if knowable:
            settled = np.arange(len(left)) >= 60
            assert error[-1] <= 10 and (usable > left / 3)[settled & (left > 35)].all(), seed
