import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import smbus_hosts
from bms.drivers.smbus import SmbusTarget
from bms.protocols import sbs
from bms.shared.store import Store
from boards.sim.smbus import Smbus
from rig import Run, job
from smbus_hosts import Host, ardupilot, px4, signed
from ubms.cli import main
from ubms.host.interpreter import started

ON = {"smbus-enable": 1}
FLIGHT = ON | {"flight-mode-enable": 1}


def asked(questions, events=(), settings=ON, address=0x0B, **pack):
    """questions are {seconds: function of a Host}. Returns their answers."""
    answers = []

    def asking(question):
        return lambda sim: answers.append(question(Host(sim.hardware.accessories.smbus, address=address)))

    calls = [(at_s, "call", asking(question)) for at_s, question in questions.items()]
    Run(max(questions) + 0.01, [*events, *calls], settings, **pack)
    return answers


def words(*commands):
    return lambda host: [host.word(command) for command in commands]


def answers(host):
    return host.raw(0x09, 3) is not None


def test_both_autopilots_read_a_flying_pack_on_micropython_with_the_heap_locked(micropython):
    settings = ON | {"sensor-enable": 1, "batt-id": 7, "smbus-date": 0x52AC}
    work = job(15, [(1, "load_a", 12.5), (1, "force_cell", [2, 3.7])], settings, cells=6, temp_c=31)
    code = f"""
from boards.sim import virtual_time
virtual_time.install()
{Path(smbus_hosts.__file__).read_text()}
import json, micropython
from boards.sim.simulation import Simulation
def poll(sim):
    host = Host(sim.hardware.accessories.smbus, micropython.heap_lock, micropython.heap_unlock)
    print(json.dumps([px4(host), ardupilot(host), sim.hardware.circuit.cells_v]))
work = {work!r}
work["events"] += [(14 + tenth / 10, "call", poll) for tenth in range(10)]
Simulation(work, lambda record: None).run()
"""
    with started(code, 16 << 20) as process:
        polls = process.stdout.read().decode().splitlines()
    assert len(polls) == 10, polls
    left_mah = 0.8 * 4600 - 12500 * 13.5 / 3600
    for first, second, cells_v in map(json.loads, polls):
        cells_mv = [1000 * volts for volts in cells_v]
        for seen in (first, second):
            assert (seen["manufacturer"], seen["serial"], seen["cycles"]) == ("ubms", 7, 0)
            assert seen["mv"] == approx(sum(cells_mv), abs=15) and seen["out_ma"] == approx(12500, abs=30)
            assert seen["celsius"] == 31
        assert first["cells_mv"] == approx(cells_mv[:4], abs=3)
        assert second["cells_mv"] == approx(cells_mv, abs=3) and second["pec"]
        assert (first["date"], first["health"], first["full_mah"]) == (0x52AC, 100, 4600)
        assert first["mean_out_ma"] == approx(12500, abs=30) and first["imbalance_mv"] <= 1500
        assert first["left_mah"] == approx(left_mah, rel=0.05) and first["pct"] == approx(79, abs=4)
        assert second["used_mah"] == 4600 - first["left_mah"] and 1 <= first["error_pct"] <= 100
        assert first["minutes"] == approx(60 * left_mah / 12500, abs=1.5)
        assert first["mean_minutes"] == approx(first["minutes"], abs=3)


def test_currents_saturate_and_never_wrap():
    loads = [(1, "load_a", 40), (3, "load_a", -40)]
    out, back = asked({2.9: words(0x0A, 0x0B), 4.9: words(0x0A, 0x0B)}, loads, ON | {"i-charge-max": 50})
    assert [signed(word) for word in out + back] == [-32767, -32767, 32767, 32767]


def test_the_scale_serves_px4s_multiplier():
    settings = ON | {"smbus-scale": 10, "a-factory": 100}
    questions = {3: lambda host: px4(host, 10), 3.1: words(0x1A, 0x18)}
    seen, scaled = asked(questions, [(1, "load_a", 55)], settings, capacity_ah=100)
    assert seen["out_ma"] == approx(55_000, abs=100) and seen["full_mah"] == 100_000
    assert scaled == [0x1031, 10_000]


def test_a_resting_pack_describes_itself():
    settings = ON | {"battery-type": 1, "model-name": "é" * 16}
    questions = {
        2: words(0x11, 0x12, 0x13, 0x15, 0x16, 0x18, 0x19, 0x3B, 0x34),
        2.1: lambda host: [host.block(command) for command in (0x21, 0x22, 0x23)],
        2.2: lambda host: ardupilot(host)["celsius"],
    }
    numbers, texts, celsius = asked(questions, [(0, "board_temp_c", 33)], settings, chemistry="lifepo4")
    assert numbers == [0xFFFF, 0xFFFF, 0xFFFF, 4 * 3600, 0x00C0, 4600, 4 * 3300, 0, 0]
    assert texts == ["é".encode() * 16, b"LFP", b"\0"]
    assert celsius == 33  # the board's, for want of a pack sensor


def test_a_charging_pack_tells_the_time_to_full():
    ((status, to_empty, to_full, left),) = asked(
        {14: words(0x16, 0x11, 0x13, 0x0F)}, [(1, "charger", [2.0, 16.8])], soc_pct=50
    )
    assert (status, to_empty) == (0x0080, 0xFFFF)
    assert 0.95 <= to_full / (60 * (4600 - left) / 2000) <= 1.5  # a taper may be allowed for


@pytest.mark.parametrize(
    ("event", "alarms"),
    [
        (("force_cell", [1, 4.3]), 0xC800),
        (("force_cell", [1, 2.9]), 0x0810),
        (("board_temp_c", 70), 0x5800),
        (("load_a", 250), 0x4800),
    ],
)
def test_a_fault_raises_its_alarms(event, alarms):
    before, after = asked({1.9: words(0x16, 0x14), 3.2: words(0x16, 0x14)}, [(2, *event)])
    assert before[0] == 0x00C0 and after[0] & 0xF810 == alarms
    assert after[1] == 0 or not alarms & 0x4000


def test_a_blind_pack_no_longer_claims_to_be_initialized():
    assert asked({4: words(0x16)}, [(2, "fail", "front-end-silent")]) == [[0x4840]]


@pytest.mark.parametrize(
    ("soc_pct", "load_a", "status"), [(100, 0, 0x00E0), (6, 0, 0x02C0), (50, 30, 0x01C0)]
)
def test_the_status_tells_full_low_and_short_of_time(soc_pct, load_a, status):
    assert asked({4: words(0x16)}, [(1, "load_a", load_a)], soc_pct=soc_pct) == [[status]]


def test_a_pack_too_large_for_the_words_saturates_them():
    store, replies, bus = Store(), sbs.table(), Smbus()
    store.apply({"n-cells": 255, "a-factory": 1000.0, "a-full": 1000.0, "a-rem": 900.0})
    store.values.update({"i-batt-avg": -0.05, "t-empty": 18000.0, "i-charge-avail": 100.0})
    store.sample.set_cells([3900] * 255)
    store.sample.board_dc = []
    for put in (sbs.put_settings, sbs.put_estimates, sbs.put_measurements):
        put(replies, store)
    SmbusTarget(bus.target, 0x0B, replies)
    assert words(0x09, 0x0F, 0x10, 0x15, 0x18, 0x19)(Host(bus)) == [0xFFFF] * 6
    assert words(0x11, 0x12, 0x14, 0x0E, 0x34)(Host(bus)) == [0xFFFE] * 3 + [90, 3900]


def test_nothing_is_served_before_the_first_measurement():
    seen = asked({step / 100: lambda host: answers(host) and host.word(0x0D) for step in range(1, 100)})
    assert seen[0] is False and seen[-1] and all(pct is False or pct > 70 for pct in seen)


def test_the_settings_take_effect_without_a_restart():
    lines = ["bms set smbus-enable 1", "bms set smbus-address 8", "bms set smbus-enable 0"]
    events = [(1 + at, "console", line) for at, line in enumerate(lines)]
    questions = dict.fromkeys((0.9, 1.9, 2.9, 3.9), answers)
    assert asked(questions, events, {}) == [False, True, False, False]
    assert asked(questions, events, {}, address=8) == [False, False, True, False]


def test_a_hung_transfer_is_ended_before_the_next_poll():
    for offset_s in (0.003, 0.02, 0.039):
        questions = dict.fromkeys((1.8, 2 + offset_s + 0.001, 2 + offset_s + 0.1), answers)
        assert asked(questions, [(2 + offset_s, "fail", "smbus-hang")]) == [True, False, True]


def test_a_sleeping_pack_answers():
    ((mv, status),) = asked({20: words(0x09, 0x16)}, [(1, "console", "bms sleep")])
    assert mv == approx(4 * 4028, abs=20) and status == 0x00C0


def test_it_is_back_within_a_second_of_a_watchdog_reset_in_flight():
    events = [(1, "load_a", 20), (4, "reset", "watchdog")]
    gone, (ma,) = asked({4.1: answers, 5: words(0x0A)}, events, FLIGHT)
    assert not gone and signed(ma) == approx(-20_000, abs=50)


def test_a_target_that_cannot_be_made_is_reported_once_and_tried_again(monkeypatch):
    def refuse(bus, address):
        raise OSError(5, "no such peripheral")

    working, broken = Smbus.target, [True]
    monkeypatch.setattr(Smbus, "target", lambda *given: (refuse if broken else working)(*given))
    run = Run(7, [(4, "call", lambda sim: broken.clear())], ON)
    assert len(run.lines("WARNING: SMBus")) == 1 and run.lines("SMBus works again", 4)
    assert run.seen("output", 1) == {1}


def test_nothing_is_imported_while_it_is_disabled_nor_in_flight():
    code = """
import sys, ubms
from rig import Run
flight = [(1, "load_a", 20), (3, "console", "bms set smbus-enable 1")]
for events in (flight, flight[1:]):
    Run(4, events, {"flight-mode-enable": 1})
    print("bms.protocols.sbs" in sys.modules)
"""
    folder = Path(smbus_hosts.__file__).parent
    assert subprocess.check_output([sys.executable, "-c", code], cwd=folder).split() == [b"False", b"True"]


def simulated(tmp_path, events):
    scenario = tmp_path / "s.toml"
    scenario.write_text(f"duration_s = 2\nsettings = {{ smbus-enable = 1 }}\nevent = [{events}]")
    return main(["sim", str(scenario), "--out", str(tmp_path)])


def test_each_read_of_a_scenario_is_logged(tmp_path):
    events = "{ at_s = 1, smbus_read = [0x1A, 4] }, { at_s = 1.5, smbus_read = [0x1A, 3, 8] }"
    assert simulated(tmp_path, events) == 0
    assert (tmp_path / "smbus.log").read_text() == "1.000 1A 3100DAFF\n1.500 1A\n"


@pytest.mark.parametrize("value", ["9", "[9]", "[256, 3]", "[9, 0]", '["0x09", 3]', "[9, 3, 128]"])
def test_a_bad_read_is_refused_in_one_line(tmp_path, capsys, value):
    assert simulated(tmp_path, f"{{ at_s = 1, smbus_read = {value} }}") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "event 1: smbus_read: " in line


def test_regular_polling_never_looks_like_a_hang(monkeypatch):
    made, make = [], Smbus.target
    monkeypatch.setattr(Smbus, "target", lambda *given: made.append(1) or make(*given))
    asked({1 + tenth / 10: px4 for tenth in range(30)} | {6: answers})
    assert len(made) == 1
