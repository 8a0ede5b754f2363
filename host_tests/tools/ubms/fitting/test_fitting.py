"""The program that makes the gauge's curves and constants."""

import inspect
import json
import os
from pathlib import Path

import numpy as np
import pytest

from bms.gauge import constants, tables
from bms.gauge.constants import Plateau, Pouch, Sloping
from made_up_cell import FLAT, SLOPED, Cell
from ubms.fitting import __main__ as program
from ubms.fitting import compiled, curves, figures, folds, search
from ubms.fitting.trials import Laboratory
from ubms.logs import gauging


@pytest.fixture(scope="module")
def lab():
    if not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    return Laboratory.read(Path(os.environ["UBMS_CELLS"]))


def test_the_shipped_curves_are_what_the_program_makes(lab):
    text = Path(tables.FILE).read_text()
    assert program.with_curves(text.replace("\nnmc | 0 1 ", "\nnmc | 7 "), lab) == text


def test_no_shipped_curve_depends_on_a_make_whose_licence_forbids_it(lab):
    others = {each.make for each in lab.runs} - set(curves.SHIPPABLE)
    assert {"samsung-30q", "ae-nmc", "samsung-20r"} <= others
    assert curves.built_in(lab.curves, "nmc", others).curve.mv == curves.built_in(lab.curves, "nmc").curve.mv


def test_every_make_is_left_out_of_its_constants_and_its_curve(lab):
    saved = json.loads(folds.FILE.read_text())
    assert list(saved) == [" ".join(makes) for makes in folds.LEFT_OUT]
    assert all(list(constants) == list(search.GUESSES[Sloping]) for constants in saved.values())
    left_out, shipped = folds.left_out(lab), folds.shipped(lab)
    for run in lab.runs:
        assert left_out(run)[0] not in (Sloping, Pouch, Plateau)
        if run.make in curves.SHIPPABLE:
            assert list(left_out(run)[1].curve.mv) != list(shipped(run)[1].curve.mv)


def test_a_constant_is_written_and_its_neighbours_are_left():
    source, made = inspect.getsource(Plateau), vars(constants).copy()
    exec(program.with_constants(source, {"slow": 0.123}), made)
    assert (made["Plateau"].slow, made["Plateau"].fast) == (0.123, Plateau.fast)
    with pytest.raises(ValueError, match="caution"):
        program.with_constants(source, {"caution": 1})


def test_the_search_finds_a_known_answer():
    def costs(constants):
        return 100 * np.array([constants["a"] - 2, constants["a"] * constants["b"] - 1])  # outweighs the hold

    assert search.least_squares(costs, {"a": 1.0, "b": 1.0}) == pytest.approx({"a": 2, "b": 0.5}, rel=0.03)


@pytest.mark.soak  # numba takes ten seconds to compile it
@pytest.mark.parametrize(
    ("chemistry", "points", "own"), [("nmc", SLOPED, True), ("nmc", SLOPED, False), ("lfp", FLAT, False)]
)
def test_the_compiled_gauge_agrees_with_the_firmwares(chemistry, points, own):
    pytest.importorskip("numba")

    def gauge():
        made = gauging.tracker_for(chemistry, 2.2, points if own else None)
        made.forecast.cutoff_v = 3.0
        return made

    cell = Cell(95, points=points, celsius=5)
    rows = cell.fly(50) + cell.rest(400) + [cell.row(2.0) for _ in range(600)] + cell.fly(5)
    (fast,) = compiled.follow(gauge(), [np.array(rows)])
    assert fast == pytest.approx(np.array(list(gauging.forecasts(gauge(), rows))), rel=1e-3, abs=0.01)


@pytest.mark.soak
def test_the_fit_gives_exactly_the_shipped_constants(lab):
    pytest.importorskip("numba")
    for family in (Sloping, Plateau):
        found = program.fit(lab, family)
        assert found == {name: getattr(family, name) for name in found}


@pytest.mark.soak
def test_the_tenth_flight_of_real_cells_is_better_than_the_first(lab):
    pytest.importorskip("numba")
    first, tenth = figures.learning(lab, folds.left_out(lab))
    assert tenth.values["rmse"] < 0.7 * first.values["rmse"] and not tenth.missed()
