"""The main state machine but for FAULT, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from desk import YELLOW, Desk, flying

LIVE = "The output is live while off. Remove the charger, and the pack will start"


def test_a_healthy_pack_goes_on_after_its_self_test_and_one_more_scan():
    desk = Desk("SELF_TEST")
    assert desk.step() == "INIT" and not desk.on
    assert desk.store.self_test["GATE"] is True
    assert desk.said("ALL CRITICAL SELF-TESTS PASSED!") and desk.said("INIT mode")
    assert desk.step() == "NORMAL" and desk.on


@pytest.mark.parametrize("state", ["SELF_TEST", "INIT"])
@pytest.mark.parametrize("lack", ["a new scan", "a scan with the new settings", "the shunt test"])
def test_starting_waits_for_what_it_lacks(state, lack):
    desk = Desk(state)
    desk.store.scans += 7
    desk.machine.enter(state)
    desk.scanning = lack != "a new scan"
    desk.store.shunt_test_wanted = lack == "the shunt test"
    if lack == "a scan with the new settings":
        desk.store.apply({})
    assert desk.wait(60_000) == state and not desk.on


@pytest.mark.parametrize("retry", ["press", "reset"])
def test_an_output_that_is_live_while_off_holds_the_self_test_until_it_is_dead(retry):
    desk = Desk("SELF_TEST")
    desk.charger_mv = 3000
    assert desk.step() == desk.step() == desk.step() == "SELF_TEST"
    assert desk.store.self_test["GATE"] is False and desk.store.messages.count((LIVE, YELLOW)) == 1
    assert desk.step(0, retry) == "SELF_TEST"
    assert desk.store.messages.count((LIVE, YELLOW)) == 2 and desk.store.output_live_at_start
    desk.charger_mv = 2999
    assert desk.step() == "INIT"


def test_a_fault_ends_the_wait_for_a_retry():
    desk = Desk("SELF_TEST")
    desk.charger_mv = 11_700
    desk.step()
    assert not desk.trip(faults.SENSOR).store.output_live_at_start


def test_a_live_output_passes_without_the_gate_check():
    desk = Desk("SELF_TEST", gate_check_enable=0)
    desk.charger_mv = 11_700
    assert desk.step() == "INIT"


@pytest.mark.parametrize("above_mv, state", [(201, "INIT"), (200, "SELF_TEST")])
def test_a_charger_above_the_pack_passes_the_self_test_with_no_press(above_mv, state):
    desk = Desk("SELF_TEST")
    desk.charger_mv = 11_700 + above_mv
    assert desk.step() == state and not desk.on


HINDRANCES = [
    lambda store: setattr(store.protection, "present", faults.CELL_OVERVOLTAGE),
    lambda store: setattr(store, "switch_causes", faults.INTERLOCK),
    lambda store: setattr(store, "request_causes", faults.REQUEST_TIMEOUT),
    lambda store: setattr(store, "emergency", True),
    lambda store: setattr(store, "slow", True),
    lambda store: setattr(store, "stale", True),
    lambda store: setattr(store, "scanned_with", None),
    lambda store: store.apply({}),
]


@pytest.mark.parametrize("hinder", HINDRANCES)
@pytest.mark.parametrize("state", ["INIT", "NORMAL", "SLEEP", "CHARGE"])
def test_the_output_goes_on_only_when_all_is_well_but_stays_on_until_a_fault_is_confirmed(state, hinder):
    for on in (False, True):
        desk = Desk(state)
        desk.store.output_on = on
        hinder(desk.store)
        desk.step()
        assert (desk.store.state, desk.on) == (state, on)


@pytest.mark.parametrize("pack_dc, name", [(-1, "cell-undertemperature"), (401, "cell-overtemperature")])
def test_a_charger_is_not_connected_to_a_pack_outside_the_charge_temperatures(pack_dc, name):
    alone, attached = (Desk("INIT").read(pack_dc=pack_dc) for _ in range(2))
    attached.charger_mv = 12_600
    assert alone.wait(100) == "NORMAL" and alone.on
    assert attached.wait(100) == "FAULT" and not attached.on
    cause = ": a charger is attached outside the charge temperatures, at 0.0 s"
    assert attached.store.faults.lines() == [name + cause]


def test_an_output_that_a_cold_pack_keeps_off_in_normal_needs_no_reset():
    desk = Desk().read(pack_dc=-1)
    desk.store.output_on, desk.charger_mv = False, 12_600
    assert desk.wait(100) == "NORMAL" and not desk.on
    assert desk.read(pack_dc=0).step() == "NORMAL" and desk.on


def test_an_output_that_is_on_is_not_taken_for_a_charger():
    desk = Desk("INIT").read(pack_dc=-1, output_mv=12_600)
    desk.store.output_on = True
    assert desk.machine.step(0, "") and not desk.store.faults.latched
    desk.store.scans += 1
    assert desk.machine.step(0, "") and desk.state == "NORMAL"


@pytest.mark.parametrize("state", ["RELAXATION", "CHARGE_COMPLETE", "SELF_DISCHARGE", "DEEP_SLEEP"])
def test_a_state_with_the_output_off_is_resumed_after_a_watchdog_reset(state):
    desk = Desk("SELF_TEST")
    desk.store.resume = state
    desk.machine.enter("INIT")
    assert desk.step() == state
    assert (desk.store.state == "CHARGE") == (state in ("RELAXATION", "CHARGE_COMPLETE"))
    assert not desk.on and desk.store.resume == ""


def test_a_vehicle_that_takes_off_after_a_watchdog_reset_does_not_resume_its_rest():
    desk = flying()
    desk.store.resume = "RELAXATION"
    desk.machine.enter("INIT")
    assert desk.step() == "NORMAL" and desk.on


def test_charging_for_t_charge_detect_starts_a_charge():
    Desk(t_charge_detect=3).read(mean_ma=30, current_ma=1).reaches("CHARGE_START", 3000)


@pytest.mark.parametrize("mean_ma, current_ma", [(29, 1000), (1000, 0)])
def test_a_charge_needs_both_the_mean_and_the_sample(mean_ma, current_ma):
    desk = Desk().read(mean_ma=mean_ma, current_ma=current_ma)
    assert desk.wait(60_000) == "NORMAL"


def test_a_charger_on_a_full_pack_ends_its_round_before_the_overvoltage_is_confirmed():
    assert Desk().read(cells=[4219] * 3, ma=1000).wait(999) == "NORMAL"
    desk = Desk().read(cells=[4220] * 3, ma=1000)
    desk.reaches("RELAXATION", 260)
    assert not desk.on and desk.store["n-charges"] == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_idling_for_t_bms_timeout_leads_to_sleep_with_the_output_on(sign):
    desk = Desk().read(mean_ma=sign * 30)
    assert desk.wait(600_000) == "NORMAL"
    desk.read(mean_ma=sign * 29).reaches("SLEEP", 600_000)
    assert desk.on


@pytest.mark.parametrize(
    "readings, state, after_ms",
    [
        ({"ma": 0}, "SLEEP", 600_000),
        ({"ma": 1000}, "CHARGE_START", 1000),
        ({"ma": 1000, "cells": [4300] * 3}, "RELAXATION", 260),
    ],
)
def test_each_visit_to_normal_is_timed_anew(readings, state, after_ms):
    desk = Desk().read(**readings)
    for _ in range(2):
        desk.reaches(state, after_ms)
        desk.machine.enter("NORMAL")
        desk.store.output_on = True


EVENTS = ("press", "hold", "reset", "wake", "sleep", "deepsleep")
WAKING = {"press": "INIT", "wake": "INIT", "hold": "SELF_DISCHARGE", "deepsleep": "SELF_DISCHARGE"}
MOVES = {
    "NORMAL": {"hold": "SELF_DISCHARGE", "sleep": "SLEEP"},
    "SLEEP": WAKING,
    "OCV": WAKING,
    "CHARGE": {"hold": "SELF_DISCHARGE", "deepsleep": "SELF_DISCHARGE"},
    "SELF_DISCHARGE": {"sleep": "SLEEP"},
    "DEEP_SLEEP": {},
}


@pytest.mark.parametrize("state", MOVES)
def test_a_state_answers_its_own_events_and_no_others(state):
    for event in EVENTS:
        desk = Desk(state)
        desk.scanning = False
        desk.step(0, event)
        assert desk.store.state == MOVES[state].get(event, state)
        assert desk.on == (desk.store.state not in ("SELF_DISCHARGE", "DEEP_SLEEP"))


def test_no_event_and_no_timer_moves_a_pack_in_flight():
    desk = flying(t_bms_timeout=1).read(ma=0)
    assert [desk.step(1000, event) for event in EVENTS] == ["NORMAL"] * 6
    assert desk.read(ma=2000).wait(2000) == "NORMAL" and desk.on


@pytest.mark.parametrize("state, awake", [("CHARGE", "NORMAL"), ("SLEEP", "INIT")])
def test_flight_leaves_charge_and_sleep(state, awake):
    desk = Desk(state, flight_mode_enable=1)
    desk.store.in_flight = True
    assert desk.step(0, "hold") == awake and desk.on


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("state", ["SLEEP", "OCV"])
def test_current_of_i_sleep_oc_wakes_the_pack(state, sign):
    desk = Desk(state)
    desk.scanning = False
    assert desk.read(current_ma=sign * 29).step() == state
    assert desk.read(current_ma=sign * 30).step() == "INIT" and desk.on


def _visits(desk, *intervals_s):
    for seconds in intervals_s:
        desk.reaches("OCV", 1000 * seconds)
        assert desk.on
        assert desk.step() == "SLEEP"


def test_the_ocv_interval_grows_by_half_up_to_t_ocv_cyclic1_and_starts_over_after_waking():
    desk = Desk("SLEEP", t_ocv_cyclic1=1100)
    _visits(desk, 300, 450, 675, 1013, 1100, 1100)
    desk.machine.enter("NORMAL")
    desk.step(0, "sleep")
    _visits(desk, 300)


def test_the_shortest_ocv_interval_grows_too_and_the_first_is_capped():
    _visits(Desk("SLEEP", t_ocv_cyclic0=1), 1, 2, 3, 5)
    _visits(Desk("SLEEP", t_ocv_cyclic1=100), 100)


@pytest.mark.parametrize("seconds, ma, rested", [(240, 29, True), (239, 0, False), (240, -30, False)])
def test_an_ocv_visit_counts_after_four_minutes_without_current(seconds, ma, rested):
    desk = Desk("SLEEP", t_ocv_cyclic0=seconds).read(mean_ma=0)
    desk.step(1000 * (seconds - 1))
    desk.read(mean_ma=ma).step(1000)
    assert desk.read(mean_ma=0).step(0 if rested or not ma else 1000) == "SLEEP"
    assert desk.store.rested == rested


def test_an_ocv_visit_does_not_need_the_guard_awake():
    desk = Desk("OCV")
    desk.store.slow = True
    assert desk.step() == "SLEEP"


def test_t_sleep_timeout_counts_through_ocv_visits_and_starts_over_after_waking():
    desk = Desk("SLEEP", t_sleep_timeout=1, t_ocv_cyclic0=3000)
    for _ in range(2):
        assert desk.step(3_000_000) == "OCV"
        assert desk.step(100_000) == "SLEEP"
        desk.reaches("SELF_DISCHARGE", 500_000)
        desk.step(0, "sleep")


def test_t_sleep_timeout_of_zero_is_never():
    assert Desk("SLEEP", t_sleep_timeout=0).step(500_000_000) == "OCV"


def test_letting_go_of_the_hold_does_not_end_self_discharge_but_a_press_after_10_s_does():
    desk = Desk("SELF_DISCHARGE")
    assert desk.step(9999, "press") == desk.step(1) == "SELF_DISCHARGE"
    assert desk.step(0, "press") == "INIT"


def test_the_gauge_may_trust_the_voltage_after_t_bms_timeout_of_self_discharge():
    desk = Desk("SELF_DISCHARGE")
    desk.step(599_999)
    assert not desk.store.rested
    desk.step(1)
    assert desk.store.rested
