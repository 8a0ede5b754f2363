"""The weaknesses W1 to W15 of NXP's BMS772 firmware, each provoked on the whole simulated firmware."""

import pytest

from rig import Run

SLOW = {"t-current": 100}
FLIGHT = SLOW | {"flight-mode-enable": 1}
SMALL = SLOW | {"a-factory": 0.2, "i-charge-full": 20, "t-cb-delay": 5, "t-charge-relax": 10}


def typed(at_s, line):
    return (at_s, "console", line)


def number(run, name, from_s=0):
    """The first answer to `bms get` from then on."""
    return float(run.lines(f"^{name} = ", from_s)[0].split()[2])


@pytest.mark.parametrize(("temp_c", "fault"), [(-15, "cell-undertemperature"), (44, "cell-overtemperature")])
def test_w1_a_pack_that_may_discharge_is_still_too_cold_or_hot_to_charge(temp_c, fault):
    events = [(2, "load_a", 2), (5, "load_a", 0), (5, "charger", [2, 16.8])]
    run = Run(8, events, SLOW | {"sensor-enable": 1}, temp_c=temp_c)
    assert run.seen("output", 2, 5) == {1}
    assert run.seen("output", 6) == {0} and run.at(8)["faults"] == fault


def test_w2_undervoltage_runs_no_timer_in_flight():
    events = [(2, "load_a", 20), (5, "force_cell", [2, 2.8]), (30, "load_a", 0)]
    run = Run(55, events, FLIGHT | {"t-fault-timeout": 5})
    assert run.at(6)["faults"] == "cell-undervoltage"
    assert run.seen("output", 2, 40) == {1}
    off_s = run.first(40, output=0)
    assert off_s < 42 and run.first(state="DEEP_SLEEP") == pytest.approx(off_s + 5, abs=0.3)


@pytest.mark.parametrize("amps", [201, 299, 350, 500])
def test_w3_the_default_peak_limit_trips_beyond_the_range_too(amps):
    run = Run(2.5, [(2, "load_a", amps)])
    assert 2 <= run.first(1.9, output=0) <= 2.01
    assert run.at(2.5)["faults"] == "peak-overcurrent"


def test_w4_a_cell_at_the_charge_target_is_no_fault():
    run = Run(6, [(2, "force_cell", [1, 4.2])], SLOW)
    assert run.seen("faults") == {""} and run.seen("output", 2) == {1}


def test_w4_a_nearly_full_pack_ends_the_round_from_charge_start():
    run = Run(60, [(2, "charger", [0.2, 17.0])], SMALL | {"t-cb-delay": 120}, capacity_ah=0.2, soc_pct=99)
    assert run.seen("faults") == {""}
    assert run.first(charge="RELAXATION") < (run.first(charge="CHARGE_CB") or 60)


def empty(duration_s, events=(), settings=None, volts=2.8):
    events = [(2, "force_cell", [1, volts]), (5, "charger", [1, 16.8]), *events]
    return Run(duration_s, events, SLOW | (settings or {}), soc_pct=10)


def test_w5_a_charger_recovers_an_empty_pack_with_no_button():
    run = empty(20, [(10, "release_cell", 1)])
    assert (run.at(4)["output"], run.at(4)["faults"]) == (0, "cell-undervoltage")
    assert run.at(9)["current_a"] == pytest.approx(1)
    assert (run.at(20)["state"], run.at(20)["faults"], run.at(20)["output"]) == ("CHARGE", "", 1)


def test_w5_a_cell_below_the_floor_is_not_recharged():
    assert empty(15, volts=2.4).seen("output", 3) == {0}


def test_w5_recovery_stops_for_good_if_the_cell_does_not_rise():
    run = empty(80)
    assert run.at(60)["output"] == 1 and run.seen("output", 68) == {0}


@pytest.mark.parametrize("at_s", [9, 9.08, 9.16])
def test_w5_a_heavy_load_during_recovery_is_not_a_take_off(at_s):
    run = empty(13, [(at_s, "charger", False), (at_s, "load_a", 40)], FLIGHT)
    assert run.at(8.9)["charge"] == "RECOVERY"
    assert run.seen("output", at_s + 1) == {0} and run.seen("in_flight") == {0}


@pytest.mark.parametrize(("failure", "fault"), [("front-end-silent", "front-end"), ("ntc-open", "sensor")])
def test_w6_blind_means_disconnected(failure, fault):
    run = Run(5, [(3, "fail", failure)], SLOW | {"sensor-enable": 1})
    assert run.at(3)["output"] == 1 and run.seen("output", 4) == {0} and run.at(5)["faults"] == fault


def test_w6_a_chip_silent_from_the_start_is_a_fault_and_the_console_works():
    run = Run(8, [(0, "fail", "front-end-silent"), typed(6, "bms faults")], SLOW)
    assert run.seen("output") == {0} and run.lines("^front-end: ", 6)


def test_w6_the_gate_is_verified_after_opening():
    run = Run(7, [(2, "load_a", 2), (3, "fail", "switch-stuck"), (3, "board_temp_c", 70)], SLOW)
    assert run.at(6)["faults"] == "board-overtemperature switch"


def test_w7_a_glitch_neither_faults_nor_ends_a_charge():
    events = [(2, "charger", [2, 16.8])]
    for at_s in (6, 7.06, 8.12, 9.18):
        events += [(at_s, "force_cell", [1, 4.4]), (at_s + 0.2, "release_cell", 1)]
    run = Run(11, events, SLOW, soc_pct=50)
    assert run.seen("faults") == {""} and run.seen("charge", 5) == {"CHARGE_START"}


def test_w7_regeneration_with_a_fault_pending_does_not_cut_the_power():
    events = [(2, "load_a", 20), (5, "board_temp_c", 60), (8, "load_a", -2), (11, "load_a", 20)]
    run = Run(25, events, FLIGHT)
    assert run.at(7)["faults"] and run.seen("output", 2) == run.seen("in_flight", 4) == {1}


def test_w7_the_emergency_stop_works_in_flight_after_a_restart():
    events = [(2, "load_a", 20), (5, "reset", "watchdog"), (7, "emergency", True)]
    run = Run(8, events, FLIGHT | {"emergency-button-enable": 1})
    assert run.at(6.9)["in_flight"] == 1 and 7 <= run.first(2, output=0) <= 7.1


def test_w8_the_cause_can_be_asked_for_and_outlives_the_power():
    events = [(3, "force_cell", [3, 4.35]), typed(5, "bms faults"), (6, "release_cell", 3)]
    run = Run(11, [*events, (7, "reset", "power"), typed(10, "bms log")], SLOW)
    cause = r"cell-overvoltage: cell 3 at 4\.3[45]\d V, limit 4\.230 V, at 3\.\d s"
    assert run.lines(cause, 5, 6) and run.lines(cause, 10)


def test_w8_a_fault_in_flight_reaches_the_log_through_a_watchdog_reset():
    events = [(2, "load_a", 20), (5, "board_temp_c", 60), (7, "board_temp_c", 25), (8, "reset", "watchdog")]
    run = Run(27, [*events, (10, "load_a", 0), (24, "reset", "power"), typed(26, "bms log")], FLIGHT)
    assert run.lines("board-overtemperature", 26)


@pytest.mark.parametrize(
    ("cause", "cure", "flags"),
    [
        (("load_a", 70), ("load_a", 0), 4),
        (("board_temp_c", 60), ("board_temp_c", 25), 2),
        (("force_cell", [2, 4.4]), ("release_cell", 2), 0),
    ],
)
def test_w9_flags_name_the_present_trouble_and_clear(cause, cure, flags):
    events = [(2, *cause), typed(6, "bms get s-flags"), (7, *cure), typed(8, "bms reset")]
    run = Run(11, [*events, typed(10, "bms get s-flags")], SLOW)
    assert run.at(6)["state"] == "FAULT"
    assert (number(run, "s-flags"), number(run, "s-flags", 10)) == (flags, 0)


def test_w10_unreadable_settings_neither_become_defaults_nor_are_overwritten():
    before = {}
    events = [
        (2, "fail", "settings-corrupt"),
        (3, "call", lambda sim: before.update(sim.hardware.disk.files)),
    ]
    run = Run(12, [*events, typed(4, "bms load"), (6, "reset", "power")], SLOW)
    assert run.lines("^Failed", 4, 5) and run.seen("output", 6.1) == {0}
    assert "configuration" in run.at(12)["faults"]
    assert before and before.items() <= run.files.items()


def test_w10_loaded_limits_reach_the_chip_that_watches_in_sleep():
    events = [typed(2, "bms set v-cell-uv 2.5"), typed(3, "bms load"), typed(4, "bms sleep")]
    run = Run(10, [*events, (7, "force_cell", [1, 2.8])], SLOW)
    assert run.at(7)["state"] == "SLEEP" and run.seen("output", 9) == {0}


def test_w10_counters_are_saved_without_being_asked():
    events = [(2, "charger", [2, 16.8]), (15, "charger", False), (25, "reset", "power")]
    assert Run(27, events, SMALL, soc_pct=50).store["n-charges"] == 1


def test_w11_a_watchdog_reset_under_load_keeps_the_charge():
    run = Run(14, [(2, "load_a", 50), (8, "reset", "watchdog")], SLOW)
    assert run.at(14)["soc_pct"] == pytest.approx(run.at(14)["soc_true_pct"], abs=2)


def test_w11_a_shallow_charge_teaches_no_capacity():
    run = Run(300, [(2, "charger", [0.4, 16.8])], SMALL, capacity_ah=0.1, soc_pct=92)
    assert run.at(300)["charge"] == "CHARGE_COMPLETE" and run.store["a-full"] == pytest.approx(0.2)


def test_w11_the_boards_own_draw_is_not_stored_charge():
    """e-used sums the charge that the gauge is given, without the gauge's corrections from the voltage."""
    run = Run(184, [(3, "charger", [0.1, 16.8])], SLOW, soc_pct=50)
    assert -run.store["e-used"] / run.store["v-batt"] == pytest.approx(0.005, abs=0.0003)


def test_w11_a_small_offset_on_the_flat_lifepo4_curve_does_not_move_the_charge():
    def offset(sim):
        for cell in sim.hardware.circuit.cells:
            cell.forced_v = cell.volts(0) + 0.015

    settings = SLOW | {"battery-type": 1, "t-bms-timeout": 5}
    run = Run(330, [(4, "call", offset)], settings, chemistry="lifepo4", soc_pct=55)
    assert run.lines("OCV mode") and run.at(330)["soc_pct"] == pytest.approx(run.at(3)["soc_pct"], abs=3)


def test_w12_a_weak_cell_brings_few_top_ups_and_one_count():
    events = [(0, "force_cell", [1, 3.9]), (2, "charger", [0.4, 16.8])]
    for at_s in range(8, 300, 6):  # cell 2 reaches the target in every round, and then falls back
        events += [(at_s, "force_cell", [2, 4.225]), (at_s + 1, "force_cell", [2, 3.9])]
    events += [(0, "force_cell", [cell, 3.9]) for cell in (2, 3, 4)]
    run = Run(300, events, SMALL | {"t-charge-relax": 3}, soc_pct=60)
    assert len(run.lines("RELAXATION mode")) > 5
    assert run.seen("charge", 200) == {"CHARGE_COMPLETE"}
    assert (run.store["n-charges"], run.store["n-charges-full"]) == (1, 1)


def test_w12_time_to_full_is_zero_when_idle():
    assert number(Run(4, [typed(3, "bms get t-full")], SLOW), "t-full") == 0


@pytest.mark.soak
def test_w12_energy_counts_beyond_500_wh():
    settings = SLOW | {"i-max": 150, "i-out-max": 150, "a-factory": 100}
    events = [(2, "load_a", 140), *((0, "force_cell", [cell, 4.0]) for cell in range(1, 7))]
    run = Run(602, events, settings, cells=6, capacity_ah=100)
    assert run.store["e-used"] == pytest.approx(140 * 24 * 600 / 3600, rel=0.01)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("bms set v-cell-ov 2.9", "v-cell-uv.*must be below v-cell-ov"),
        ("bms set v-storage 2.9", "v-cell-uv.*must be below v-storage"),
        ("bms set i-out-max 61", "i-out-max.*must not exceed i-max"),
        ("bms set v-cell-uv 3,3", "3,3"),
        ("bms sleepx", "unknown command"),
    ],
)
def test_w13_a_doubtful_command_is_refused_with_the_reason(line, reason):
    run = Run(3, [typed(2, line)], SLOW)
    assert run.lines("^Failed.*" + reason) and run.at(3)["state"] == "NORMAL"
    assert [run.store[name] for name in ("v-cell-ov", "v-storage", "i-out-max", "v-cell-uv")] == [
        4.2,
        3.8,
        60,
        3,
    ]


def test_w13_sodium_ion_is_stored_above_its_undervoltage_limit():
    store = Run(3, [typed(2, "bms set battery-type 4")], SLOW).store
    assert store["battery-type"] == 4 and store["v-storage"] > store["v-cell-uv"] + 0.1


@pytest.mark.parametrize("fitted", [0, 1])
def test_w14_a_pack_without_a_thermistor_is_warned_of(fitted):
    run = Run(2, [], SLOW | {"sensor-enable": fitted})
    assert bool(run.lines("WARNING: no pack temperature protection")) != fitted


def test_w14_reports_go_on_through_relaxation():
    events = [(2, "charger", [1, 16.8]), (6, "force_cell", [1, 4.225]), typed(7, "bms show v-batt 1")]
    run = Run(18, events, SLOW, soc_pct=60)
    assert run.seen("charge", 8) == {"RELAXATION"} and len(run.lines("^v-batt:", 8)) == 10


@pytest.mark.parametrize("hours", [1, *(pytest.param(each, marks=pytest.mark.soak) for each in (2, 72))])
def test_w15_a_shelved_pack_with_a_small_drain_shuts_down_on_time(hours):
    settings = SLOW | {"t-bms-timeout": 5, "t-sleep-timeout": hours, "self-discharge-enable": 0}
    settings |= {"i-sleep-oc": 255, "a-factory": 40}
    # The drain stays below i-sleep-oc, and fills the counter of a chip that nobody reads.
    run = Run(3600 * hours + 30, [(2, "load_a", 0.2)], settings, capacity_ah=40)
    off_s = run.first(2, output=0)
    assert off_s == pytest.approx(run.first(state="SLEEP") + 3600 * hours, abs=3)
    end = run.rows[-1]
    assert end["state"] == "DEEP_SLEEP" and run.seen("faults") == {""}
    assert end["soc_pct"] == pytest.approx(end["soc_true_pct"], abs=3)
