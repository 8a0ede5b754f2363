"""The recovery charge of an empty pack, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from bms.control import recovery_charge
from desk import YELLOW, Desk, make_store, recovering


def test_recovery_ends_after_5_s_at_100_mv_above_v_cell_uv_and_the_charge_goes_on():
    desk = recovering()
    desk.store.faults.latched |= faults.PACK_VOLTAGE
    desk.store.protection.present = 0
    assert desk.read(cells=[3099, 3300, 3300]).wait(10_000) == "RECOVERY"
    assert desk.on
    desk.read(cells=[3100, 3300, 3300]).reaches("CHARGE_START", 5000)
    assert desk.on and not desk.store.faults.latched and desk.recorded("recovered by charging")


def test_a_pack_that_stays_inside_its_limits_is_reported_as_recovered():
    charge = recovery_charge.RecoveryCharge(make_store())
    charge.begin()
    assert [charge.step(0), charge.step(5000)] == [recovery_charge.GOING_ON, recovery_charge.RECOVERED]


def test_recovery_does_not_end_while_a_limit_is_still_broken():
    desk = recovering().read(cells=[3300] * 3)
    desk.store.protection.present = faults.PACK_VOLTAGE
    assert desk.wait(10_000) == "RECOVERY"


def test_recovery_stops_for_good_unless_the_lowest_cell_gains_3_mv_in_every_minute():
    desk = recovering()
    for mv in (2903, 2906):
        assert desk.read(cells=[mv, 3300, 3300]).wait(60_000) == "RECOVERY"
    desk.read(cells=[2908, 3300, 3300]).reaches("FAULT", 60_000)
    assert not desk.on
    assert desk.said("recovery charge stopped: the lowest cell does not rise, at 0.0 s", YELLOW)
    assert desk.read(ma=0).wait(10_000) == "FAULT"


@pytest.mark.parametrize(
    "allowed, refused",
    [
        ({"cells": [2500, 3300, 3300]}, {"cells": [2499, 3300, 3300]}),
        ({"cells": [2950, 4199, 3300]}, {"cells": [2950, 4200, 3300]}),
        ({"sum_mv": 25_999}, {"sum_mv": 26_000}),
    ],
)
@pytest.mark.parametrize("ms", [0, 60_000])
def test_recovery_stops_below_the_floor_and_when_a_cell_or_the_pack_is_full(allowed, refused, ms):
    desk = recovering((2800, 3300, 3300)).read(cells=[2900, 3300, 3300])
    assert desk.read(**allowed).step() == "RECOVERY"
    assert desk.read(**refused).step(ms) == "FAULT"


def test_a_pack_that_is_back_inside_its_limits_but_rises_slowly_is_charged_as_usual():
    desk = recovering((3010, 3300, 3300))
    desk.store.protection.present = 0
    desk.reaches("CHARGE_START", 60_000)
    assert not desk.store.faults.latched


@pytest.mark.parametrize("ma, after_ms", [(-30, 420), (0, 1000)])
def test_recovery_stops_if_current_flows_out_or_the_charger_goes(ma, after_ms):
    desk = recovering().read(ma=ma)
    desk.reaches("FAULT", after_ms)
    assert not desk.on


@pytest.mark.parametrize("above_mv, state", [(101, "RECOVERY"), (100, "FAULT")])
def test_contactors_go_on_closing_onto_an_empty_pack_only_while_the_charger_stays(above_mv, state):
    desk = recovering().read(ma=0, output_mv=9500 + above_mv)
    desk.store.closing = True
    for ms in (0, 1000):
        desk.machine.step(ms, "")
    assert desk.state == state


def test_any_other_fault_stops_recovery():
    assert not recovering().trip(faults.CELL_OVERTEMPERATURE).on


def test_a_hold_does_not_bleed_a_pack_in_recovery():
    assert recovering().read(cells=[3900] * 3).step(0, "hold") == "RECOVERY"


def test_a_weak_charger_gets_the_time_to_give_an_empty_cell_a_thousandth_of_its_capacity():
    desk = recovering().read(ma=100)
    desk.reaches("FAULT", 165_600)  # 4.6 mAh at 100 mA


def test_a_cell_that_is_well_above_v_cell_uv_need_not_rise_while_the_pack_is_under_v_min():
    desk = recovering().read(cells=[3100, 3300, 3300])
    desk.store.protection.present = faults.PACK_VOLTAGE
    assert desk.wait(60_000) == desk.wait(60_000) == "RECOVERY"


def test_a_weak_charger_gets_that_time_anew_after_each_gain():
    desk = recovering().read(cells=[2903, 3300, 3300], ma=100)
    assert desk.step(165_600) == "RECOVERY"
    desk.reaches("FAULT", 165_600)


def test_each_attempt_needs_its_own_5_s_above_v_cell_uv():
    desk = recovering().read(cells=[3100, 3300, 3300])
    desk.store.protection.present = 0
    assert desk.wait(4000) == "RECOVERY"
    assert desk.read(ma=-30).wait(420) == "FAULT"
    assert desk.read(ma=0).wait(1000) == "RECOVERY"
    desk.read(ma=1000).reaches("CHARGE_START", 5000)


def test_one_attempt_that_gained_does_not_excuse_the_later_ones_that_do_not():
    desk = recovering()
    desk.step(1000)
    assert desk.read(ma=0).wait(1000) == "FAULT"
    for _ in range(5):
        assert desk.wait(1000) == "RECOVERY" and desk.wait(1000) == "FAULT"
    desk.reaches("RECOVERY", 60_000)


def test_a_round_that_an_overfull_cell_ended_does_not_cut_a_later_recovery_short():
    desk = Desk().read(cells=[4220] * 3, ma=1000)
    assert desk.wait(260) == "RELAXATION"
    desk.read(cells=[2900] * 3, ma=0).trip(faults.CELL_UNDERVOLTAGE, present=True)
    desk.charger_mv = 12_600
    assert desk.wait(1000) == "RECOVERY"
