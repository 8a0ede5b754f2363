"""Each real board file boots the firmware on MicroPython, through a strict `machine`."""

import pytest

from on_board import OnBoard

pytestmark = pytest.mark.usefixtures("micropython")
BOARDS = pytest.mark.parametrize("board", ["pico2", "weact_h743", "teensy41"])
EVERYTHING = ["sbc", "display", "can", "smbus", "nfc", "authenticator"]
UNPLUGGED = {"usb_s": [[0, 1.5]]}
FLIGHT = {"flight-mode-enable": 1}


@BOARDS
def test_every_part_works_and_a_peak_trips(board):
    settings = {"smbus-enable": 1, "uavcan-node-static-id": 42}
    events = [(2, "load_a", 20), (3, "smbus_read", [0x09, 3]), (3, "nfc_tap", True), (4, "load_a", 250)]
    fitted = EVERYTHING[: -1 if board == "pico2" else None]  # it has no pin left to wake the A1007
    run = OnBoard(board, 5, events, settings, setup={"fitted": fitted})
    passed = {line.split()[1] for line in run.lines("^SELF-TEST .*PASS")}
    assert passed >= {"LEDs:", "SBC:", "BCC:", "GATE:", "CURRENT_SENSE:", "DISPLAY:", "NFC:"}
    assert ("A1007:" in passed) == ("authenticator" in fitted)
    assert not run.lines("FAIL|failed")
    assert run.seen("output", 1, 4) == {1} and 4 < run.first(4, output=0) <= 4.01
    assert run.at(5)["faults"] == "peak-overcurrent"
    assert any(text.startswith("107D552A#") for _, text in run.emitted("can"))  # the heartbeat of node 42
    volts = int.from_bytes(bytes.fromhex(run.emitted("smbus")[0][-1])[:2], "little") / 1000
    assert volts == pytest.approx(4 * run.at(3)["cell1_v"], abs=0.3)


@BOARDS
def test_it_runs_with_no_optional_part_and_imports_none(board):
    run = OnBoard(board, 2, setup={"fitted": [], "no_sbc": True})
    assert run.at(2)["output"] == 1 and not run.lines("FAIL|failed|SBC")
    assert not {"firmware.tasks.display", "firmware.tasks.uavcan"} & set(run.mcu["modules"])


@BOARDS
def test_a_watchdog_reset_keeps_the_flight_and_is_told_from_a_reboot(board):
    events = [(1, "load_a", 20), (3, "reset", "watchdog"), (4.5, "console", "bms set flight-mode-enable 0")]
    run = OnBoard(board, 8, [*events, (5, "load_a", 0), (5.5, "console", "reboot")], FLIGHT)
    assert run.seen("output", 1, 5.5) == {1} and run.at(4.4)["in_flight"] == 1
    assert run.lines("restarted by the watchdog", 3, 5) and not run.lines("watchdog", 5)
    assert run.mcu["starts"] == 3 and run.lines("SELF_TEST mode", 5.5) and run.at(8)["output"] == 1


@BOARDS
def test_a_loss_of_power_is_a_cold_start_even_with_a_coin_cell(board):
    run = OnBoard(board, 5, [(1, "load_a", 20), (3, "reset", "power"), (3, "load_a", 0)], FLIGHT)
    assert run.at(2.9)["in_flight"] == 1 and run.seen("in_flight", 3.1) == {0}
    assert run.lines("ALL CRITICAL SELF-TESTS PASSED", 3) and not run.lines("watchdog")


@BOARDS
def test_ctrl_c_ends_in_maintenance_with_no_watchdog(board):
    run = OnBoard(board, 20, [(2, "console", "\x03")])
    assert run.lines("^STOPPED mode") and run.lines("^ubms: maintenance mode")
    assert run.seen("output", 2.3) == {0} and run.seen("state", 3) == {"STOPPED"}
    assert (run.mcu["starts"], run.mcu["armed"], run.mcu["key"]) == (2, False, 3)


@BOARDS
@pytest.mark.parametrize("no_sbc", [False, True])
def test_deep_sleep_lasts_until_the_button(board, no_sbc):
    events = [(1, "console", "bms sleep"), (2, "console", "bms deepsleep"), (25, "button_s", 0.05)]
    run = OnBoard(board, 28, events, soc_pct=30, setup={"no_sbc": no_sbc})
    assert run.seen("output", 4, 25) == {0} and not run.lines("", 6, 25)
    assert run.at(28)["state"] == "NORMAL" and run.at(28)["output"] == 1 and not run.lines("watchdog")
    assert run.mcu["starts"] == 2  # the watchdog did not restart it meanwhile


def test_a_sleeping_pico_naps_and_still_protects():
    run = OnBoard("pico2", 64, [(1, "console", "bms sleep"), (61, "force_cell", [2, 4.4])], setup=UNPLUGGED)
    assert run.mcu["napped_s"] > 57
    assert run.mcu["naps"] <= 9 * 60  # docs/hardware/wiring.md
    assert 61 < run.first(61, output=0) <= 63 and run.mcu["starts"] == 1


def test_a_relaxing_pico_naps_between_scans():
    events = [(1, "charger", [4, 17.2])]
    run = OnBoard("pico2", 25, events, {"can-mode": "off"}, soc_pct=100, setup={"usb_s": []})
    assert run.seen("charge", 15) == {"RELAXATION"}
    assert run.mcu["napped_s"] > 0.8 * (25 - run.first(charge="RELAXATION"))


def test_low_power_can_be_turned_off():
    run = OnBoard("pico2", 5, [(1, "console", "bms sleep")], {"low-power-enable": 0}, setup=UNPLUGGED)
    assert run.mcu["naps"] == 0


def test_a_new_sbc_is_programmed_once():
    run = OnBoard("weact_h743", 3, setup={"new_sbc": True})
    assert run.mcu["starts"] == 2 and run.lines("SELF-TEST SBC: PASS") and run.at(3)["output"] == 1


def test_a_console_that_nobody_reads_never_blocks():
    run = OnBoard(
        "pico2", 4, [(1, "fail", "console-blocked"), (1, "console", "bms get all"), (3, "load_a", 250)]
    )
    assert 3 < run.first(3, output=0) <= 3.01


@BOARDS
def test_the_demo_says_so_and_never_drives_the_gate(board):
    events = [(1, "console", "bms set uavcan-node-static-id 42"), (20, "console", "bms get i-batt-avg")]
    run = OnBoard(board, 21, events, setup={"demo": True})
    assert not {"gate_data", "gate_clock", "monitor_cs"} & set(run.mcu["driven"]) and run.seen("output") == {
        0
    }
    assert run.seen("state", 1) == {"NORMAL"} and run.lines("^SIMULATED PACK", 20)
    assert run.lines(r"^i-batt-avg = -18\.4") and run.emitted("can")  # 4C of the default 4.6 Ah


def test_the_demo_flies_and_charges_without_a_fault():
    run = OnBoard(
        "pico2",
        130,
        [(1, "console", "bms set a-factory 0.1 i-out-max 1 i-charge-max 0.2")],
        setup={"demo": True},
    )
    assert run.seen("faults") == {""}


def test_the_large_pack_closes_through_precharge_and_trips_on_a_cell():
    settings = {"v-max": 70, "t-ftti": 2000, "sensor-enable": 1}
    events = [(5, "load_a", 30), (6, "force_cell", [13, 4.4])]
    run = OnBoard("teensy41_chain", 9, events, settings, cells=16, rig="cell-chain")
    assert "precharge" in run.seen("line", 0, 5) and run.at(6)["current_a"] == -30
    assert 6 < run.first(6, output=0) <= 8 and run.lines("^cell-overvoltage: cell 13")
