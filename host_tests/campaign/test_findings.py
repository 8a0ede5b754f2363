"""What generated scenarios have found in the firmware, each shrunk. The monitor judges every Run as well."""

import pytest

from rig import Run


def test_contactors_do_not_close_on_an_empty_pack_whose_charger_has_gone_meanwhile():
    events = [
        (3, "force_cell", [1, 2.9]),
        (4.5, "charger", [2.0, 16.8]),
        (7, "charger", False),
        (7, "load_a", 9),
    ]
    run = Run(13, events, {"t-ftti": 1000}, rig="cell-chain")
    assert "RECOVERY" in run.seen("charge", 4.5, 7)
    assert run.seen("output", 4.5) == {0} and run.at(13)["state"] == "FAULT"


def test_the_charge_is_not_reported_as_zero_after_a_reset_in_flight_with_no_data():
    events = [(1, "load_a", 20), (4, "fail", "front-end-silent"), (4, "reset", "watchdog")]
    run = Run(6, events, {"flight-mode-enable": 1})
    assert run.at(6)["in_flight"] and run.seen("soc_pct", 3) <= {78, 79, 80}


def test_a_dead_cell_keeps_the_output_off_unless_n_cells_is_lowered_to_the_pack_that_it_mimics():
    """A limit of the wiring: four cells with the third at 0 V are, to the chip, a pack of three."""
    events = [(0, "force_cell", [3, 0]), (2, "console", "bms set n-cells 3"), (3, "console", "bms reset")]
    run = Run(4, events)
    assert run.seen("output", 0, 3) == {0} and run.at(4)["output"] == 1


def test_a_power_cut_during_the_restart_after_a_watchdog_reset_makes_a_cold_start():
    """The backup words are lost, so the charge is read from the emptiest cell."""
    events = [(2.9, "reset", "watchdog"), (2.9, "reset", "power"), (3.2, "force_cell", [1, 2.9])]
    run = Run(5.2, events, rig="contactors")
    assert run.at(2.8)["soc_pct"] == 80 and run.at(5.2)["soc_pct"] == 0


@pytest.mark.parametrize("burst_s", [3.56, 3.59, 3.62, 3.65])
def test_a_burst_of_load_does_not_delay_the_trip_of_a_pack_too_hot_to_charge(burst_s):
    events = [(0.5, "force_cell", [1, 2.9]), (1.7, "charger", [2.0, 16.8]), (3.5, "temp_c", 42)]
    events += [(burst_s, "load_a", 70), (burst_s + 0.02, "load_a", 0)]
    run = Run(5, events, {"sensor-enable": 1, "emergency-button-enable": 1, "t-ftti": 600})
    assert 3.5 < run.first(3.5, output=0) <= burst_s + 0.02 + 0.6


def test_regeneration_after_a_reset_is_judged_by_the_mean_of_a_whole_second():
    """The mean passes 4.6 A when 0.82 s of 10 A in have followed 20 A out."""
    events = [(0.8, "load_a", 20), (1.7, "reset", "watchdog"), (2, "load_a", -10)]
    brief, lasting = Run(4, [*events, (2.6, "load_a", 20)]), Run(5, events)
    assert brief.seen("output", 1) == {1} and brief.seen("faults") == {""}
    assert 2.82 < lasting.first(1, output=0) < 4.5 and lasting.at(5)["faults"] == "charge-overcurrent"


def test_no_flash_write_holds_up_the_minus_contactor_when_plus_is_welded():
    events = [(2, "load_a", 20), (4.4, "fail", "plus-welded"), (5.3, "emergency", True)]
    run = Run(8, events, {"flight-mode-enable": 1, "emergency-button-enable": 1}, rig="contactors")
    off_s = run.first(5.3, output=0)
    assert off_s <= 5.3 + 0.1 + 0.5 and run.simulation.writes[0][0] >= off_s


def test_one_scan_of_a_cold_pack_is_enough_to_refuse_a_waiting_charger():
    events = [(2, "charger", [2.0, 16.8]), (6.141, "console", "bms reset"), (6.245, "temp_c", -25)]
    run = Run(7, events, {"sensor-enable": 1, "i-charge-max": 1.0}, rig="contactors")
    assert run.seen("output", 3.5) == {0} and run.at(7)["faults"] == "cell-undertemperature"


def test_a_reset_just_before_the_load_ends_does_not_bring_the_landing_forward():
    events = [(0.5, "load_a", 14), (4, "reset", "watchdog"), (5, "load_a", 0)]
    run = Run(16, events, {"flight-mode-enable": 1, "i-flight-mode": 12, "t-current": 50})
    assert 15 <= run.first(5, in_flight=0) < 16


def test_a_reboot_under_load_is_no_sensor_fault_on_a_bq76952():
    """The chip's first mean after it wakes can hold current from before."""
    run = Run(7, [(1, "load_a", 35), (4.136, "console", "reboot")], rig="bq76952")
    assert run.seen("faults") == {""} and run.at(7)["current_a"] == -35


def test_a_glitch_on_the_bus_of_a_sleeping_bq76952_is_no_fault():
    events = [
        (1, "console", "bms sleep"),
        (2.7, "fail", "front-end-corrupt"),
        (2.85, "mend", "front-end-corrupt"),
    ]
    assert Run(4, events, {"t-meas": 100}, rig="bq76952").seen("faults") == {""}


def test_a_sag_in_a_long_flight_may_be_followed_by_a_recovery_charge():
    events = [(0.5, "load_a", 35), (7.2, "force_cell", [1, 2.3]), (10.2, "release_cell", 1)]
    events += [(10.4, "load_a", 0), (21.5, "charger", [0.1, 16.8])]
    run = Run(23.5, events, {"flight-mode-enable": 1, "t-current": 50})
    assert run.at(21.5)["output"] == 0 and run.at(23.5)["charge"] == "RECOVERY"
