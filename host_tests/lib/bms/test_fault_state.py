"""FAULT, and the ways out of it, with the default settings for three LiPo cells."""

import pytest

from bms import faults, screen
from desk import RED, YELLOW, Desk, configure, empty, flying, recovering, takes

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


def test_a_reset_is_refused_without_data():
    desk = Desk().trip(faults.SENSOR)
    desk.store.scanned_with = None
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


def test_an_empty_pack_goes_to_deep_sleep_after_t_fault_timeout_unless_that_is_zero():
    empty().reaches("DEEP_SLEEP", 60_000)
    empty(t_fault_timeout=1).reaches("DEEP_SLEEP", 1000)
    assert empty(t_fault_timeout=0).wait(500_000_000) == "FAULT"


def test_in_flight_a_fault_is_acted_on_after_landing_and_only_then_does_the_countdown_start():
    desk = flying().read(cells=[2900] * 3).trip(faults.CELL_UNDERVOLTAGE, present=True)
    assert desk.wait(600_000) == "FAULT" and desk.on
    desk.read(ma=0).wait(9999)
    assert desk.on
    desk.step(1)
    assert not desk.on
    desk.reaches("DEEP_SLEEP", 59_999)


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


def too_warm(pack_dc=401, fault=faults.CELL_OVERTEMPERATURE, **settings):
    desk = Desk(**settings).read(pack_dc=pack_dc)
    desk.charger_mv = 12_600
    desk.trip(fault).step()
    return desk


@pytest.mark.parametrize(
    "fault, first_dc, near_dc, fit_dc",
    [(faults.CELL_OVERTEMPERATURE, 450, 391, 390), (faults.CELL_UNDERTEMPERATURE, -200, 9, 10)],
)
def test_a_pack_that_was_only_unfit_to_charge_goes_on_by_itself_1_c_inside_the_range(
    fault, first_dc, near_dc, fit_dc
):
    desk = too_warm(first_dc, fault)
    for _ in range(2):
        assert desk.read(pack_dc=near_dc).wait(600_000) == "FAULT"
        desk.read(pack_dc=fit_dc).reaches("INIT", 3000)
        assert desk.recorded("no longer waiting for a charge temperature")
        desk.trip(fault)


@pytest.mark.parametrize("spoil", [451, -201, None, faults.SENSOR, "restart"])
def test_anything_worse_than_a_charge_temperature_stays_latched(spoil):
    desk = too_warm()
    if spoil == "restart":
        desk.store.faults.causes.clear()
        desk.machine.enter("FAULT")
    elif spoil == faults.SENSOR:
        desk.trip(spoil)
    else:
        desk.read(pack_dc=spoil).step()
    assert desk.read(pack_dc=250).wait(60_000) == "FAULT"


def test_a_pack_that_is_unfit_to_charge_waits_for_data_before_it_goes_on():
    desk = too_warm().read(pack_dc=250)
    desk.store.stale = True
    assert desk.wait(60_000) == "FAULT"


def test_taking_the_charger_away_frees_the_pack_after_a_wait_that_doubles_up_to_ten_minutes():
    desk = too_warm()
    for wait_s in (3, 6, 12, 24, 48, 96, 192, 384, 600, 600):
        desk.charger_mv = 11_500
        assert desk.wait(700_000) == "FAULT"
        desk.charger_mv = 11_499
        desk.reaches("INIT", 1000 * wait_s)
        desk.trip(faults.CELL_OVERTEMPERATURE)
    desk.read(pack_dc=250).reaches("INIT", 3000)
    desk.charger_mv = 12_600
    desk.read(pack_dc=401).trip(faults.CELL_OVERTEMPERATURE).step()
    desk.charger_mv = 0
    desk.reaches("INIT", 3000)


def test_regeneration_outside_the_charge_temperatures_is_not_let_in_again_and_again():
    desk = too_warm()
    desk.machine.enter("FAULT")
    desk.charger_mv = 0
    assert desk.wait(600_000) == "FAULT"


@pytest.mark.parametrize("soc_pct, state", [(None, "FAULT"), (10.1, "FAULT"), (10, "DEEP_SLEEP")])
def test_a_pack_waits_with_its_charger_for_as_long_as_it_can_afford(soc_pct, state):
    desk = too_warm()
    desk.store.soc_pct = soc_pct
    assert desk.wait(10**8) == state


@pytest.mark.parametrize(
    "settings, seconds",
    [
        ({}, 20_700),  # 5 % of 4.6 Ah at 40 mA
        ({"t_sleep_timeout": 0}, 20_700),
        ({"t_sleep_timeout": 1}, 3600),
        ({"a_factory": 0.2}, 1800),
        ({"i_system": 0}, 86_400),
    ],
)
def test_a_pack_forgotten_in_fault_shuts_down_before_its_board_has_drained_it(settings, seconds):
    desk = Desk(**settings).trip(faults.SENSOR, present=True)
    desk.charger_mv = 12_600
    desk.step(1000 * seconds - 1000)
    desk.step(0, "press")
    desk.reaches("DEEP_SLEEP", 1000 * seconds)


def test_with_no_timeout_and_no_drain_a_fault_never_shuts_the_pack_down():
    assert Desk(t_sleep_timeout=0, i_system=0).trip(faults.SENSOR).wait(500_000_000) == "FAULT"


def test_a_self_test_that_waits_for_ever_shuts_down_too():
    desk = Desk("SELF_TEST")
    desk.charger_mv = 11_700
    desk.step(20_000_000)
    desk.step(0, "press")
    desk.reaches("DEEP_SLEEP", 20_700_000)


@pytest.mark.parametrize(
    "lowest_mv, soc_pct, near, state",
    [
        (3799, 20, 0, "DEEP_SLEEP"),
        (3799, 20.1, 0, "FAULT"),
        (3800, 0, 0, "FAULT"),
        (3900, 60, faults.CELL_UNDERVOLTAGE, "DEEP_SLEEP"),
        (3900, 60, faults.CELL_OVERVOLTAGE, "FAULT"),
    ],
)
def test_a_cell_that_has_come_back_from_a_sag_is_not_empty(lowest_mv, soc_pct, near, state):
    desk = Desk().trip(faults.CELL_UNDERVOLTAGE).read(cells=[lowest_mv, 3900, 3900])
    desk.store.soc_pct, desk.store.protection.near = soc_pct, near
    assert desk.wait(60_000) == state


def test_the_countdown_of_an_empty_pack_starts_anew_when_a_cell_sags_again():
    desk = empty()
    desk.step(59_000)
    desk.read(cells=[3900] * 3).step()
    desk.read(cells=[2900] * 3).reaches("DEEP_SLEEP", 60_000)


@pytest.mark.parametrize(
    "lowest_mv, state", [(2499, "FAULT"), (2500, "DEEP_SLEEP"), (2549, "DEEP_SLEEP"), (2550, "FAULT")]
)
def test_even_with_no_timeout_a_pack_shuts_down_before_it_is_too_empty_to_charge(lowest_mv, state):
    desk = empty(t_fault_timeout=0)
    desk.step(100_000)
    assert desk.read(cells=[lowest_mv, 3000, 3000]).wait(49_999) == "FAULT" and desk.step(1) == state


NOTICE = "WARNING: shutting down in 50 s; the button starts the pack again"


@pytest.mark.parametrize(
    "begin, seconds", [(empty, 60), (lambda: Desk("SLEEP", t_ocv_cyclic0=10**6, t_ocv_cyclic1=10**6), 86_400)]
)
def test_a_shutdown_is_announced_once_50_s_before_and_counted_down(begin, seconds):
    desk = begin()
    takes(1000 * (seconds - 50), desk.step, lambda: desk.said(NOTICE, YELLOW))
    desk.step(49_000)
    assert desk.store.shutdown.left_s == 1 and screen.rows(desk.store)[1] == "SHUTDOWN IN 1 s"
    assert sum("shutting down" in text for text, _ in desk.store.messages) == 1
    desk.machine.enter("INIT")
    assert desk.store.shutdown.left_s == 0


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
