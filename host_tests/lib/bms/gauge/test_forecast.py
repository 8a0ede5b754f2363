"""Usable charge and time to the cut-off, on a made-up cell that is then really run down to it."""

import numpy as np
import pytest

from made_up_cell import SLOPED, Cell
from ubms.logs import gauging

CUTOFF_V = 3.3


def down_to_cutoff(cell, amps_at):
    rows = cell.rest(10)
    while rows[-1][2] > CUTOFF_V:
        rows.append(cell.row(-amps_at(len(rows) - 10)))
    return rows


def forecast(rows):
    """Usable charge and seconds, as promised and as they turned out."""
    gauge = gauging.tracker_for("nmc", 2.0, SLOPED)
    gauge.forecast.cutoff_v = CUTOFF_V
    *_, usable_ah, empty_s = np.array(list(gauging.forecasts(gauge, rows))).T
    drawn_ah = -np.cumsum([row[1] for row in rows]) / 3600
    return usable_ah, empty_s, drawn_ah[-1] - drawn_ah, np.arange(len(rows))[::-1]


# In the cold, real cells hold back a tenth of their charge. This one does not.
@pytest.mark.parametrize(("amps", "celsius", "short"), [(2, 25, 0.1), (8, 25, 0.1), (4, 0, 0.15)])
def test_a_steady_load_is_never_promised_much_more_than_it_gets(amps, celsius, short):
    rows = down_to_cutoff(Cell(100, celsius=celsius), lambda _: amps)
    _, empty_s, _, left_s = forecast(rows)
    error = (empty_s - left_s) / len(rows)
    assert error[len(rows) // 2 :].max() < 0.03 and error[len(rows) * 8 // 10] > -short
    assert empty_s[-1] < 0.01 * len(rows)


def test_the_cold_and_a_heavy_load_leave_charge_that_cannot_be_used():
    def promised_ah(amps, celsius):  # with a fifth drawn
        cell = Cell(100, celsius=celsius)
        return forecast(cell.rest(10) + [cell.row(-amps) for _ in range(1440 // amps)])[0][-1]

    assert promised_ah(2, 25) > 1.3
    assert max(promised_ah(12, 25), promised_ah(4, -5)) < promised_ah(2, 25) - 0.2


def test_peaks_end_the_run_and_the_time_does_not_swing_with_them():
    rows = down_to_cutoff(Cell(100), lambda at: 16 if at % 40 < 4 else 0.5 if at % 40 < 15 else 3)
    usable_ah, empty_s, left_ah, left_s = forecast(rows)
    half = len(rows) // 2
    assert rows[-1][1] == -16 and left_ah[0] < 1.7
    assert abs(usable_ah - left_ah)[half:].max() < 0.1 * left_ah[0]
    assert abs(np.diff(empty_s))[half:].max() < 0.04 * len(rows)


def test_a_landing_as_heavy_as_the_take_off_is_foreseen():
    rows = down_to_cutoff(Cell(100), lambda at: 2.5 if 60 <= at < 1500 else 10)
    _, empty_s, _, _ = forecast(rows)
    assert len(rows) > 1560 and empty_s[-30] < 40


def test_a_take_off_after_a_long_wait_is_timed_at_once():
    rows = down_to_cutoff(Cell(100), lambda at: 0.1 if at < 900 else 8)
    _, empty_s, _, left_s = forecast(rows)
    assert empty_s[900] > 10 * 3600 and 0.6 < empty_s[915] / left_s[915] < 1.15


def test_a_load_that_doubles_and_stays_is_soon_believed():
    rows = down_to_cutoff(Cell(100), lambda at: 2 if at < 1500 else 3.8)
    _, empty_s, _, left_s = forecast(rows)
    assert empty_s[1700] < 1.1 * left_s[1700]


def test_a_landed_pack_expects_to_fly_again_and_a_charging_one_has_no_time():
    cell = Cell(100)
    flown = cell.rest(10) + [cell.row(-12.0) for _ in range(200)]
    usable_ah, empty_s, _, _ = forecast(flown + cell.rest(600) + [cell.row(2.0) for _ in range(360)])
    assert usable_ah[809] == pytest.approx(usable_ah[209], abs=0.15) and empty_s[809] == empty_s[-1] == 0
    assert usable_ah[-1] - usable_ah[809] == pytest.approx(0.2, abs=0.08)


def test_a_stall_does_not_ground_a_full_pack():
    cell = Cell(100)
    usable_ah, *_ = forecast(cell.rest(10) + [cell.row(-60.0) for _ in range(2)] + cell.rest(600))
    assert usable_ah[11] == 0 and usable_ah[40] > 1.5 and usable_ah[-1] > 1.6


def test_with_no_cutoff_all_the_charge_is_usable():
    cell = Cell(80)
    *_, (pct, _, capacity_ah, usable_ah, _) = gauging.forecasts(
        gauging.tracker_for("nmc", 2.0, SLOPED), cell.rest(5) + cell.fly(60)
    )
    assert usable_ah == pytest.approx(pct * capacity_ah / 100)


def test_one_burst_at_the_take_off_is_not_expected_again():
    cruise, with_burst = (
        forecast(down_to_cutoff(Cell(100), lambda at, amps=amps: amps if at < 20 else 3)) for amps in (3, 36)
    )
    promised_ah, _, left_ah, _ = with_burst
    assert promised_ah[10:].min() == 0 and promised_ah[120] > 0.8 * left_ah[120]
    assert abs((promised_ah - left_ah)[200] - (cruise[0] - cruise[2])[200]) < 0.1


@pytest.mark.parametrize("pct", [100, 60, 30])
def test_the_usable_charge_runs_smoothly_to_0_though_the_filter_is_sure_of_a_wrong_charge(pct):
    cell, gauge = Cell(pct), gauging.tracker_for("nmc", 2.0, SLOPED, [4.0, 0.001, 0.015, 1])
    gauge.forecast.cutoff_v, usable_ah = CUTOFF_V, []
    gauge.start(*cell.row(0.0)[1:], 100, 0.1)
    while (row := cell.row(-2.0))[2] > CUTOFF_V:
        gauge.step(1, row[1], *row[1:])  # and the filter is never run
        usable_ah.append(gauge.usable_ah())
    assert usable_ah[-1] < 0.02 and -np.diff(usable_ah[60:]).min() < 0.08


def flown_with(sag_v):
    """The usable charge in percent through half a discharge. sag_v is a bad contact's drop."""
    cell = Cell(100)
    rows = cell.rest(10) + [cell.row(-6.0) for _ in range(600)]
    rows = [(at_s, amps, volts - sag_v(at_s), celsius) for at_s, amps, volts, celsius in rows]
    return 100 * forecast(rows)[0] / cell.ah


@pytest.mark.parametrize("lasts_s", [40, 90])
def test_a_sag_that_creeps_in_is_undone_when_it_ends(lasts_s):
    sound = flown_with(lambda _: 0)
    sagged = flown_with(lambda at_s: min(0.02 * (at_s - 200), 0.5) * (200 < at_s < 200 + lasts_s))
    assert sagged[190 + lasts_s] < sound[190 + lasts_s] - 10
    assert sagged[-1] == pytest.approx(sound[-1], abs=3)


def test_a_second_take_off_is_timed_by_its_own_load_and_not_by_the_wait_before_it():
    cell = Cell(100)
    rows = down_to_cutoff(cell, lambda at_s: 0.1 if 60 <= at_s < 200 else 6)
    _, empty_s, _, left_s = forecast(rows)
    assert empty_s[240] == pytest.approx(left_s[240], rel=0.2)
