"""The gauge of one cell, on a made-up cell and on the laboratory's."""

import ast
import os
import random
from array import array
from itertools import pairwise
from math import exp, isfinite
from pathlib import Path

import numpy as np
import pytest

from bms.base import curve
from bms.gauge import (
    anchors,
    block,
    capacity,
    cell_model,
    checkpoint,
    constants,
    ekf,
    forecast,
    lessons,
    load_profile,
    screen,
    tracker,
)
from made_up_cell import FLAT, SLOPED, Cell
from ubms.base.errors import BadInput
from ubms.bench import _cells as cells
from ubms.logs import gauging


def replay(rows, ah=2.0):
    return np.array(list(gauging.estimate("nmc", ah, SLOPED, rows))).T


# This cell lacks the sag that real ones have in the cold, so there it is read too high, within its sigma.
@pytest.mark.parametrize(("celsius", "worst_pct"), [(-10, 11), (25, 5), (45, 5)])
def test_a_start_under_load_finds_the_charge_and_never_jumps(celsius, worst_pct):
    cell = Cell(100, celsius=celsius)
    cell.fly(80, amps=2)
    cell.truth.clear()
    pct, sigma, _ = replay(cell.fly(20, amps=2))
    error = abs(pct - cell.truth)
    assert error[0] < 2 * sigma[0] and error[600:].max() < worst_pct and np.mean(error < 2 * sigma) > 0.9
    assert abs(np.diff(pct)).max() < 0.3


def test_shallow_cycles_teach_the_capacity():
    cell = Cell(75, ah=1.6)
    rows = cell.rest(10)
    for _ in range(8):
        rows += cell.fly(45) + [cell.row(0.0, 20) for _ in range(60)] + [cell.row(1.6, 20) for _ in range(54)]
    assert replay(rows)[2][-1] == pytest.approx(1.6, rel=0.05)


@pytest.mark.parametrize(
    ("column", "wild"),
    [(2, 0.0), (2, 2.5), (2, 4.9), (2, 65.5), (1, -900.0), (1, 300.0), (3, -273.0), (3, 850.0)],
)
def test_a_few_wild_readings_change_nothing(column, wild):
    cell = Cell(90)
    rows = cell.rest(30) + cell.fly(60)
    spoiled = [list(row) for row in rows]
    for at in (12, 31, 100, 200, 201, 202, 400):
        spoiled[at][column] = wild
    assert abs(replay(spoiled)[0] - replay(rows)[0]).max() < 0.6


def test_a_wild_first_reading_is_soon_put_right():
    rows = Cell(50).rest(20)
    assert replay([(0, 0.0, 0.0, 25), *rows])[0][-1] == pytest.approx(50, abs=1)


def test_a_heavy_load_is_counted_whole_when_its_voltage_comes_late():
    cell = Cell(90)
    rows = cell.rest(10) + [cell.row(-30.0) for _ in range(20)]
    late = [(*row[:2], rows[max(at - 3, 0)][2], 25) for at, row in enumerate(rows)]
    assert replay(late)[0][-1] == pytest.approx(cell.pct, abs=0.6)


@pytest.mark.parametrize("gap_s", [0, 7200])
def test_a_swapped_pack_is_noticed_within_seconds(gap_s):
    first, second = Cell(60), Cell(95)
    rows = first.rest(10) + first.fly(30) + first.rest(60)
    second.time_s = first.time_s + gap_s
    assert replay(rows + second.rest(10))[0][-1] == pytest.approx(95, abs=1)


def test_the_rebound_after_a_load_is_not_taken_for_another_pack():
    cell = Cell(60)
    rows = cell.rest(10) + cell.fly(40) + cell.rest(30)
    sagging = [
        (*row[:2], row[2] - 0.2 * (len(rows) - 32 <= at <= len(rows) - 30), 25) for at, row in enumerate(rows)
    ]
    assert abs(np.diff(replay(sagging)[0])).max() < 0.3


def test_a_hole_in_the_log_widens_sigma_until_the_voltage_has_filled_it():
    cell = Cell(95)
    rows = cell.rest(10) + cell.fly(20, amps=2)
    pct, sigma, _ = replay(rows[:500] + rows[1300:])
    assert sigma[500] > 3 * sigma[499] and pct[1200] == pytest.approx(cell.truth[2000], abs=3)


@pytest.mark.parametrize("seconds", [0.2, 10, 60])
def test_the_rate_of_the_log_does_not_matter(seconds):
    cell = Cell(95)
    rows = [cell.row(0.0)] + [cell.row(-2.0, seconds) for _ in range(int(1800 / seconds))]
    assert replay(rows)[0][-1] == pytest.approx(45, abs=3)


def test_a_plateau_gives_a_wide_sigma_even_after_a_long_rest():
    cell = Cell(50, points=FLAT)
    *_, (_, sigma, _) = gauging.estimate("lfp", 2, FLAT, [cell.row(0.0, 20) for _ in range(1000)])
    assert sigma > 8


def test_a_long_curve_is_thinned_to_what_a_board_holds():
    points = [(pct / 2, 3 + 0.004 * pct + 0.4 * (1 - exp(-pct / 10))) for pct in range(201)]
    text = gauging.curve_text(points)
    kept = gauging.user_curve.parse(text)
    assert len(text) <= 256 and max(abs(kept.millivolts(pct) - 1000 * volts) for pct, volts in points) < 2


@pytest.mark.parametrize(
    "points",
    [[], SLOPED[1:], SLOPED[::-1], [(0, 3), (50, 2.9), (100, 4)], [(0, 3000), (50, 3700), (100, 4200)]],
)
def test_a_bad_curve_is_refused_before_any_row(points):
    with pytest.raises(BadInput, match="curve"):
        gauging.estimate("lipo", 2, points, [])


class Rounding(ast.NodeTransformer):
    """Passes every constant and every result through a 32-bit float."""

    def wrap(self, node):
        return ast.Call(ast.Name("single", ast.Load()), [self.generic_visit(node)], [])

    visit_BinOp = visit_Call = wrap

    def visit_Constant(self, node):
        return self.wrap(node) if isinstance(node.value, float) else node

    def visit_AugAssign(self, node):
        before = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.wrap(ast.BinOp(before, node.op, node.value)))


def in_single_precision():
    word = array("f", [0])

    def single(value):
        if type(value) is not float:
            return value
        word[0] = value
        return word[0]

    names = {"single": single, "const": lambda value: value, "lessons": lessons}
    for module in (
        curve,
        constants,
        ekf,
        cell_model,
        capacity,
        checkpoint,
        anchors,
        screen,
        block,
        load_profile,
        forecast,
        tracker,
    ):
        tree = ast.parse(Path(module.__file__).read_text())
        tree.body = [node for node in tree.body if getattr(node, "module", "math") in ("math", "array")]
        exec(compile(ast.fix_missing_locations(Rounding().visit(tree)), module.__file__, "exec"), names)
    return names


@pytest.mark.parametrize(
    ("kind", "points", "generic", "days", "step_s"),
    [
        (0, SLOPED, True, 30, 120),
        pytest.param(1, FLAT, False, 60, 120, marks=pytest.mark.soak),
        pytest.param(0, SLOPED, False, 365, 30, marks=pytest.mark.soak),
        pytest.param(0, SLOPED, True, 365, 30, marks=pytest.mark.soak),
        pytest.param(1, FLAT, False, 365, 30, marks=pytest.mark.soak),
        pytest.param(2, SLOPED, True, 120, 120, marks=pytest.mark.soak),
    ],
)
def test_long_use_in_32_bit_floats_follow_a_fading_cell(kind, points, generic, days, step_s):
    names, cell, chance = in_single_precision(), Cell(99, points=points), random.Random(2)
    table = names["Curve"](tuple(1000 * volts for _, volts in points), tuple(pct for pct, _ in points))
    filtered = names["CellModel"](
        names[("Sloping", "Plateau", "Pouch")[kind]], table, [0.03] * 7 if generic else None
    )
    gauge = names["Tracker"](filtered, 2.0)
    gauge.forecast.cutoff_v = 3.0
    gauge.start(*cell.row(0.0)[1:])
    inside = []

    def step(amps, seconds):
        _, _, volts, celsius = cell.row(amps, seconds)
        gauge.step(seconds, 1.01 * amps, 1.01 * amps, round(volts, 3), celsius)
        list(gauge.refine())
        inside.append(abs(gauge.percent() - cell.pct) <= 2 * gauge.sigma_pct())

    for day in range(days):
        cell.ah, low_pct = 2 - 0.4 * day / days, chance.uniform(8, 60)
        while cell.pct > low_pct + 4 * step_s / 36 / cell.ah:
            step(-chance.uniform(1, 4), step_s)
        while cell.pct < 98.99:
            step(min(2, (99 - cell.pct) * 36 * cell.ah / step_s), step_s)
        for seconds in (300, 3600, 72_000):
            step(0.0, seconds)
    covariance = [filtered.column(state)[0] for state in range(cell_model.STATES)]
    assert all(map(isfinite, filtered.x)) and np.linalg.eigvalsh(covariance).min() > 0
    assert np.mean(inside) > 0.9 and gauge.percent() == pytest.approx(cell.pct, abs=2)
    assert gauge.memory()[0] == pytest.approx(cell.ah, rel=0.06 if generic else 0.05)


def test_a_trickle_too_small_for_a_32_bit_float_is_still_counted():
    names = in_single_precision()
    filtered = names["CellModel"](names["Sloping"], names["Curve"]((3000, 4200), (0, 100)))
    gauge = names["Tracker"](filtered, 500, [500, 0.01, 1e-4, 1])  # a capacity that is known
    gauge.start(0.0, 4.0, 25, 80, 1)
    for _ in range(1000):
        gauge.step(5, -0.005, -0.005, None, 25)
        list(gauge.refine())
    assert 80 - gauge.percent() == pytest.approx(0.005 * 5000 / 36 / 500, rel=0.05)


def laboratory(use):
    if not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    return cells.recordings(Path(os.environ["UBMS_CELLS"]), use)


def test_four_real_cells_with_no_curve_are_within_the_targets():
    chosen = ("us06_0c.csv", "hwfet_0to24c.csv", "udds_25c.csv", "hwycol_25c.csv")
    within = []
    for recording in laboratory("soc"):
        for condition, most in (("clean", 7), ("aged", 12), ("start-30", 25), ("start-55", 25)):
            if recording.name in chosen and (run := cells.trial(recording, condition)):
                _, worst, share, _ = cells.gauged(run, own_curve=False)
                assert worst <= most, (recording.name, condition)
                within.append(share)
    assert np.mean(within) >= 0.9


@pytest.mark.soak
@pytest.mark.parametrize(("condition", "most"), [("clean", 2), ("start-30", 6), ("start-55", 6)])
def test_all_real_cells_with_no_curve_meet_the_targets_for_the_mean(condition, most):
    """Their worst errors miss theirs, as the manual's page on accuracy says."""
    runs = [run for recording in laboratory("soc") if (run := cells.trial(recording, condition))]
    rmse, _, within, _ = np.mean([cells.gauged(run, own_curve=False) for run in runs], axis=0)
    assert rmse <= most and within >= 0.9


@pytest.mark.parametrize("idle_c", [0, 0.04, 0.06, 0.1, 0.5])
def test_an_idle_current_hardly_moves_the_start_and_widens_its_sigma_smoothly(idle_c):
    starts = [replay([Cell(90).row(-2 * load)])[:2, 0] for load in (idle_c, idle_c + 0.02)]
    assert starts[0][0] == pytest.approx(90, abs=3) and 0 < starts[1][1] - starts[0][1] < 0.2


def test_a_phosphate_cell_with_nine_times_the_resistance_is_not_read_as_empty():
    cell = Cell(100, points=FLAT)
    cell.ohm = 9 * constants.Plateau.resistance / cell.ah
    pct = np.array(list(gauging.estimate("lfp", 2, FLAT, cell.rest(5) + cell.fly(30, amps=2))))[:, 0]
    assert abs(pct - cell.truth).max() < 7


@pytest.mark.soak
def test_an_ageing_cell_ends_within_5_percent_across_restarts_and_in_one_log():
    series = laboratory("soh")
    assert abs(cells.capacity_errors_pct(series)[-1]) < 5
    starts = np.cumsum([0] + [len(each.table) for each in series])
    rows = [
        (at, *row[1:4])
        for each, span in zip(series, pairwise(starts), strict=True)
        for at, row in zip(range(*span), each.table.tolist(), strict=True)
    ]
    *_, (_, _, capacity_ah) = gauging.estimate("nmc", 2, series[0].curve, rows)
    assert capacity_ah == pytest.approx(series[-1].capacity_ah, rel=0.05)
