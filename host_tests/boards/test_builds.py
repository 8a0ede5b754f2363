"""The board files of docs/hardware/build-one.md boot on MicroPython, through the strict `machine`."""

import pytest

from builds import built
from on_board import OnBoard
from plugged import plugged
from rig import job
from ubms.deploy import image, sources

pytestmark = pytest.mark.usefixtures("micropython")
C1 = {"board": "pico2_bms_c1", "rig": "bq76952"}
EVM = {"board": "pico2_bq76952evm", "rig": "bq76952evm"}
SHIELD = {"board": "pico2_frdm33772", "rig": "frdm33772"}


def on(build, *arguments, **options):
    return OnBoard(build["board"], *arguments, rig=build["rig"], **options)


@pytest.mark.parametrize("build, amps, peak_a", [(C1, 20, 250), (EVM, 4, 8)], ids=["c1", "evm"])
def test_a_flight_outlives_a_restart_and_a_peak_trips(build, amps, peak_a):
    settings = {"flight-mode-enable": 1, "i-flight-mode": 2, "sensor-enable": 1, "uavcan-node-static-id": 42}
    events = [(1.5, "load_a", amps), (4, "reset", "watchdog"), (6, "console", "bms get i-batt-avg")]
    run = on(build, 8, [*events, (7, "load_a", peak_a)], settings, cells=12)
    assert run.lines("BQ769x2: PASS") and run.lines("DISPLAY: PASS") and not run.lines("FAIL|failed")
    assert float(run.lines("^i-batt-avg =")[0].split()[2]) == pytest.approx(-amps, 0.01)
    assert run.seen("output", 1.5, 7) == {1} and 7 < run.first(7, output=0) <= 7.011
    assert run.at(6.9)["in_flight"] == 1 and run.at(8)["faults"] == "peak-overcurrent"
    assert bool(run.emitted("can")) == (build is C1)


def test_a_stuck_display_does_not_concern_the_c1():
    run = on(C1, 5, [(2, "fail", "i2c-stuck"), (3, "force_cell", [2, 2.8])])
    assert run.seen("faults", 0, 3) == {""} and 3 < run.first(3, output=0) <= 4


def test_the_evm_is_cut_through_its_pin_when_the_bus_is_stuck():
    run = on(EVM, 4, [(1.5, "load_a", 2), (2, "fail", "i2c-stuck")])
    assert run.at(2)["output"] == 1 and run.at(3)["line"] == "open" and run.at(3)["faults"] == "front-end"


@pytest.mark.parametrize(
    "build, wake",
    [(C1, ("button_s", 0.2)), (C1, ("charger", [1, 16.8])), (EVM, ("button_s", 0.2))],
    ids=["c1", "c1-charger", "evm"],
)
def test_deep_sleep_lasts_until_the_pack_is_woken(build, wake):
    events = [(1.5, "console", "bms sleep"), (2.5, "console", "bms deepsleep"), (15, *wake)]
    run = on(build, 19, events, soc_pct=30)
    assert run.seen("line", 5, 15) == {"open"} and not run.lines("", 6, 15)
    assert run.at(19)["output"] == 1 and run.seen("faults") == {""} and not run.lines("watchdog")


def test_the_shield_measures_and_says_that_it_cannot_cut():
    events = [(1, "load_a", 20), (2, "temp_c", 60), (3.5, "console", "bms faults")]
    run = on(SHIELD, 4, events, {"sensor-enable": 1})
    assert run.lines("cannot cut the power") and not run.lines("FAIL|failed")
    assert run.lines(r"^cell-overtemperature: pack at (59\.[89]|60\.[012]) C", 3.5)
    assert not {"gate_data", "gate_clock"} & set(run.mcu["driven"])


@pytest.mark.parametrize(
    "build",
    [C1, pytest.param(EVM, marks=pytest.mark.soak), pytest.param(SHIELD, marks=pytest.mark.soak)],
    ids=["c1", "evm", "shield"],
)
def test_the_linked_build_starts_and_finds_an_empty_cell(build, tmp_path):
    image.write(built(sources.find_board(build["board"]), False), tmp_path)
    work = job(3.5, [(1.5, "load_a", 2), (2, "force_cell", [4, 2.8])], rig=build["rig"])
    with plugged(tmp_path, build["board"], job=work) as board:
        assert board.wait("misuse")[1] == []
    rows = [row for (row,) in board.all("row")]
    assert any(row["output"] and row["state"] == "NORMAL" for row in rows)
    assert (rows[-1]["faults"], rows[-1]["output"]) == ("cell-undervoltage", build is SHIELD)


def test_a_pico2_loads_nothing_of_these_builds():
    modules = OnBoard("pico2", 1).mcu["modules"]
    assert not [name for name in modules if "bq769" in name or name.endswith(("33772_circuit", "no_switch"))]
