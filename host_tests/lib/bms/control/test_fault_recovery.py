"""FAULT, and the ways out of it, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from desk import RED, YELLOW, Desk, configure, empty, flying, recovering

SELF_CLEARING = [name for name in faults.NAMES if name.endswith(("voltage", "temperature"))]


@pytest.mark.parametrize("state", ["SELF_TEST", "INIT", "NORMAL", "CHARGE", "SLEEP", "OCV", "SELF_DISCHARGE"])
@pytest.mark.parametrize("fault", [faults.CELL_OVERVOLTAGE, faults.CELL_UNDERVOLTAGE])
def test_a_fault_turns_the_output_off_from_any_running_state(state, fault):
    desk = Desk(state).trip(fault)
    assert not desk.on and desk.said("FAULT mode", RED)


def test_a_fault_does_not_hold_up_deep_sleep():
    desk = Desk("DEEP_SLEEP")
    desk.store.trip(faults.SENSOR, "")
    assert desk.step() == "DEEP_SLEEP" and not desk.on


@pytest.mark.parametrize("reset", ["press", "reset"])
def test_a_fault_stays_latched_until_a_press_or_a_reset(reset):
    desk = Desk().trip(faults.CELL_OVERVOLTAGE)
    for event in ("", "hold", "wake", "sleep", "deepsleep"):
        assert desk.step(10_000_000, event) == "FAULT"
    assert desk.step(0, reset) == "INIT" and not desk.on
    assert desk.recorded("faults reset") and not desk.store.faults.latched
    assert desk.step() == "NORMAL" and desk.on


def test_a_reset_is_refused_with_every_cause_that_remains():
    desk = Desk().trip(faults.SENSOR, present=True).trip(faults.CONFIGURATION).read(pack_dc=-1)
    store, desk.charger_mv = desk.store, 12_600
    store.emergency, store.switch_causes, store.request_causes = True, faults.SWITCH, faults.REQUEST_TIMEOUT
    assert desk.step(0, "reset") == "FAULT"
    causes = "cell-undertemperature emergency-stop sensor switch configuration request-timeout"
    assert desk.said("Failed: the cause remains: " + causes, YELLOW)


@pytest.mark.parametrize("name, value", [("scanned_with", None), ("stale", True)])
def test_a_reset_is_refused_without_new_data(name, value):
    desk = Desk().trip(faults.SENSOR)
    setattr(desk.store, name, value)
    assert desk.step(0, "press") == "FAULT"
    assert desk.said("Failed: the cause remains: front-end", YELLOW)


def test_a_shunt_that_failed_its_test_is_tested_again_after_a_reset():
    desk = Desk().trip(faults.SENSOR)
    desk.store.self_test["CURRENT_SENSE"] = False
    assert desk.step(0, "reset") == desk.step() == "INIT"
    assert desk.store.shunt_test_wanted and not desk.on


def test_saving_settings_ends_the_fault_configuration_with_no_reset():
    desk = Desk().trip(faults.CONFIGURATION)
    desk.store.faults.clear(faults.CONFIGURATION)
    assert desk.step() == "INIT"


@pytest.mark.parametrize("name", faults.NAMES)
def test_auto_recover_clears_voltage_and_temperature_faults_after_3_s_and_no_others(name):
    desk = Desk(auto_recover=1)
    for _ in range(2):
        desk.trip(1 << faults.NAMES.index(name))
        if name in SELF_CLEARING:
            desk.reaches("INIT", 3000)
            assert desk.recorded("faults cleared by auto-recover")
        else:
            assert desk.wait(60_000) == "FAULT"


def test_auto_recover_waits_for_the_hysteresis_of_what_tripped_and_for_every_limit():
    desk = Desk(auto_recover=1).trip(faults.CELL_OVERVOLTAGE)
    protection = desk.store.protection
    for protection.present, protection.near in ((0, faults.CELL_OVERVOLTAGE), (faults.SENSOR, 0)):
        assert desk.wait(60_000) == "FAULT"
    protection.present, protection.near = 0, faults.CELL_UNDERVOLTAGE
    desk.reaches("INIT", 3000)


@pytest.mark.parametrize(
    "charger_mv, pack_dc, state", [(12_600, 29, "FAULT"), (12_600, 30, "INIT"), (0, 29, "INIT")]
)
def test_with_a_charger_auto_recover_waits_for_3_c_inside_the_charge_temperatures(charger_mv, pack_dc, state):
    desk = Desk(auto_recover=1).read(pack_dc=-201).trip(faults.CELL_UNDERTEMPERATURE)
    desk.step()
    desk.read(pack_dc=pack_dc)
    desk.charger_mv = charger_mv
    assert desk.wait(3000) == state


def test_a_charger_200_mv_above_an_empty_pack_starts_a_recovery_charge_after_1_s():
    desk = empty().trip(faults.PACK_VOLTAGE, present=True)
    desk.charger_mv = 9500 + 200
    assert desk.wait(10_000) == "FAULT"
    desk.charger_mv += 1
    desk.reaches("RECOVERY", 1000)
    assert desk.on


def test_a_charger_in_the_last_moment_holds_up_the_countdown():
    desk = empty()
    desk.step(59_999)
    desk.charger_mv = 12_600
    assert desk.step(1) == "FAULT"
    desk.reaches("RECOVERY", 1000)


@pytest.mark.parametrize(
    "allowed, refused",
    [
        ({"cells": [2500, 3300, 3300]}, {"cells": [2499, 3300, 3300]}),
        ({"cells": [2900, 4199, 3300]}, {"cells": [2900, 4200, 3300]}),
        ({"sum_mv": 25_999}, {"sum_mv": 26_000}),
        ({"pack_dc": 0}, {"pack_dc": -1}),
    ],
)
def test_recovery_is_refused_below_the_floor_when_full_and_in_the_cold(allowed, refused):
    desk = empty()
    desk.charger_mv = 12_600
    assert desk.read(**refused).wait(10_000) == "FAULT"
    assert desk.read(**allowed).wait(1000) == "RECOVERY"


@pytest.mark.parametrize("why", ["another fault", "another cause", "foxbms"])
def test_recovery_is_refused_when_anything_else_is_wrong_or_requests_rule_the_output(why):
    desk = empty()
    desk.charger_mv = 12_600
    desk.store.faults.latched |= faults.SENSOR * (why == "another fault")
    desk.store.emergency = why == "another cause"
    configure(desk.store, can_mode="foxbms" if why == "foxbms" else "off")
    assert desk.wait(1000) == "FAULT"


def test_a_recovery_that_gains_nothing_is_tried_five_times_and_five_more_once_the_pack_has_been_normal():
    desk = empty(state="SELF_TEST")
    desk.charger_mv = 12_600
    for _ in range(2):
        for _ in range(5):
            desk.reaches("RECOVERY", 1000)
            desk.reaches("FAULT", 1000)
        assert desk.wait(10_000) == "FAULT"
        desk.machine.enter("NORMAL")
        assert desk.step() == "FAULT"


def test_the_countdown_starts_anew_when_a_recovery_charge_has_turned_the_output_off():
    desk = empty()
    desk.step(50_000)
    desk.charger_mv = 12_600
    assert desk.wait(1000) == "RECOVERY"
    desk.charger_mv = 0
    desk.reaches("FAULT", 1000)
    desk.reaches("DEEP_SLEEP", 60_000)


def test_a_load_on_a_pack_in_recovery_is_no_flight():
    desk = recovering(flight_mode_enable=1).read(ma=-20_000)
    assert desk.wait(1000) == "FAULT" and not desk.on


@pytest.mark.parametrize("fault", [faults.SHORT_CIRCUIT, faults.EMERGENCY_STOP])
def test_a_reset_in_the_same_step_as_a_cut_in_flight_does_not_undo_it(fault):
    desk = flying().trip(faults.SENSOR)
    desk.store.trip(fault, "planted")
    assert desk.step(0, "press") == "FAULT"
    assert not desk.on and desk.store.faults.latched & fault
    assert desk.step(0, "press") == "INIT"


def test_a_fault_whose_cause_has_gone_can_be_reset_in_flight():
    desk = flying().trip(faults.SENSOR)
    assert desk.step(0, "reset") == "INIT" and desk.on
    assert desk.step() == "NORMAL" and desk.on


def test_a_flickering_charger_that_gains_each_time_uses_up_no_attempt():
    desk = empty()
    desk.charger_mv = 12_600
    for _ in range(7):
        desk.reaches("RECOVERY", 1000)
        desk.read(ma=6).step(1)
        desk.read(ma=0).reaches("FAULT", 1000)


def test_a_charger_that_stays_for_a_minute_is_tried_even_after_five_failures():
    desk = empty()
    desk.charger_mv = 12_600
    for _ in range(5):
        assert desk.wait(1000) == "RECOVERY" and desk.wait(1000) == "FAULT"
    desk.reaches("RECOVERY", 60_000)


@pytest.mark.parametrize("ma", [0, 5])
def test_a_charger_that_gives_nothing_does_not_keep_the_pack_awake_until_it_is_too_empty_to_charge(ma):
    desk = empty([2549, 3300, 3300]).read(ma=ma)
    desk.charger_mv = 12_600
    for _ in range(5):
        assert desk.wait(1000) == "RECOVERY" and desk.wait(1000) == "FAULT"
    assert desk.read(cells=[2550, 3300, 3300]).wait(60_000) == "RECOVERY" and desk.wait(1000) == "FAULT"
    desk.read(cells=[2549, 3300, 3300]).reaches("DEEP_SLEEP", 60_000)


def test_requests_still_rule_the_output_after_five_failures():
    desk = empty()
    desk.charger_mv = 12_600
    for _ in range(5):
        assert desk.wait(1000) == "RECOVERY" and desk.wait(1000) == "FAULT"
    configure(desk.store, can_mode="foxbms", t_fault_timeout=0)
    desk.store.request_watched = True
    desk.step()
    desk.store.request_watched = True
    assert desk.step(60_000) == "FAULT" and desk.store.faults.latched == faults.CELL_UNDERVOLTAGE


def test_a_stalled_recovery_is_tried_again_once_the_pack_has_been_normal():
    desk = recovering()
    assert desk.wait(60_000) == "FAULT" and desk.read(ma=0).wait(59_000) == "FAULT"
    desk.machine.enter("NORMAL")
    assert desk.step() == "FAULT" and desk.wait(1000) == "RECOVERY"


@pytest.mark.parametrize("sum_mv, state", [(15_999, "RECOVERY"), (16_000, "FAULT")])
def test_a_pack_under_v_min_takes_a_charger_and_one_that_was_over_v_max_does_not(sum_mv, state):
    desk = Desk().read(sum_mv=sum_mv).trip(faults.PACK_VOLTAGE).read(sum_mv=11_700)
    desk.charger_mv = 12_600
    assert desk.wait(1000) == state


def test_blocked_regeneration_in_flight_is_no_charger_for_a_recovery():
    desk = flying().read(cells=[2900, 3300, 3300], ma=-20_000).trip(faults.CELL_UNDERVOLTAGE, present=True)
    desk.store.output.directional = desk.store.output.discharge_only = True
    desk.store.sample.output_mv = 12_600
    for _ in range(3):
        desk.machine.advance(1000, "")
        assert desk.state == "FAULT"
