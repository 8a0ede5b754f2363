"""The contactor switch. Steps and times are those of foxBMS 1.6.8."""

import pytest

from boards.sim.clock import CLOCK
from rig import Run

PLUS, PRECHARGE, MINUS = 1, 2, 4


def contactors(duration_s, events=(), settings=None, **pack):
    """Also gives `moves`: (seconds, closed contactors) for each change, from the circuit."""
    moves = []

    def watch(simulation):
        bank = simulation.hardware.contactors
        settle = bank.settle

        def watched(failures):
            before = bank.closed
            settle(failures)
            if bank.closed != before:
                moves.append((CLOCK.us / 1e6, bank.closed))

        bank.settle = watched

    run = Run(duration_s, [(0, "call", watch), *events], settings, rig="contactors", **pack)
    run.moves = moves
    return run


def test_the_main_line_closes_by_itself_through_precharge():
    run = contactors(4)
    (start_s, _), *_ = run.moves
    assert [closed for _, closed in run.moves] == [MINUS, MINUS | PRECHARGE, 7, MINUS | PLUS]
    assert [at_s - start_s for at_s, _ in run.moves] == pytest.approx([0, 0.5, 1.5, 2.5], abs=0.06)
    assert run.hardware.contactors.worst_gap_v < 1 and run.seen("faults") == {""}


@pytest.mark.parametrize(("amps", "stays"), [(20, MINUS), (0, PLUS), (-3, PLUS)])
def test_plus_opens_first_on_discharge_and_minus_otherwise(amps, stays):
    run = contactors(8, [(4, "load_a", amps), (5, "force_cell", [1, 2.8])])
    (first_s, first), (second_s, second) = run.moves[4:]
    assert (first, second) == (stays, 0) and second_s - first_s == pytest.approx(0.5, abs=0.06)
    assert first_s == pytest.approx(run.first(5, output=0), abs=0.001) and first_s <= 6


def test_a_peak_opens_a_contactor_within_10_ms():
    assert 4 < contactors(5, [(4, "load_a", 250)]).first(4, output=0) <= 4.01


def test_closing_waits_five_seconds_after_an_opening():
    events = [(4, "load_a", 250), (4.2, "load_a", 0), (5.5, "console", "bms reset")]
    run = contactors(12, events)
    assert run.moves[6][1] == MINUS and 8.9 <= run.moves[6][0] <= 9.1 and run.at(12)["line"] == "main"


def test_the_third_failed_precharge_is_a_fault_and_plus_never_closes():
    run = contactors(19, [(0, "fail", "precharge-stuck")])
    assert [closed for _, closed in run.moves].count(MINUS | PRECHARGE) == 3
    assert not any(closed & PLUS for _, closed in run.moves)
    assert run.first(faults="precharge") == pytest.approx(run.moves[0][0] + 3 * 5 + 2, abs=0.2)
    assert run.lines(r"^precharge: the load is at 0\.0 V of 16\.1 V")


def test_a_precharge_that_works_at_the_second_try_is_no_fault():
    run = contactors(10, [(0, "fail", "precharge-stuck"), (5.6, "mend", "precharge-stuck")])
    assert run.at(10)["line"] == "main" and run.seen("faults") == {""}


def test_precharge_waits_for_the_current_too():
    """A charger 1.7 V above the pack is inside the margin, but drives 17 mA through 100 ohm."""
    events = [(0, "charger", [4, 17.8])]
    closed_s = [
        contactors(7, events, {"v-precharge-margin": 2000, "i-precharge": ma}).first(output=1)
        for ma in (100, 10)
    ]
    assert closed_s[0] < 2.5 < 5 < closed_s[1]


def test_a_fault_during_precharge_opens_everything():
    run = contactors(4, [(1, "force_cell", [2, 4.4])])
    assert run.seen("output") == {0} and run.moves[-1][1] == 0


@pytest.mark.parametrize(("volts", "line"), [(16.8, "main"), (25, "open")])
def test_a_charger_may_hold_the_line_up_to_a_full_pack(volts, line):
    run = contactors(19, [(0, "charger", [4, volts])], soc_pct=30)
    assert run.at(19)["line"] == line


def test_a_charge_goes_on_after_its_rest():
    settings = {"t-charge-relax": 5, "t-cb-delay": 1}
    events = [(4, "charger", [4, 16.8]), (8, "force_cell", [1, 4.225]), (10, "release_cell", 1)]
    run = contactors(24, events, settings, soc_pct=70)
    assert run.at(11)["charge"] == "RELAXATION" and run.at(11)["line"] == "open"
    assert run.seen("state", 6) == {"CHARGE"} and run.at(24)["current_a"] > 1


def test_a_welded_contactor_is_named_and_the_other_one_breaks_the_circuit():
    events = [(3.5, "load_a", 20), (4, "fail", "plus-welded"), (4, "force_cell", [1, 2.8])]
    run = contactors(13, [*events, (6, "release_cell", 1), (7, "console", "bms reset")])
    assert run.lines("^switch: ") and run.lines("the cause remains: switch")
    assert run.seen("output", 5.5) == {0}


def test_a_welded_contactor_is_found_at_rest():
    run = contactors(8, [(4, "fail", "plus-welded"), (4, "force_cell", [1, 2.8])])
    assert run.lines("^switch: the main plus contactor is welded")


def test_a_contactor_that_does_not_close_is_named():
    run = contactors(3, [(0, "fail", "switch-stuck")])
    assert run.lines("^switch: the main minus contactor does not close") and run.seen("line") == {"open"}


def test_an_open_interlock_opens_the_line_until_it_is_mended_and_reset():
    events = [(4, "fail", "interlock-open"), (5, "console", "bms reset"), (6, "mend", "interlock-open")]
    run = contactors(13, [*events, (7, "console", "bms reset")])
    assert 4.1 <= run.first(4, output=0) <= 4.25 and run.at(6.9)["faults"] == "interlock"
    assert run.lines("the cause remains: interlock") and run.at(13)["output"] == 1


def test_nothing_closes_while_the_interlock_is_open():
    assert contactors(3, [(0, "fail", "interlock-open")]).moves == []


def test_a_brief_break_of_the_interlock_is_ignored():
    run = contactors(5, [(4, "fail", "interlock-open"), (4.06, "mend", "interlock-open")])
    assert run.seen("faults") == {""}


def test_in_flight_the_interlock_is_only_reported():
    events = [(3, "load_a", 20), (5, "fail", "interlock-open")]
    run = contactors(7, events, {"flight-mode-enable": 1})
    assert run.seen("output", 3) == {1} and run.at(7)["faults"] == "interlock"


def test_a_reset_drops_the_contactors_and_they_close_through_precharge_again():
    run = contactors(9, [(3, "load_a", 20), (5, "reset", "watchdog")], {"flight-mode-enable": 1})
    assert run.at(4.9)["in_flight"] == 1 and run.first(4, output=0) == 5
    assert "precharge" in run.seen("line", 5) and run.at(6)["in_flight"] == 0 and run.at(9)["output"] == 1
    assert run.hardware.contactors.worst_gap_v < 1


def test_deep_sleep_leaves_no_coil_powered():
    run = contactors(9, [(4, "console", "bms sleep"), (5, "console", "bms deepsleep")], soc_pct=30)
    assert run.at(9)["state"] == "DEEP_SLEEP" and [closed for _, closed in run.moves[4:]] == [PLUS, 0]


def test_plus_does_not_close_on_a_reading_from_before_the_front_end_went_silent():
    run = contactors(4, [(1.7, "fail", "front-end-silent"), (1.71, "fail", "precharge-stuck")])
    assert run.seen("output") == {0}


def test_no_margin_lets_an_empty_capacitor_pass():
    run = contactors(5, [(0, "fail", "precharge-stuck")], {"v-precharge-margin": 20000, "i-precharge": 5000})
    assert run.seen("output") == {0}
