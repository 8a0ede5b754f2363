"""Bleeding at rest, to storage and in FAULT, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from bms.control import balancing
from desk import Desk, configure, flying, takes

UNEVEN = [3900, 4000, 3900]


def planned(cells=(4000, 4100, 4000), bleed_ohm=82, slope=5.3):
    balancer = balancing.Balancer(bleed_ohm)
    assert balancer.mask == 0
    balancer.plan(list(cells), 4000, 50, slope)
    return balancer


# 4.1 V drive 50 mA through 82 ohms. To lose 100 mV at 5.3 mV for each ampere-minute takes 377.4 minutes.
@pytest.mark.parametrize("slope, minutes", [(5.3, 377), (0.53, 3773)])
def test_a_cell_is_bled_for_the_whole_minutes_that_ocv_slope_predicts_from_each_plan_on(slope, minutes):
    balancer, cells = planned(slope=slope), [4000, 4100, 4000]
    for _ in range(2):
        takes(60_000 * minutes, lambda ms: balancer.step(cells, 4000, ms), lambda: not balancer.mask)
        balancer.plan(cells, 4000, 50, slope)


def test_a_new_plan_replaces_the_old_one():
    balancer = planned()
    balancer.plan([4100, 4000, 4000], 4000, 50, 5.3)
    assert balancer.mask == 0b001


def test_a_front_end_that_cannot_be_told_to_bleed_gets_no_plan():
    assert planned(bleed_ohm=0).mask == 0


@pytest.mark.parametrize("cells", [2, 4])
def test_a_change_of_n_cells_stops_the_bleeding(cells):
    balancer = planned()
    balancer.step([4100] * cells, 4000, 0)
    assert balancer.mask == 0


def test_the_front_end_is_told_to_bleed_the_planned_cells_and_not_those_that_bleed_by_themselves():
    assert resting().store.balancing.wanted == 0b010
    desk = Desk().read(bleeding=0b100)
    desk.step()
    assert (desk.store.balancing.wanted, desk.store.balancing.bleeding) == (0, 0b100)


def resting(cells=UNEVEN, **settings):
    desk = Desk(balance_at_rest=1, **settings).read(cells=cells)
    desk.step(9999)
    assert not desk.store.bleed
    desk.step(1)
    return desk


@pytest.mark.parametrize(
    "cells, bleed", [([3800, 3851, 3850], 0b010), ([3800, 3850, 3800], 0), ([3799, 4000, 3900], 0)]
)
def test_an_idle_pack_above_v_storage_is_balanced_after_10_s(cells, bleed):
    assert resting(cells).store.bleed == bleed


def test_balancing_at_rest_is_off_by_default_and_does_not_start_on_a_broken_limit():
    for desk, present in ((Desk(), 0), (Desk(balance_at_rest=1), faults.SENSOR)):
        desk.store.protection.present = present
        desk.read(cells=UNEVEN).wait(60_000)
        assert not desk.store.bleed


def test_balancing_at_rest_goes_on_through_sleep_and_ocv_until_the_cell_reaches_the_lowest():
    desk = resting().read(cells=[3900, 3901, 3900])
    for ms, event, state in ((0, "sleep", "SLEEP"), (300_000, "", "OCV"), (0, "", "SLEEP")):
        assert desk.step(ms, event) == state
        assert desk.store.bleed == 0b010
    desk.read(cells=[3900] * 3).step()
    assert not desk.store.bleed


@pytest.mark.parametrize("ma", [30, -30])
def test_current_stops_balancing_at_rest(ma):
    desk = resting()
    desk.read(ma=ma).step()
    assert not desk.store.bleed


def test_flight_and_a_fault_stop_balancing():
    desk = resting(flight_mode_enable=1)
    desk.store.in_flight = True
    desk.step()
    assert not desk.store.bleed
    assert not resting().trip(faults.SENSOR).store.bleed


def storing(cells=(3900, 3850, 3851), **settings):
    desk = Desk(**settings).read(cells=list(cells))
    assert desk.step(0, "hold") == "SELF_DISCHARGE"
    return desk


def test_self_discharge_bleeds_each_cell_to_v_storage_and_ends_in_deep_sleep():
    desk = storing()
    assert desk.store.bleed == 0b101 and not desk.on
    assert desk.read(cells=[3801, 3850, 3800]).step() == "SELF_DISCHARGE"
    assert desk.store.bleed == 0b001
    assert desk.read(cells=[3800, 3850, 3800]).step() == "DEEP_SLEEP"
    assert not desk.on


@pytest.mark.parametrize("state", ["SLEEP", "OCV", "CHARGE"])
def test_self_discharge_plans_its_bleeding_wherever_it_is_entered_from(state):
    desk = Desk(state)
    desk.step(0, "deepsleep")
    assert desk.store.bleed == 0b111


def test_bleeding_to_storage_goes_on_for_as_long_as_a_large_pack_needs():
    desk = storing()
    assert desk.step(1000 * 3600 * 8000) == "SELF_DISCHARGE"  # 400 Ah at 50 mA
    assert desk.store.bleed == 0b101


def test_self_discharge_enable_at_zero_goes_straight_to_deep_sleep_with_no_bleeding():
    desk = storing()
    configure(desk.store, self_discharge_enable=0)
    assert desk.step() == "DEEP_SLEEP" and not desk.store.bleed


def test_sleep_stops_the_bleeding_of_self_discharge():
    desk = storing()
    assert desk.step(0, "sleep") == "SLEEP" and not desk.store.bleed


def overfull(*others):
    desk = Desk().read(cells=[4240, 4201, 4200]).trip(faults.CELL_OVERVOLTAGE, present=True)
    for fault in others:
        desk.trip(fault)
    desk.step()
    return desk


def test_an_overfull_cell_is_bled_down_to_v_cell_ov_in_fault_and_the_pack_stays_awake_for_it():
    desk = overfull()
    assert desk.store.bleed == 0b011 and desk.step(80_000_000) == "FAULT"
    desk.store.protection.present = 0
    desk.read(cells=[4201, 4200, 4200]).step()
    assert desk.store.bleed == 0b001
    desk.read(cells=[4200] * 3).step()
    assert desk.store.bleed == 0 and desk.state == "FAULT"


def test_a_cell_that_reads_high_is_not_bled_of_more_than_a_quarter_of_its_capacity():
    desk = overfull()
    takes(82_800_000, desk.step, lambda: not desk.store.bleed)  # 1.15 Ah at 50 mA
    desk.step()
    assert not desk.store.bleed


@pytest.mark.parametrize(
    "other", [faults.SENSOR, faults.CELL_COUNT, faults.FRONT_END, faults.BOARD_OVERTEMPERATURE]
)
def test_no_cell_is_bled_on_doubtful_readings_or_a_hot_board(other):
    assert overfull(other).store.bleed == 0


def test_no_cell_is_bled_in_flight():
    desk = flying().read(cells=[4240] * 3).trip(faults.CELL_OVERVOLTAGE, present=True)
    desk.step()
    assert desk.store.bleed == 0


def test_a_take_off_stops_the_bleeding_of_an_overfull_cell():
    desk = overfull()
    configure(desk.store, flight_mode_enable=1)
    desk.store.output_on = desk.store.in_flight = True  # as a MOSFET for each direction allows
    desk.step()
    assert desk.store.bleed == 0


def test_a_cell_that_is_overfull_again_after_a_reset_is_bled_again():
    desk = overfull()
    desk.store.protection.present = 0
    assert desk.step(0, "reset") == "INIT" and desk.store.bleed == 0
    desk.trip(faults.CELL_OVERVOLTAGE, present=True).step()
    assert desk.store.bleed == 0b011


@pytest.mark.parametrize(
    "latched, present", [(faults.CELL_OVERVOLTAGE, 0), (faults.CHARGE_OVERCURRENT, faults.CELL_OVERVOLTAGE)]
)
def test_a_cell_is_not_bled_for_an_overvoltage_that_has_passed_or_is_not_confirmed(latched, present):
    desk = Desk().read(cells=[4231 if present else 4230, 4200, 4200]).trip(latched)
    desk.store.protection.present = present
    desk.step()
    assert desk.store.bleed == 0
