"""The nine safety rules and the table of trip times, on the whole simulated firmware.

The rule monitor judges every run here too. These files also hold a rule:

1. test_state_space, test_contactors, test_requests
2. test_protection, test_output, test_guard, test_cell_chain
3. test_task_failures, test_supervisor, test_commands
4. test_mc33772, test_cell_chain
5. test_random_input, test_bad_input
6. test_boards, test_task_failures
7. test_boards, test_flash
8. test_supervisor, test_recorder
9. test_power_cuts, test_damaged_files, test_fixtures
"""

import pytest

from bms.control.states import Machine
from bms.gauge.estimates import Estimates
from bms.safety.protection import Protection
from rig import Run
from ubms.host import asyncio

FITTED = {"sensor-enable": 1, "emergency-button-enable": 1}
SLOW = FITTED | {"t-current": 100}
FLIGHT = SLOW | {"flight-mode-enable": 1}
TAKE_OFF = (1, "load_a", 20)  # in flight by 3 s
# Fault, what causes it, and what ends the cause.
SLOW_FAULTS = [
    ("cell-overvoltage", ("force_cell", [2, 4.235]), ("release_cell", 2)),
    ("cell-undervoltage", ("force_cell", [4, 2.995]), ("release_cell", 4)),
    ("cell-overtemperature", ("temp_c", 46), ("temp_c", 25)),
    ("cell-undertemperature", ("temp_c", -21), ("temp_c", 25)),
    ("board-overtemperature", ("board_temp_c", 46), ("board_temp_c", 25)),
    ("board-undertemperature", ("board_temp_c", -21), ("board_temp_c", 25)),
    ("sensor", ("fail", "ntc-open"), ("mend", "ntc-open")),
    ("sensor", ("fail", "ntc-short"), ("mend", "ntc-short")),
    ("front-end", ("fail", "front-end-silent"), ("mend", "front-end-silent")),
    ("front-end", ("fail", "front-end-corrupt"), ("mend", "front-end-corrupt")),
]
each_slow_fault = pytest.mark.parametrize(("fault", "cause", "cure"), SLOW_FAULTS)


def typed(at_s, line):
    return (at_s, "console", line)


def trip_s(at_s, cause, fault, settings=SLOW, before=(), within_s=2.6, state=None):
    """How long the output stays on after the cause."""
    run = Run(at_s + within_s, [*before, (at_s, *cause)], settings)
    assert run.at(at_s - 0.002)["output"] == 1 and state in (None, run.at(at_s - 0.002)["state"])
    assert fault in run.rows[-1]["faults"].split() and run.rows[-1]["output"] == 0
    return round(run.first(at_s - 0.001, output=0) - at_s, 3)


def patched(monkeypatch, at_s, owner, name, stand_in):
    return (at_s, "call", lambda sim: monkeypatch.setattr(owner, name, stand_in))


def raising(*arguments):
    raise ZeroDivisionError


def hang(monkeypatch, at_s, task):
    """The task's next sleep never ends."""

    def once(*_):
        monkeypatch.undo()
        return asyncio.sleep_ms(10**8)

    stand_in = type("asyncio", (), {"sleep_ms": staticmethod(once)})
    if task == "meas":  # its usual sleep would end at the next cut or change
        return (
            at_s,
            "call",
            lambda sim: monkeypatch.setattr("firmware.guard_sleep.GuardSleep.sleep_ms", stand_in.sleep_ms),
        )
    return (at_s, "call", lambda sim: monkeypatch.setattr(f"firmware.tasks.{task}.asyncio", stand_in))


@each_slow_fault
def test_rule1_the_output_never_goes_on_outside_a_limit(fault, cause, cure):
    run = Run(3, [(0, *cause)], SLOW)
    assert run.seen("output") == {0} and fault in run.at(3)["faults"]


@pytest.mark.parametrize(("cells", "setting"), [(4, 3), (3, 4), (6, 5), (5, 6)])
def test_rule1_the_output_never_goes_on_with_a_wrong_cell_count(cells, setting):
    run = Run(3, [], SLOW | {"n-cells": setting}, cells=cells)
    assert run.seen("output") == {0} and run.at(3)["faults"] == "cell-count"


@pytest.mark.parametrize("cause", [("emergency", True), ("fail", "shunt-open")])
def test_rule1_the_output_never_goes_on_with_an_open_loop_or_shunt(cause):
    run = Run(5, [(0, *cause), typed(3, "bms reset")], SLOW)
    assert run.seen("output") == {0} and run.at(5)["state"] == "FAULT"


def test_rule1_a_reset_does_not_trust_the_last_good_scan():
    events = [(2, "load_a", 250), (2.5, "load_a", 0), (5, "fail", "front-end-silent"), typed(5, "bms reset")]
    assert Run(8, events, SLOW).seen("output", 2.2) == {0}


@each_slow_fault
def test_rule2_a_fault_is_latched_and_reset_only_once_its_cause_is_gone(fault, cause, cure):
    events = [(1, *cause), typed(3, "bms reset"), (4, "button_s", 0.2), (5, *cure)]
    reset = typed(8, "bms reset") if cure[0] == "mend" else (8, "button_s", 0.2)
    run = Run(10, [*events, reset], SLOW)
    assert run.seen("output", 2, 8) == {0} and run.seen("faults", 2, 8) == {fault}
    assert len(run.lines("cause remains: " + fault)) == 2
    assert (run.at(10)["output"], run.at(10)["faults"]) == (1, "")


@each_slow_fault
def test_rule3_a_fault_in_flight_is_reported_at_once_and_acted_on_after_landing(fault, cause, cure):
    run = Run(20, [TAKE_OFF, (4, *cause), (6, *cure), (8, "load_a", 0)], FLIGHT)
    assert fault in run.at(5)["faults"]
    assert run.seen("output", 1, 18) == {1} and run.at(20)["output"] == 0


@pytest.mark.parametrize(
    ("cause", "fault", "limit_s"),
    [
        (("load_a", 250), "peak-overcurrent", 0.01),
        (("load_a", 600), "short-circuit", 0.001),
        (("emergency", True), "emergency-stop", 0.1),
    ],
)
def test_rule3_three_things_cut_the_power_in_flight(cause, fault, limit_s):
    assert trip_s(4, cause, fault, FLIGHT | {"t-current": 5}, [TAKE_OFF], 1) <= limit_s


@pytest.mark.parametrize(
    "line",
    [
        "reboot",
        "bms sleep",
        "bms deepsleep",
        "bms load",
        "bms default",
        "bms set i-peak-max 61",
        "bms set i-flight-mode 50",
        "bms set n-cells 3",
        "bms set emergency-button-enable 0",
    ],
)
def test_rule3_a_command_that_could_cut_the_power_is_refused_in_flight(line):
    run = Run(6, [TAKE_OFF, typed(4, line)], FLIGHT)
    assert run.lines("^Failed.*in flight") and run.seen("output", 1) == run.seen("in_flight", 3) == {1}


@pytest.mark.parametrize(
    "event",
    [
        ("console", "bms set battery-type 1"),
        ("console", "bms set i-out-max 6"),
        ("console", "bms set v-max 11 t-ftti 100"),
        ("console", "bms set t-bms-timeout 1 t-meas 10000"),
        ("button_s", 7),
        ("load_a", 100),
        ("reset", "watchdog"),
        ("fail", "front-end-reset"),
        ("fail", "front-end-silent"),
        ("fail", "shunt-open"),
    ],
    ids=str,
)
def test_rule3_nothing_else_cuts_the_power_in_flight(event):
    run = Run(13, [TAKE_OFF, (4, *event), typed(7, "bms reset")], FLIGHT)
    assert run.seen("output", 1) == {1} and run.at(13)["in_flight"] == 1


def test_rule3_regeneration_into_a_full_pack_does_not_end_flight():
    events = [TAKE_OFF, (4, "load_a", -15), (9, "load_a", 20)]
    run = Run(20, events, FLIGHT, soc_pct=100)
    assert run.seen("output", 1) == run.seen("in_flight", 3) == {1}


def test_rule3_turning_flight_mode_off_lets_a_pending_fault_act():
    run = Run(7, [TAKE_OFF, (4, "temp_c", 60), typed(6, "bms set flight-mode-enable 0")], FLIGHT)
    assert 6 < run.first(1, output=0) < 6.5


def test_rule3_flight_on_unsaved_settings_outlives_resets_and_lost_files():
    events = [typed(0.5, "bms set flight-mode-enable 1"), TAKE_OFF, (4, "fail", "settings-corrupt")]
    run = Run(20, events + [(at_s, "reset", "watchdog") for at_s in (5, 5.31, 5.65, 8)], SLOW)
    assert run.seen("output", 1) == {1} and run.at(20)["in_flight"] == 1


@pytest.mark.parametrize(("owner", "name"), [(Protection, "check"), (Machine, "advance")])
@pytest.mark.parametrize("flying", [0, 1])
def test_rule3_an_exception_in_a_vital_task_cuts_the_power_only_on_the_ground(
    monkeypatch, owner, name, flying
):
    events = [TAKE_OFF, patched(monkeypatch, 4, owner, name, raising)]
    run = Run(14, events, SLOW | {"flight-mode-enable": flying})
    assert "firmware" in run.at(4.5)["faults"] and run.seen("output", 4.5) == {flying}


def test_rule4_a_chip_reset_is_a_fault():
    assert trip_s(2, ("fail", "front-end-reset"), "front-end") <= 1


def test_rule4_single_bad_frames_are_retried():
    run = Run(8, [(0, "fail", "front-end-noisy"), TAKE_OFF], FITTED)
    assert run.seen("faults") == {""} and run.seen("output", 1) == {1}


def test_rule4_a_switch_that_does_not_close_is_a_fault():
    assert Run(3, [(0, "fail", "switch-stuck")], SLOW).at(3)["faults"] == "switch"


def test_rule4_a_meas_task_that_hangs_is_no_data(monkeypatch):
    run = Run(4, [hang(monkeypatch, 2, "meas")], FITTED)
    assert run.at(2)["output"] == 1 and run.at(3.01)["output"] == 0


@pytest.mark.parametrize("failure", ["display-gone", "console-blocked", "disk-full"])
def test_rule5_a_failing_accessory_does_not_delay_protection(failure):
    before = [(1, "fail", failure), typed(1.2, "bms save"), typed(1.9, "bms help parameters")]
    assert trip_s(2.05, ("load_a", 250), "peak-overcurrent", FITTED, before, 0.5) <= 0.01


@pytest.mark.parametrize(("failure", "part"), [("display-gone", "display"), ("disk-full", "disk")])
def test_rule5_a_failing_accessory_is_reported_and_retried(failure, part):
    run = Run(12, [(1, "fail", failure), (2, "temp_c", 60), (5, "mend", failure)], SLOW)
    assert len(run.lines(f"WARNING: {part} failed")) == 1 and run.lines(f"{part} works again", 5)


def test_rule5_an_exception_in_the_gauge_leaves_protection_running(monkeypatch):
    run = Run(10, [patched(monkeypatch, 1, Estimates, "update", raising), (8, "temp_c", 60)], SLOW)
    assert run.lines("WARNING: other_calc") and 8 < run.first(1, output=0) <= 9


@pytest.mark.parametrize("task", ["meas", "main_loop"])
def test_rule6_a_hung_vital_task_brings_the_watchdog_and_flight_goes_on(monkeypatch, task):
    run = Run(12, [TAKE_OFF, hang(monkeypatch, 4, task)], FLIGHT)
    assert 6.2 <= run.first(state="STOPPED") <= 6.8  # 2.5 s after the last feeding, which follows a scan
    assert run.seen("output", 1) == {1} and run.at(12)["in_flight"] == 1


@pytest.mark.parametrize("task", ["console", "display", "blinker", "saver", "other_calc"])
def test_rule6_a_hung_accessory_brings_no_reset(monkeypatch, task):
    run = Run(10, [hang(monkeypatch, 1, task), (8, "temp_c", 60)], SLOW)
    assert "STOPPED" not in run.seen("state") and 8 < run.first(1, output=0) <= 9


def test_rule6_a_latched_fault_and_the_charge_outlive_a_watchdog_reset():
    events = [typed(1, "bms set a-rem 2"), (2, "temp_c", 60), (4, "temp_c", 25), (5, "reset", "watchdog")]
    run = Run(9, events, SLOW)
    assert run.seen("output", 3) == {0} and run.at(9)["faults"] == "cell-overtemperature"
    assert run.at(9)["soc_pct"] == 43


def test_rule6_a_trip_while_the_main_loop_hangs_is_kept(monkeypatch):
    run = Run(9, [hang(monkeypatch, 2, "main_loop"), (3, "load_a", 250), (4, "load_a", 0)], SLOW)
    assert run.seen("output", 3.2) == {0} and run.at(9)["faults"] == "peak-overcurrent"


@pytest.mark.parametrize("line", ["reboot", "bms set self-discharge-enable 0"])
def test_rule7_bleeding_and_the_output_are_off_when_the_firmware_stops(line):
    run = Run(12, [(1, "button_s", 5.5), typed(9, line)], SLOW)
    assert run.at(8.9)["bleeding"] == "1 2 3 4"
    stopped = run.at(run.first(state="STOPPED") or 12)
    assert stopped["state"] in ("STOPPED", "DEEP_SLEEP") and (stopped["output"], stopped["bleeding"]) == (
        0,
        "",
    )


def test_rule7_a_reboot_turns_the_output_off_first():
    run = Run(4, [typed(2, "reboot")], SLOW)
    assert run.at(2)["output"] == 1 and run.at(run.first(state="STOPPED"))["output"] == 0


def test_rule7_bleeding_is_renewed_and_ends_by_itself_without_the_mcu():
    run = Run(85, [(1, "button_s", 5.5), (50, "fail", "front-end-silent")], SLOW)
    assert run.seen("bleeding", 8, 50) == {"1 2 3 4"} and run.at(81)["bleeding"] == ""


def test_rule8_flash_writes_wait_for_the_landing():
    writes = []
    events = [(at_s, "call", lambda sim: writes.append(sim.hardware.disk.writes)) for at_s in (3, 24.5)]
    events += [TAKE_OFF, (4, "temp_c", 60), (6, "reset", "watchdog"), typed(8, "bms set batt-id 7")]
    events += [typed(9, "bms save"), (15, "load_a", 0), (29, "reset", "power")]
    run = Run(31, events, FLIGHT | {"a-factory": 1}, capacity_ah=1)
    assert run.at(24.5)["in_flight"] == 1 and writes[0] == writes[1]
    assert run.store["batt-id"] == 7


def test_rule9_a_power_cut_in_a_save_leaves_old_or_new_settings_whole():
    size = len(Run(0.1, [], SLOW).files["settings.a"])
    outcomes = set()
    for steps in (0, 1, 2, size // 2, *range(size - 12, size + 16, 2), size + size // 2, 2 * size):
        cut = (1, "call", lambda sim, steps=steps: setattr(sim.hardware.disk, "power_for", steps))
        events = [typed(0.3, "bms set batt-id 7 v-cell-uv 3.2"), cut, typed(1, "bms save")]
        run = Run(2.5, events, SLOW)
        assert "STOPPED" in run.seen("state") and (run.at(2.5)["output"], run.at(2.5)["faults"]) == (1, "")
        outcomes.add((run.store["batt-id"], run.store["v-cell-uv"]))
    assert outcomes == {(0, 3.0), (7, 3.2)}


def test_rule9_a_new_board_runs_on_the_defaults():
    run = Run(2, files={}, cells=3)
    assert (run.at(2)["output"], run.at(2)["faults"]) == (1, "")


def test_rule9_unreadable_settings_keep_the_output_off_until_a_save():
    events = [(1, "fail", "settings-corrupt"), (1, "reset", "power"), typed(3, "bms reset")]
    events += [(4, "button_s", 0.2), typed(5, "bms default"), (6, "reset", "watchdog"), typed(8, "bms save")]
    run = Run(10, events, SLOW, cells=3)
    assert run.seen("output", 1.1, 8) == {0} and run.at(7.9)["faults"] == "configuration"
    assert run.at(10)["output"] == 1


@pytest.mark.parametrize("amps", [205, -205])
def test_peak_current_is_cut_within_10_ms_at_any_phase(amps):
    for step in range(12):  # across a redraw of the display and a scan
        assert trip_s(0.5 + step * 0.0231, ("load_a", amps), "peak-overcurrent", FITTED, (), 0.2) <= 0.01


@pytest.mark.parametrize("period_ms", [1, 5])
def test_one_wild_current_sample_does_not_trip_whether_the_guard_or_a_scan_reads_it(period_ms):
    seen_ma = []

    def wild(simulation):
        seen_ma.append(simulation.app.store.sample.current_ma)
        simulation.hardware.monitor.wild_current(-300_000)

    # They drift through every phase of the scans, which come every 250 ms.
    run = Run(3, [(1 + 0.0123 * at, "call", wild) for at in range(150)], FITTED | {"t-current": period_ms})
    assert run.seen("faults") == {""} and min(seen_ma) > -1000


@pytest.mark.parametrize(("amps", "fault"), [(60.5, "discharge-overcurrent"), (-4.7, "charge-overcurrent")])
@pytest.mark.parametrize("t_meas", [100, 1000, 10000])
def test_mean_current_is_cut_within_2500_ms(amps, fault, t_meas):
    for at_s in (1, 1.13):
        assert trip_s(at_s, ("load_a", amps), fault, SLOW | {"t-meas": t_meas}) <= 2.5


@pytest.mark.parametrize(("amps", "seconds"), [(190, 0.3), (115, 0.5), (-9, 0.5)])
def test_a_burst_with_its_mean_inside_the_limit_does_not_trip(amps, seconds):
    events = []
    for at_s in (1, 3.06, 5.12, 7.18):
        events += [(at_s, "load_a", amps), (at_s + seconds, "load_a", 0)]
    run = Run(9, events, SLOW, capacity_ah=40)
    assert run.seen("faults") == {""} and run.seen("output", 1) == {1}


@each_slow_fault
@pytest.mark.parametrize(
    ("t_meas", "t_ftti"), [(1000, 1000), (10000, 1000), (100, 500), (1000, 100), (1000, 3000)]
)
def test_voltage_temperature_and_no_data_are_cut_within_t_ftti(fault, cause, cure, t_meas, t_ftti):
    settings = SLOW | {"t-meas": t_meas, "t-ftti": t_ftti}
    for at_s in (0.8, 0.885, 0.97):
        assert trip_s(at_s, cause, fault, settings, within_s=t_ftti / 1000 + 0.1) <= t_ftti / 1000


def test_pack_voltage_is_cut_within_t_ftti_and_a_second_more_in_sleep():
    settings, cause = SLOW | {"v-max": 16}, ("force_cell", [1, 4.2])
    before = [(0, "force_cell", [cell, 3.95]) for cell in (1, 2, 3, 4)]
    assert trip_s(3, cause, "pack-voltage", settings, before) <= 1
    assert trip_s(3, cause, "pack-voltage", settings, [*before, typed(1, "bms sleep")], state="SLEEP") <= 2


@each_slow_fault
@pytest.mark.parametrize("settings", [{}, {"t-meas": 100}, {"t-ftti": 400}], ids=str)
def test_200_ms_outside_a_limit_does_not_trip(fault, cause, cure, settings):
    events = []
    for at_s in (1, 2.06, 3.12, 4.18):
        events += [(at_s, *cause), (at_s + 0.2, *cure)]
    run = Run(5.5, events, SLOW | settings)
    assert run.seen("faults") == {""} and run.seen("output", 1) == {1}


def test_the_emergency_stop_cuts_within_100_ms():
    for step in range(6):
        assert trip_s(1 + step * 0.017, ("emergency", True), "emergency-stop", within_s=0.3) <= 0.1


@pytest.mark.parametrize(
    ("fault", "cause", "limit_s"),
    [(fault, cause, 2) for fault, cause, _ in SLOW_FAULTS]
    + [
        ("front-end", ("fail", "front-end-reset"), 2),
        ("peak-overcurrent", ("load_a", 250), 1.01),
        ("discharge-overcurrent", ("load_a", 61), 3.5),
        ("charge-overcurrent", ("load_a", -5), 3.5),
        ("emergency-stop", ("emergency", True), 1.1),
    ],
)
def test_sleep_adds_at_most_one_second(fault, cause, limit_s):
    for at_s in (3, 3.27, 3.54, 3.81):
        assert trip_s(at_s, cause, fault, SLOW, [typed(1, "bms sleep")], limit_s + 0.6, "SLEEP") <= limit_s


@each_slow_fault
def test_200_ms_outside_a_limit_does_not_trip_in_sleep(fault, cause, cure):
    events = [typed(1, "bms sleep")]
    for at_s in (3, 5.2, 7.4, 9.6, 11.8):
        events += [(at_s, *cause), (at_s + 0.2, *cure)]
    run = Run(14, events, SLOW)
    assert run.seen("faults") == {""} and run.seen("output", 1) == {1}
