"""The whole firmware on a BQ76952, whose switch has a MOSFET for each direction."""

import pytest

from boards.sim.peripherals import Reset
from rig import Run

RIG = {"rig": "bq76952"}


def test_a_frozen_pack_refuses_a_charger_and_still_gives_current():
    events = [(2, "charger", [2, 16.8]), (5, "charger", False), (5, "load_a", 10)]
    run = Run(8, events, {"sensor-enable": 1}, temp_c=-5, **RIG)
    assert run.at(4)["faults"] == "cell-undertemperature" and run.seen("current_a", 4, 5) == {0}
    assert run.seen("output", 1) == {1} and run.seen("current_a", 6) == {-10}


def test_a_restart_in_flight_leaves_regeneration_its_way_into_a_pack_with_a_fault():
    events = [(1.5, "load_a", 20), (3, "force_cell", [2, 2.9]), (4.5, "reset", "watchdog"), (6, "load_a", -3)]
    run = Run(7.5, events, {"vehicle": "multirotor"}, **RIG)
    assert run.at(7)["faults"] == "cell-undervoltage" and run.at(7)["in_flight"] == 1
    assert run.seen("output", 1.5) == {1} and run.at(7.5)["current_a"] > 2.9


def test_a_restart_leaves_the_charge_of_an_overfull_pack_blocked():
    events = [(1.5, "force_cell", [2, 4.25]), (3, "reset", "watchdog"), (3, "charger", [2, 17.5])]
    run = Run(5, events, **RIG)
    assert run.seen("output", 1.5) == {1} and run.seen("current_a") == {0}
    assert run.at(5)["faults"] == "cell-overvoltage" and run.store.output.discharge_only


def test_a_lower_peak_limit_holds_before_it_has_reached_the_chip():
    run = Run(5, [(2, "console", "bms set i-peak-max 70"), (4, "load_a", 80)], **RIG)
    assert run.lines("keeps its own trip levels") and run.seen("output", 1, 4) == {1}
    assert 4 < run.first(4, output=0) < 4.3 and run.at(5)["faults"] == "peak-overcurrent"


def test_a_short_circuit_is_cut_by_the_chip_and_needs_a_reset():
    run = Run(10, [(2, "load_a", 900), (3, "load_a", 0), (8, "console", "bms reset")], **RIG)
    assert run.first(2, output=0) == 2 and run.seen("output", 2.001, 8) == {0}
    assert run.at(7)["faults"] == "short-circuit" and run.at(10)["output"] == 1


def test_an_output_that_cannot_be_reached_is_called_live_and_goes_off_when_it_can():
    events = [(1.5, "load_a", 5), (2, "fail", "front-end-silent"), (4, "mend", "front-end-silent")]
    run = Run(7, [*events, (5.5, "console", "bms reset")], **RIG)
    assert run.at(3.9)["faults"] == "front-end switch" and run.lines("output may still be on", 2, 3.5)
    assert run.seen("output", 1.5, 4) == {1} and run.seen("line", 4.2, 5.5) == {"open"}
    assert run.at(7)["faults"] == "" and run.at(7)["output"] == 1


def test_an_open_sense_wire_is_a_sensor_fault():
    def lift(simulation):
        simulation.hardware.monitor.adc.open_wire = 5

    run = Run(6, [(2, "call", lift)], cells=10, **RIG)
    assert run.at(4)["faults"] == "sensor" and run.seen("line", 4) == {"open"} and run.lines("^sensor.* 5")
    assert "cell-overvoltage" in run.at(6)["faults"]  # the chip's own trip takes the rising input for a cell


def test_the_load_is_charged_through_the_resistor_first():
    run = Run(2, cells=12, load_capacitor_uf=470, **RIG)
    assert run.first(line="precharge") < run.first(line="main") and run.seen("faults") == {""}
    assert run.at(2)["output"] == 1


def test_pulses_between_the_looks_of_a_sleeping_pack_are_counted():
    """Six pulses of 2 A for 0.1 s, which is too little charge to wake the gauge."""
    pulses = [(4.2 + n + 0.1 * off, "load_a", 2 * (1 - off)) for n in range(6) for off in (0, 1)]
    run = Run(12, [(2, "console", "bms sleep"), *pulses], **RIG)
    assert run.seen("state", 3) == {"SLEEP"}
    assert run.store.scan.flowed_ma_ms == pytest.approx(-6 * 2000 * 100, rel=0.03)


def test_a_charger_that_stays_on_a_full_pack_is_counted_once():
    """With the output on it cannot be seen, so the pack goes to sleep, and then takes a little more."""
    settings = {"t-cb-delay": 1, "t-charge-relax": 1, "t-bms-timeout": 2, "i-charge-full": 1000}
    run = Run(20, [(1, "charger", [0.5, 16.8])], settings, soc_pct=99.5, **RIG)
    assert len(run.lines("^CHARGE_COMPLETE")) == 2 and run.lines("^SLEEP")
    assert (run.store["n-charges"], run.store["n-charges-full"]) == (1, 1)


def test_a_charger_at_exactly_the_limit_does_not_trip():
    for amps in (4.6, 4.61, 4.62):  # one count is 25 mA
        assert Run(5, [(1, "charger", [amps, 16.8])], {"i-charge-max": amps}, **RIG).seen("faults") == {""}


def pulses(width_s):
    """Of 150 A, at 16 phases of the chip's 250 ms, with 1.2 s or more of rest between them."""
    starts = [2 + (1.75 + 1 / 64) * count for count in range(16)]
    return [event for at_s in starts for event in ((at_s, "load_a", 150), (at_s + width_s, "load_a", 0))]


@pytest.mark.parametrize("settings", [{}, {"t-ftti": 3000}, {"t-meas": 100}], ids=str)
def test_pulses_whose_mean_is_just_inside_the_limit_never_trip(settings):
    run = Run(31, pulses(0.39), settings, capacity_ah=20, **RIG)  # 58.5 A in a second, and 60 are allowed
    assert run.seen("faults") == {""} and run.seen("output", 1.5) == {1}


@pytest.mark.parametrize("at_s", [2, 2.06, 2.12, 2.19])
def test_a_pulse_whose_mean_is_just_beyond_the_limit_trips(at_s):
    run = Run(5, [(at_s, "load_a", 150), (at_s + 0.41, "load_a", 0)], capacity_ah=20, **RIG)  # 61.5 A
    assert run.at(5)["faults"] == "discharge-overcurrent"


def test_a_peak_below_the_chips_level_stays_cut_through_a_restart_just_after_it():
    def restart_3_ms_after_the_cut(simulation):
        looks_since_cut.extend([True] * (not simulation.hardware.circuit.on))
        if len(looks_since_cut) == 3:
            raise Reset

    looks_since_cut = []
    events = [(2, "console", "bms set i-peak-max 70"), (2.5, "load_a", 20), (4, "load_a", 80)]
    events += [(4 + ms / 1000, "call", restart_3_ms_after_the_cut) for ms in range(400)]
    run = Run(7, [*events, (5, "load_a", 0)], {"flight-mode-enable": 1}, **RIG)
    assert run.at(4)["in_flight"] == 1 and run.first(4, state="STOPPED") < 4.4
    assert run.seen("output", 4.3) == {0} and run.at(7)["faults"] == "peak-overcurrent"
