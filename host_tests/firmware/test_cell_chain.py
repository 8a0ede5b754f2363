"""The whole firmware on a ring of modules."""

import re

import pytest

from bms.base.errors import Refused
from bms.protocols import cell_chain as protocol
from places import ROOT
from rig import Run

CONTACTORS_S = 0.03
# The cells, and when the output is on at the latest.
SIZES = [(4, 3), (16, 4), (96, 13)]


def shortest_s(cells):
    return protocol.shortest_ftti_ms(cells) / 1000


def chain(duration_s, events=(), cells=4, settings=None, **pack):
    """With the shortest t-ftti that is accepted, unless settings give another."""
    given = {"t-ftti": protocol.shortest_ftti_ms(cells), "v-min": 1, "v-max": 5 * cells, "can-mode": "off"}
    return Run(duration_s, events, given | (settings or {}), cells=cells, rig="cell-chain", **pack)


def on_ring(change):
    return lambda simulation: change(simulation.hardware.monitor)


def flying(at_s):
    return [(at_s - 1, "console", "bms set flight-mode-enable 1"), (at_s, "load_a", 30)]


@pytest.mark.parametrize(("cells", "on_s"), [(1, 3), *SIZES])
def test_every_cell_is_read_in_its_place_with_its_own_calibration(cells, on_s):
    run = chain(on_s, cells=cells, soc_pct=[20 + cell * 37 % 70 for cell in range(cells)])
    assert run.at(on_s)["output"] == 1 and run.seen("faults") == {""}
    # Half a step of the converter, which is 14 mV at 4.1 V.
    assert run.store.sample.cells_mv == pytest.approx([v * 1000 for v in run.hardware.circuit.cells_v], abs=8)
    assert not run.lines("failed")


@pytest.mark.soak
def test_255_cells_start_and_trip_in_time():
    run = chain(43, [(27, "force_cell", [255, 2.9])], cells=255)
    assert run.at(27)["output"] == 1 and run.seen("faults", 0, 27) == {""}
    assert run.first(27, output=0) <= 27 + shortest_s(255) - CONTACTORS_S
    assert run.lines("cell-undervoltage: cell 255 at 2.")


def lose_one_answer_of_the_top_cell(ring):
    def lose(message):
        if message.startswith(b"A00u") and int(message[4:7], 16) < 300:
            ring.nodes[1].tamper = None
            return b""
        return message

    ring.nodes[1].tamper = lose


@pytest.mark.parametrize(
    ("cells", "on_s", "phase"), [(*size, n / 4) for size in SIZES[:2] for n in range(4)] + [(*SIZES[2], 0)]
)
def test_the_farthest_cell_trips_within_t_ftti_though_an_answer_is_lost(cells, on_s, phase):
    at_s = on_s + phase * protocol.sweep_ms(cells) / 1000
    events = [(at_s, "force_cell", [cells, 4.28]), (at_s, "call", on_ring(lose_one_answer_of_the_top_cell))]
    run = chain(at_s + shortest_s(cells) + 0.2, events, cells)
    assert run.at(at_s)["output"] == 1 and run.hardware.monitor.nodes[1].tamper is None
    assert run.first(at_s, output=0) <= at_s + shortest_s(cells) - CONTACTORS_S
    assert run.lines(f"cell-overvoltage: cell {cells} at 4.2")


@pytest.mark.parametrize(
    ("cells", "on_s", "failure", "ftti_s"),
    [(*size, "chain-broken", shortest_s(size[0])) for size in SIZES]
    + [(4, 3, "front-end-silent", 1), (4, 3, "front-end-corrupt", 1), (16, 4, "front-end-corrupt", 5)],
)
def test_no_data_turns_the_output_off_within_t_ftti(cells, on_s, failure, ftti_s):
    run = chain(on_s + ftti_s, [(on_s, "fail", failure)], cells, {"t-ftti": round(ftti_s * 1000)})
    assert run.at(on_s)["output"] == 1
    assert run.first(on_s, output=0) <= on_s + ftti_s - CONTACTORS_S
    assert run.seen("faults") == {"", "front-end"}


@pytest.mark.parametrize(
    ("cells", "on_s", "count"), [(1, 3, 8), (4, 3, 8), (8, 4, 8), (16, 4, 4), (96, 13, 1)]
)
def test_glitches_of_200_ms_do_not_trip(cells, on_s, count):
    gap_s = 2 * protocol.sweep_ms(cells) / 1000 + 0.413
    events = []
    for at_s in (on_s + 3 * n * gap_s for n in range(count)):
        for cell in range(1, cells + 1):
            events += [(at_s, "force_cell", [cell, 2.2]), (at_s + 0.2, "release_cell", cell)]
        events += [(at_s + gap_s, "fail", "chain-broken"), (at_s + gap_s + 0.2, "mend", "chain-broken")]
        events += [(at_s + 2 * gap_s, "temp_c", 90), (at_s + 2 * gap_s + 0.2, "temp_c", 25)]
    run = chain(on_s + 3 * count * gap_s, events, cells, {"sensor-enable": 1})
    assert run.seen("output", on_s) == {1} and run.seen("faults") == {""}


def test_garbled_answers_are_neither_believed_nor_a_trip():
    seen = set()
    events = [(0, "call", on_ring(lambda ring: setattr(ring, "corrupt_every", 10)))]
    events += [(n / 4, "call", lambda s: seen.update(s.app.store.sample.cells_mv)) for n in range(28, 120)]
    run = chain(30, events, 16, {"t-ftti": 5000})
    assert run.store.front_end.ring.parser.garbled > 80
    assert run.seen("output", 7) == {1} and run.seen("faults") == {""}
    assert all(abs(mv - run.at(30)["cell1_v"] * 1000) < 8 for mv in seen)


def test_a_ring_that_is_broken_from_the_start_is_a_fault_and_recovers_when_mended():
    events = [(0, "fail", "chain-broken"), (4.5, "console", "bms reset"), (5, "mend", "chain-broken")]
    run = chain(10, [*events, (7, "console", "bms reset")])
    assert run.at(4)["faults"] == "front-end" and run.lines("cause remains: front-end")
    assert run.seen("output", 0, 7) == {0} and run.at(10)["output"] == 1


def test_a_wrong_number_of_modules_keeps_the_output_off():
    for told in (3, 5):
        run = chain(3, settings={"n-cells": told, "t-ftti": 1000})
        assert run.seen("output") == {0} and run.lines(f"cell-count: 4 cells found, n-cells is {told}")


def test_a_bridged_module_does_not_leave_its_cell_unwatched():
    def bridge(ring):
        ring.nodes[0].outbox = ring.nodes[2].inbox

    run = chain(
        12, [(3, "call", on_ring(bridge))] + [(at_s, "console", "bms reset") for at_s in range(5, 12)]
    )
    assert run.seen("output", 4) == {0} and run.seen("faults", 4) == {"front-end"}


def test_a_module_without_supply_breaks_the_ring():
    run = chain(4, [(3, "force_cell", [2, 0.5])])
    assert run.at(4)["faults"] == "front-end"


def test_modules_slower_than_the_timing_allows_give_no_data():
    def slow_down(ring):
        for node in ring.nodes:
            node.turn_us = 15_000

    run = chain(12, [(4, "call", on_ring(slow_down))], 16)
    assert run.at(4)["output"] == 1 and run.at(12)["output"] == 0 and run.lines("front-end: .* too slow")


def test_an_exchanged_module_of_12_bits_is_read_by_its_own_calibration():
    def exchange(ring):
        node = ring.nodes[0]
        node.reference_v, node.steps = 2.048, 4096
        node.program.hear(protocol.pack_write(1, protocol.CALIBRATION, 41943))

    run = chain(5, [(3, "call", on_ring(exchange))])
    assert run.store.sample.cells_mv[3] == pytest.approx(run.at(5)["cell4_v"] * 1000, abs=1.5)


def test_an_unprompted_alarm_from_beyond_a_break_is_logged_once():
    run = chain(14, [(3, "fail", "chain-broken"), (3, "force_cell", [1, 4.4]), (13, "console", "bms log")])
    assert len(run.lines("the module of cell 1 sends its high alarm", 5.2, 5.5)) == 1
    assert len(run.lines("sends its")) == 2


@pytest.mark.parametrize(
    ("constant", "fault"), [("high-alarm 3.9", "cell-overvoltage"), ("low-alarm 4", "cell-undervoltage")]
)
def test_a_modules_own_alarm_trips(constant, fault):
    run = chain(5, [(3, "console", "bms module 2 " + constant)], soc_pct=75)
    assert run.at(5)["output"] == 0 and run.lines(f"{fault}: cell 2 is .* its module's")


def test_modules_bleed_by_themselves_down_to_their_threshold_while_the_firmware_is_stopped():
    events = [(3, "console", "bms module 2 bleed-threshold 3.95"), (4, "console", "\x03")]
    events += [(3.9, "call", lambda simulation: reported.append(simulation.app.store.bleed))]
    reported = []
    run = chain(600, events, capacity_ah=0.2, soc_pct=85)
    assert reported == [0b10]
    assert (run.at(6)["state"], run.at(6)["output"], run.at(6)["bleeding"]) == ("STOPPED", 0, "2")
    assert run.at(600)["bleeding"] == "" and 3.92 < run.at(600)["cell2_v"] < 3.96 < run.at(600)["cell1_v"]


def test_a_charge_rests_while_a_module_bleeds():
    settings = {"t-charge-relax": 1, "t-cb-delay": 1}
    events = [(3, "charger", [2, 16.8]), (8, "force_cell", [3, 4.225]), (14, "release_cell", 3)]
    run = chain(16, events, settings=settings)
    assert run.seen("charge", 9.5, 14) == {"RELAXATION"} and run.seen("bleeding", 9, 14) == {"3"}
    assert run.at(16)["charge"] == "CHARGE_CB" and run.seen("faults") == {""}


def test_the_ring_is_watched_in_sleep():
    run = chain(8, [(4, "console", "bms sleep"), (6, "force_cell", [1, 2.9])])
    assert run.at(6)["state"] == "SLEEP" and run.first(6, output=0) <= 6 + shortest_s(4)


def test_a_broken_ring_cuts_neither_a_flight_nor_the_peak_check():
    run = chain(12, [*flying(4), (7, "fail", "chain-broken"), (11.003, "load_a", 220)])
    assert run.at(11)["faults"] == "front-end" and run.seen("output", 4, 11) == {1}
    assert run.first(11, output=0) <= 11.013 and "peak-overcurrent" in run.at(12)["faults"]


def test_the_analog_inputs_read_the_circuit():
    run = chain(6, [(3, "load_a", 42), (3, "temp_c", 38)], settings={"sensor-enable": 1})
    assert run.store["i-batt-avg"] == pytest.approx(-42, abs=0.1)
    assert run.store["c-batt"] == pytest.approx(38, abs=0.2)
    assert run.store["v-out"] == pytest.approx(run.hardware.circuit.stack_v, abs=0.1)


def test_the_sensors_scale_and_zero_are_settings():
    change = "bms set current-sensor-scale -10 current-sensor-zero 1600 i-charge-max 20"
    run = chain(7, [(3, "load_a", 40), (4, "console", change)])
    assert run.store["i-batt-avg"] == pytest.approx((1650 - 40 * 5 - 1600) / -10, abs=0.1)
    with pytest.raises(Refused, match="at least 1 mV/A"):
        chain(1, settings={"current-sensor-scale": 0})


def test_a_current_beyond_the_sensors_range_trips_whatever_the_limit():
    run = chain(4, [(3, "load_a", 400)], settings={"i-range-max": 900, "i-peak-max": 800})
    assert run.first(3, output=0) <= 3.01 and run.at(4)["faults"] == "peak-overcurrent"


@pytest.mark.parametrize("failure", ["ntc-open", "ntc-short", "shunt-open"])
def test_a_broken_sensor_keeps_the_output_off(failure):
    run = chain(3, [(0, "fail", failure)], settings={"sensor-enable": 1})
    assert run.seen("output") == {0} and "sensor" in run.at(3)["faults"]


def test_without_a_current_sensor_the_pack_runs_and_says_so():
    run = chain(5, [(0, "fail", "shunt-open"), (3, "load_a", 20)], settings={"current-sensor-enable": 0})
    assert run.at(5)["output"] == 1 and run.store["i-batt"] == 0 and not run.store.sample.has_current
    assert run.lines("WARNING: no current sensor")


def test_a_t_ftti_that_the_ring_cannot_meet_is_refused():
    with pytest.raises(Refused, match="t-ftti must be at least 7726 ms while n-cells is 96"):
        chain(1, cells=96, settings={"t-ftti": 7725})


def test_the_manual_has_the_timing():
    page = (ROOT / "docs/hardware/cell-chain.md").read_text()
    rows = [
        tuple(map(int, row)) for row in re.findall(r"^\| (\d+) \| (\d+) \| (\d+) \| (\d+) \|$", page, re.M)
    ]
    assert {4, 16, 96, 255} <= {row[0] for row in rows}
    for cells, *times in rows:
        assert times == [
            f(cells) for f in (protocol.sweep_ms, protocol.round_trip_ms, protocol.shortest_ftti_ms)
        ]


def test_the_console_lists_reads_and_writes_the_modules():
    typed = ["bms module all high-alarm 4.26", "bms module 13 calibration 1250.4", "bms module 13"]
    events = [(4 + n / 10, "console", line) for n, line in enumerate(typed)]
    events += [(13, "fail", "front-end-reset"), (14, "console", "bms module 2 HIGH-ALARM")]
    events += [(15, "console", "bms module"), (15, "console", "bms show v-cell 1")]
    run = chain(17, events, 16, soc_pct=50)
    assert len(run.lines(r"^succeeded! cell \d+ high-alarm = 4.260 V")) == 16
    assert run.lines(r"^cell \d") == [
        "cell 13 high-alarm = 4.260 V",
        "cell 13 low-alarm = 2.500 V",
        "cell 13 bleed-threshold = 4.180 V",
        "cell 13 calibration = 1250.4 V",
        "cell 2 high-alarm = 4.260 V",
    ]
    volts = 1250.4 / run.hardware.monitor.nodes[3].convert()
    assert run.lines(rf"^ +13 +4 +{volts:.3f} +1250.4  8$") and run.lines(rf"^v-cell13:\s+{volts:.3f} V")
    assert run.seen("faults") == {""}


def test_a_write_is_repeated_when_it_is_garbled_and_reported_when_it_fails():
    def garble_once(ring):
        def garble(message):
            if message[3:5] != b"B1":
                return message
            ring.nodes[0].tamper = None
            return message.replace(b"B1", b"B0")

        ring.nodes[0].tamper = garble

    def wear_out(ring):
        def save(record):
            raise OSError(28)

        ring.nodes[0].save = save

    events = [(3, "call", on_ring(garble_once)), (3, "console", "bms module 1 bleed-threshold 4.1")]
    events += [(4, "call", on_ring(wear_out)), (4, "console", "bms module 4 low-alarm 2.8")]
    events += [(5, "fail", "chain-broken"), (5, "console", "bms module 3 low-alarm")]
    run = chain(7, events)
    assert run.lines("succeeded! cell 1 bleed-threshold = 4.100 V") and run.seen("bleeding") == {""}
    assert run.lines("Failed: low-alarm of cell 4: the module did not store it")
    assert run.lines("Failed: low-alarm of cell 3: the module does not answer")


def test_modules_are_read_in_flight_but_not_written():
    events = [(7, "console", "bms module 1 low-alarm 3.9"), (7.2, "console", "bms module 1 low-alarm")]
    run = chain(8, flying(4) + events)
    assert run.lines("Failed: .* refused in flight") and run.lines("^cell 1 low-alarm = 2.500 V")


def test_taking_off_ends_the_writes_that_still_wait():
    run = chain(9, [*flying(5), (4.5, "console", "bms module all low-alarm 2.6")], 16)
    assert run.lines("Failed: flight began") and 0 < len(run.lines("succeeded! cell")) < 16


def test_bad_module_commands_are_refused_with_their_reason():
    refusals = {
        "0": "from 1 to 4",
        "5": "from 1 to 4",
        '""': "from 1 to 4",
        "x low-alarm": "from 1 to 4",
        "1 volume": "usage",
        "1 low-alarm 3 4": "usage",
        "1 low-alarm nan": "a number such as",
        "1 high-alarm 4200": "from 2 to 5.5 V",
        "1 calibration 0": "from 500",
        "all bleed-threshold 3.5": "below v-storage",
    }
    events = [(2 + n / 2, "console", "bms module " + words) for n, words in enumerate(refusals)]
    run = chain(7, [(0, "console", "bms module"), *events])
    reasons = ["does not answer", *refusals.values()]
    assert all(reason in line for reason, line in zip(reasons, run.lines("^Failed"), strict=True))
    assert Run(2, [(1, "console", "bms module")]).lines("Failed: this board has no cell modules")


def test_a_break_at_the_wrap_of_the_tick_counter_trips_in_time():
    run = chain(9, [(6.9, "fail", "chain-broken")], 16)
    assert run.at(6.9)["output"] == 1 and run.first(6.9, output=0) <= 6.9 + shortest_s(16) - CONTACTORS_S


def test_a_pack_with_no_analog_input_at_all_runs_and_trips(monkeypatch):
    monkeypatch.setattr("boards.sim.hardware.Adc", lambda *_: None)
    run = chain(5, [(3, "load_a", 20), (4, "force_cell", [1, 2.9])])
    assert run.at(4)["output"] == 1 and run.lines("WARNING: no current sensor")
    assert run.seen("faults") == {"", "cell-undervoltage"} and not run.lines("failed")


def test_the_noise_of_an_idle_current_sensor_reads_as_no_current():
    seen = set()
    chain(9, [(n / 7, "call", lambda s: seen.add(s.app.store.sample.current_ma)) for n in range(25, 60)])
    assert seen == {0}
