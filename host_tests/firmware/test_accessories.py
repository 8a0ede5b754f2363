"""The display, the NFC tag and the authenticator, in the running firmware."""

import pytest

import phone
from rig import Run
from ubms.cli import main

FLIGHT = {"flight-mode-enable": 1}
PARTS = {"display-gone": "display", "nfc-gone": "NFC", "authenticator-gone": "A1007"}


def tapped(times_s, events=(), settings=None, **pack):
    """The run, and the text that each tap has read."""
    texts = []

    def tap(simulation):
        parts = simulation.hardware.accessories
        texts.append(phone.read(parts.tag.tap(0)))
        parts.apply("nfc_tap", True)

    return Run(
        times_s[-1] + 2, [*events, *((at_s, "call", tap) for at_s in times_s)], settings, **pack
    ), texts


def test_a_tap_reads_the_status_and_then_the_cause_of_a_fault():
    events = [(1, "load_a", 12.5), (5, "force_cell", [3, 4.3])]
    run, (before, after) = tapped([4, 8], events, {"sensor-enable": 1}, temp_c=-10)
    fields = dict(line.split(": ") for line in before.split("\n"))
    assert float(fields["i-out"][:-1]) == pytest.approx(-12.5, abs=0.03)
    assert float(fields["c-batt"][:-1]) == pytest.approx(-10, abs=0.3)
    assert fields["state"] == "NORMAL"
    assert "state: FAULT\ncell-overvoltage: cell 3 at 4.300 V, limit 4.230 V" in after
    tag = run.hardware.accessories.tag
    assert (tag.disturbances, tag.eeprom_writes) == (0, 3)


def test_the_tag_changes_once_a_second():
    seen = []

    def look(simulation):
        seen.append(phone.read(bytes(simulation.hardware.accessories.tag.sram)))

    ramp = [(1 + tenth / 10, "load_a", tenth / 5) for tenth in range(110)]
    Run(12, ramp + [(2.6 + half / 2, "call", look) for half in range(18)])
    assert len(set(seen)) in (9, 10)


def test_a_phone_wakes_a_sleeping_pack():
    run, (asleep, awake) = tapped([10, 14], [(1, "console", "bms sleep")])
    assert run.seen("state", 2, 10) == {"SLEEP"} and 10 < run.first(10, state="NORMAL") < 12
    assert "state: SLEEP" in asleep and "tap again" in asleep and awake.endswith("state: NORMAL")


def test_a_sleeping_pack_leaves_the_bus_alone():
    run = Run(30, [(1, "console", "bms sleep"), (5, "fail", "i2c-stuck")])
    assert run.at(30)["state"] == "SLEEP" and run.hardware.i2c.timeouts == 0


def test_deep_sleep_powers_the_tag_down_and_the_button_brings_it_back():
    events = [(1, "console", "bms sleep"), (2, "console", "bms deepsleep"), (9, "button_s", 0.3)]
    run, (off, back) = tapped([8, 12], events, {"self-discharge-enable": 0})
    assert run.at(8)["state"] == "DEEP_SLEEP" and off is None and back.endswith("state: NORMAL")
    assert run.hardware.accessories.tag.eeprom_writes == 3


@pytest.mark.parametrize("from_s", [0, 1])
@pytest.mark.parametrize("failure", [*PARTS, "i2c-stuck"])
def test_a_failing_part_is_reported_once_and_found_again(failure, from_s):
    run = Run(19, [(from_s, "fail", failure), (11, "mend", failure)], {"t-current": 100})
    for name, part in PARTS.items():
        failed = failure in (name, "i2c-stuck")
        assert len(run.lines(f"WARNING: {part} failed")) == failed
        assert len(run.lines(f"{part} works again", 11)) == failed
        assert len(run.lines(f"SELF-TEST {part.upper()}: FAIL")) == (failed and not from_s)
        assert len(run.lines(f"SELF-TEST {part.upper()}: PASS")) == 1
    assert run.seen("output", 1) == {1} and run.seen("faults") == {""}


def test_a_stuck_bus_never_holds_the_peak_check_up(monkeypatch):
    from bms.drivers.mc33772_bus import Bus
    from boards.sim.clock import CLOCK

    checks_us, read_ma = [], Bus.read_ma
    monkeypatch.setattr(Bus, "read_ma", lambda bus: checks_us.append(CLOCK.us) or read_ma(bus))
    spells = [
        (2 + 4.1003 * spell + late, key, "i2c-stuck")
        for spell in range(6)
        for late, key in ((0, "fail"), (3.5, "mend"))
    ]
    run = Run(30, [(1, "load_a", 20), *spells, (1, "call", lambda _: checks_us.clear())], {"t-current": 1})
    assert run.hardware.i2c.timeouts >= 6
    assert max(b - a for a, b in zip(checks_us, checks_us[1:], strict=False)) < 1100


def test_a_stuck_bus_is_left_alone_until_the_landing():
    timeouts = []
    count = [(at_s, "call", lambda sim: timeouts.append(sim.hardware.i2c.timeouts)) for at_s in (9, 20)]
    events = [(1, "load_a", 20), (3, "fail", "i2c-stuck"), (21, "mend", "i2c-stuck"), (21, "load_a", 0)]
    run = Run(40, events + count, FLIGHT | {"t-current": 100})
    assert run.seen("in_flight", 3, 21) == {1} and 1 <= timeouts[0] == timeouts[1] <= 3
    assert len(run.lines("works again", 21)) == 3


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_a_scenario_writes_what_the_phone_has_read(tmp_path, runtime, request):
    if runtime == "micropython":
        request.getfixturevalue("micropython")
    scenario = tmp_path / "s.toml"
    scenario.write_text("duration_s = 4\nevent = [{ at_s = 1, load_a = 0.5 }, { at_s = 4, nfc_tap = true }]")
    assert main(["sim", str(scenario), "--runtime", runtime, "--out", str(tmp_path)]) == 0
    memory = (tmp_path / "nfc.bin").read_bytes()
    amps = phone.read(memory).split("\n")[4]
    assert len(memory) == 256 and float(amps[7:-1]) == pytest.approx(-0.5, abs=0.01)
