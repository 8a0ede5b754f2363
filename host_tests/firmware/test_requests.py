"""`can-mode foxbms`: the state requests of foxBMS 1.6.8."""

import pytest

from rig import Run

STANDBY, NORMAL, CHARGE = 8, 3, 4


def requested(duration_s, requests, events=(), settings=None, rig="contactors", **pack):
    """requests are (from_s, value), each sent every 100 ms until the next. None is silence."""
    ends = [at_s for at_s, _ in requests[1:]] + [duration_s]
    frames = [
        (at_s, "can", [f"120#00{value:02X}000000000000", 100, until_s])
        for (at_s, value), until_s in zip(requests, ends, strict=True)
        if value is not None
    ]
    return Run(duration_s, [*frames, *events], {"can-mode": "foxbms"} | (settings or {}), rig=rig, **pack)


def test_the_first_request_must_be_standby():
    run = requested(6, [(0, NORMAL)])
    assert run.seen("line") == {"open"} and run.store.phase == "idle" and run.seen("faults") == {""}


def test_standby_ignores_requests_for_two_seconds():
    run = requested(5, [(0, STANDBY), (0.5, NORMAL)], rig="bms772")
    assert 2 <= run.first(output=1) <= 2.4


@pytest.mark.parametrize(("first", "second", "line"), [(NORMAL, CHARGE, "main"), (CHARGE, NORMAL, "charge")])
def test_there_is_no_way_straight_between_normal_and_charge(first, second, line):
    assert requested(14, [(0, STANDBY), (3, first), (6, second)]).seen("line", 5) == {line}


def test_an_unknown_value_is_no_request_but_keeps_time():
    run = requested(9, [(0, STANDBY), (3, NORMAL), (6, 99)])
    assert run.seen("line", 5) == {"main"} and run.seen("faults") == {""}


def test_standby_during_precharge_opens_again():
    run = requested(6, [(0, STANDBY), (3, NORMAL), (4, STANDBY)])
    assert run.at(3.9)["line"] == "precharge" and run.seen("line", 4.3) == {"open"}


def test_without_a_charge_line_charge_is_no_request():
    assert requested(6, [(0, STANDBY), (3, CHARGE)], settings={"foxbms-charge-line": 0}).seen("line") == {
        "open"
    }


def test_the_request_values_are_settings():
    settings = {"foxbms-standby-id": 1, "foxbms-normal-id": 2}
    assert requested(6, [(0, 1), (3, 2)], settings=settings).at(6)["line"] == "main"


def test_on_a_mosfet_board_the_requests_switch_the_gate():
    run = requested(12, [(0, STANDBY), (3, NORMAL), (5, STANDBY), (8, CHARGE)], rig="bms772")
    assert [run.at(at_s)["output"] for at_s in (2.9, 3.3, 5.3, 7.9, 8.3)] == [0, 1, 0, 0, 1]
    assert run.seen("faults") == {""}


def test_no_request_at_all_is_a_fault_unless_the_check_is_off():
    assert requested(3, [(0, None)]).at(3)["faults"] == "request-timeout"
    run = requested(9, [(0, STANDBY), (3, NORMAL), (4, None)], settings={"foxbms-timing-check": 0})
    assert run.at(9)["line"] == "main" and run.seen("faults") == {""}


def test_an_error_is_left_only_through_standby_with_the_cause_gone():
    events = [(6, "force_cell", [2, 4.4]), (13, "release_cell", 2)]
    run = requested(
        23, [(0, STANDBY), (3, NORMAL), (11, STANDBY), (12, NORMAL), (16, STANDBY), (17, NORMAL)], events
    )
    assert run.seen("faults", 7, 16) == {"cell-overvoltage"} and run.seen("line", 7, 18) == {"open"}
    assert run.at(16.5)["faults"] == "" and run.at(23)["line"] == "main"


def test_an_error_lasts_four_seconds_and_opens_the_interlock_after_two():
    levels = {}

    def look(at_s):
        return at_s, "call", lambda sim: levels.update({at_s: sim.hardware.contactors.interlock_out.level})

    events = [(6, "load_a", 250), (6.1, "load_a", 0), look(7.8), look(8.3), look(9.8), look(10.5)]
    run = requested(11, [(0, STANDBY), (3, NORMAL), (6.2, STANDBY)], events)
    assert levels == {7.8: 1, 8.3: 0, 9.8: 0, 10.5: 1} and 10 <= run.first(7, faults="") <= 10.4


def test_an_error_is_not_left_while_the_interlock_stays_open():
    run = requested(9, [(0, STANDBY)], [(1, "fail", "interlock-open")])
    assert run.seen("faults", 1.3) == {"interlock"} and run.store.phase == "error"


def test_a_reset_from_the_console_does_not_close_anything():
    events = [(6, "load_a", 250), (6.1, "load_a", 0), (7.5, "console", "bms reset")]
    run = requested(16, [(0, STANDBY), (3, NORMAL)], events)
    assert run.at(8)["faults"] == "" and run.seen("line", 6.1) == {"open"}


@pytest.mark.parametrize(("check", "fault"), [(0, ""), (1, "charge-overcurrent")])
def test_the_state_of_function_is_enforced_only_when_asked(check, fault):
    """A pack that is nearly full may take next to nothing, whatever i-charge-max says."""
    events, settings = [(4, "load_a", -4)], {"foxbms-sof-check": check}
    run = requested(7, [(0, STANDBY), (3, NORMAL)], events, settings, rig="bms772", soc_pct=94)
    assert run.at(7)["faults"] == fault


def test_a_current_inside_the_state_of_function_does_not_trip():
    run = requested(9, [(0, STANDBY), (3, NORMAL)], [(0, "load_a", 30)], {"foxbms-sof-check": 1})
    assert run.seen("faults") == {""} and run.at(9)["current_a"] == -30


def test_in_flight_neither_standby_nor_silence_cuts_the_output():
    requests, events = (
        [(0, STANDBY), (3, NORMAL), (6, STANDBY), (7, None)],
        [(3, "load_a", 20), (10, "load_a", 0)],
    )
    run = requested(23, requests, events, {"flight-mode-enable": 1}, rig="bms772")
    assert run.seen("output", 3.4, 20) == {1} and run.at(10)["faults"] == "request-timeout"
    assert run.at(23)["output"] == 0


def test_it_never_sleeps():
    run = requested(6, [(0, STANDBY)], [(4, "console", "bms sleep")], {"t-bms-timeout": 1})
    assert "SLEEP" not in run.seen("state") and run.seen("faults") == {""}


def test_entering_the_mode_turns_the_output_off_and_leaving_it_on():
    events = [
        (1, "console", "bms set can-mode foxbms foxbms-timing-check 0"),
        (5, "console", "bms set can-mode off"),
    ]
    run = Run(6, events)
    assert [run.at(at_s)["output"] for at_s in (1, 1.5, 5, 6)] == [1, 0, 0, 1]


def test_an_unknown_value_withdraws_a_request():
    assert requested(6, [(0, STANDBY), (1, NORMAL), (1.5, 0)]).seen("line") == {"open"}


def test_a_request_does_not_turn_the_output_on_while_the_front_end_is_silent():
    run = requested(6, [(0, STANDBY), (4, NORMAL)], [(3.8, "fail", "front-end-silent")], rig="bms772")
    assert run.seen("output") == {0}


def test_nothing_closes_on_a_ring_that_has_just_broken():
    events, settings = [(5.9, "fail", "chain-broken")], {"t-ftti": 5000}
    assert requested(11, [(0, STANDBY), (6, NORMAL)], events, settings, rig="cell-chain").seen("output") == {
        0
    }


def test_a_request_to_charge_a_frozen_pack_is_a_fault():
    events = [(0, "charger", [4, 16.8])]
    run = requested(5, [(0, STANDBY), (3, CHARGE)], events, {"sensor-enable": 1}, temp_c=-5)
    assert run.seen("line") == {"open"} and run.at(2.9)["faults"] == "cell-undertemperature"


def test_an_unsaved_mode_outlives_a_watchdog_reset():
    events = [
        (1, "console", "bms set can-mode foxbms"),
        (1, "can", ["120#0008", 100, 9]),
        (4, "reset", "watchdog"),
    ]
    assert Run(9, events).seen("output", 1.5) == {0}


def test_a_charge_outlives_a_watchdog_reset_of_the_gate():
    run = requested(7, [(0, STANDBY), (3, CHARGE)], [(5, "reset", "watchdog")], rig="bms772")
    assert run.seen("output", 3.5) == {1} and run.store.phase == "charge"
