"""The built-in curves, and what the gauge learns of a pack that does not follow them."""

import json
from array import array
from base64 import b64decode, b64encode
from pathlib import Path

import numpy as np
import pytest

from bms.base.chemistry import CHEMISTRIES
from bms.config import user_curve
from bms.gauge import tables
from made_up_cell import SLOPED, Cell
from ubms.logs import gauging

# Up to 10 points from the built-in curve for NMC, as real makes are.
OTHER_MAKE = [(0, 2.6), (3, 3.3), (8, 3.44), (20, 3.55), (40, 3.66), (60, 3.82), (80, 4.01), (100, 4.19)]


def flown(gauge, cell, to_pct):
    """The errors of one flight."""
    cell.truth.clear()
    found = list(gauging.follow(gauge, cell.rest(10) + cell.fly(to_pct, 6.0) + cell.rest(60)))
    return np.array(found)[:, 0] - cell.truth


def memory_of(gauge):
    return gauge.memory() + gauge.lessons()


@pytest.fixture(scope="module")
def veteran():
    """The memory of nine flights from full, with a restart before each."""
    memory = None
    for to_pct in (30, 15, 40, 1, 25, 20, 35, 10, 30):
        gauge = gauging.tracker_for("nmc", 2.0, None, memory)
        flown(gauge, Cell(100, ah=1.85, points=OTHER_MAKE), to_pct)
        memory = memory_of(gauge)
    return memory


def test_the_tenth_flight_is_better_than_the_first(veteran):
    first, tenth = (
        abs(
            flown(gauging.tracker_for("nmc", 2.0, None, memory), Cell(45, ah=1.85, points=OTHER_MAKE), 15)
        ).max()
        for memory in (None, veteran)
    )
    assert first > 6 and tenth < 0.7 * first
    assert veteran[0] == pytest.approx(1.85, rel=0.05)


def test_the_capacity_does_not_creep_over_flights_that_never_come_near_empty(veteran):
    gauge = gauging.tracker_for("nmc", 2.0, None, veteran)
    for _ in range(15):
        flown(gauge, Cell(100, ah=1.85, points=OTHER_MAKE), 40)
    assert gauge.capacity_ah() == pytest.approx(1.85, rel=0.06)


@pytest.mark.parametrize("celsius", [-5, 25, 45])
def test_steps_of_the_current_give_the_resistance_within_two_minutes(celsius):
    gauge, cell = gauging.tracker_for("nmc", 2.0, SLOPED), Cell(100, celsius=celsius)
    list(gauging.follow(gauge, (cell.rest(10) + cell.fly(50))[:130]))
    assert gauge.ohm() == pytest.approx(cell.ohm, rel=0.2)


def test_the_lessons_of_the_second_release_give_the_same_curve_capacity_and_load():
    """The file has the memory of nine flights, as commit 59d1431 saved it, and what it said of it."""
    kept = json.loads((Path(__file__).parent / "second-release-lessons.json").read_text())
    gauge = gauging.tracker_for("nmc", 2.0, None, kept["memory"])
    assert gauge.recalled and gauge.forecast.load.usual == pytest.approx(kept["usual_load"])
    assert gauge.memory()[:3] == pytest.approx(kept["memory"][:3], rel=0.01)
    volts = {pct: gauge.model.rested_volts(int(pct) / 100) for pct in kept["rested_volts"]}
    assert volts == pytest.approx(kept["rested_volts"], abs=0.004)
    assert abs(flown(gauge, Cell(45, ah=1.85, points=OTHER_MAKE), 15)).max() < 4
    assert gauging.tracker_for("nmc", 2.0, None, memory_of(gauge)).recalled


@pytest.mark.parametrize("told_ah", [1.0, 1.6, 2.5, 4.0])
def test_whole_cycles_give_the_capacity_whatever_was_told(told_ah):
    cell, gauge, rows, ends = Cell(100, points=OTHER_MAKE), gauging.tracker_for("nmc", told_ah, None), [], []
    for _ in range(3):
        rows += (
            cell.rest(10) + [cell.row(-2.0, 10) for _ in range(358)] + [cell.row(0.0, 10) for _ in range(60)]
        )
        while cell.pct < 99.7:  # a charger of 2 A and 4.2 V
            rows.append(cell.row(min(2.0, (100 - cell.pct) / 4), 10))
        ends.append(len(rows))
    pct, _, capacity_ah = np.array(list(gauging.follow(gauge, rows + cell.rest(30)))).T
    assert np.sqrt(np.mean((pct - cell.truth)[ends[1] :] ** 2)) < 1.5
    assert pct[-1] == pytest.approx(100, abs=0.05) and capacity_ah[-1] == pytest.approx(2, rel=0.03)


def spoiled(texts, row, at, value):
    numbers = array("f", b64decode(texts[row]))
    numbers[at] = value
    return [*texts[:row], b64encode(numbers).decode(), *texts[row + 1 :]]


def test_lessons_that_are_unsound_or_for_another_curve_are_dropped_and_the_capacity_kept(veteran):
    good = veteran[4:]
    bad = [good[:-1], good[::-1], [*good[:-1], "é"], [good[0][:-3], *good[1:]]]
    bad += [spoiled(good, *where) for where in ((0, 1, 0), (0, -1, 0), (2, 0, -1), (2, -1, 0), (4, -1, -1))]
    bad += [spoiled(good, 9, 3, value) for value in (float("nan"), float("inf"))]
    assert gauging.tracker_for("nmc", 2.0, None, veteran).recalled
    for curve, texts in [(SLOPED, good), *((None, texts) for texts in bad)]:
        gauge = gauging.tracker_for("nmc", 2.0, curve, veteran[:4] + texts)
        assert not gauge.recalled and gauge.capacity_ah() == pytest.approx(veteran[0])


def test_a_cell_that_rebounds_after_being_emptied_stays_nearly_empty():
    cell = Cell(100, points=OTHER_MAKE)
    rows = cell.rest(10) + [cell.row(-2.0) for _ in range(3590)] + cell.rest(20)
    rows += [(rows[-1][0] + at, 0.0, min(rows[-1][2] + at / 200, 3.35), 25) for at in range(1, 3600)]
    *_, (pct, sigma, _) = gauging.estimate("nmc", 2.0, None, rows)
    assert pct < 5 and pct < 2.5 * sigma + 0.3


@pytest.mark.parametrize("chemistry", CHEMISTRIES, ids=lambda each: each.name)
def test_every_chemistry_has_a_sound_curve_and_nxps_on_request(chemistry):
    for text in ("", "nxp"):
        curve, spread = tables.chosen(chemistry.name, text)
        user_curve.check(curve.pct, curve.mv)
        assert (
            len(curve.pct) == len(curve.mv) and len(spread) == 7 and 0.01 <= min(spread) <= max(spread) < 0.1
        )
        assert curve.percent(1000 * chemistry.preset[0]) >= 98
    assert (curve.pct, curve.mv) == (chemistry.curve.pct, chemistry.curve.mv)


def test_a_rested_panasonic_cell_at_half_charge_is_within_its_sigma():
    ((pct, sigma, _),) = gauging.estimate("nmc", 2.9, None, [(0, 0.0, 3.665, 25)])  # from its slow discharge
    assert abs(pct - 50) < min(sigma, 5)
