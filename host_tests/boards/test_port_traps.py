"""Where a real port does something unexpected. OnBoard fails on any misuse that the stand-in notes."""

import pytest

from on_board import OnBoard
from ubms.host import interpreter

pytestmark = pytest.mark.usefixtures("micropython")
FD = {"uavcan-node-static-id": 42, "uavcan-fd-mode": 1}


def copy_of(board, old, new):
    """A user's copy of a board file, with a line as the first release had it."""
    text = (interpreter.source("boards") / f"{board}.py").read_text()
    assert text.count(old) == 1
    return {"source": text.replace(old, new)}


@pytest.mark.parametrize("board", ["pico2", "weact_h743", "teensy41"])
def test_pulling_the_cable_with_a_terminal_open_stops_nothing(board):
    events = [(1, "console", "bms get all"), (2, "load_a", 250), (3.2, "console", "bms get n-cells")]
    run = OnBoard(board, 3.5, events, setup={"usb_s": [[0, 1.05], [3, 9]]})
    assert 2 < run.first(2, output=0) <= 2.01 and run.lines("n-cells = 4", 3.2)


def test_pulling_the_cable_while_the_buffer_is_full_stops_nothing():
    events = [(1, "fail", "console-blocked"), (1, "console", "bms get all"), (2, "load_a", 250)]
    run = OnBoard("pico2", 2.1, events, setup={"usb_s": [[0, 1.1]]})
    assert 2 < run.first(2, output=0) <= 2.01


def test_a_pico_keeps_its_spi_rates_after_a_nap_and_stays_awake_on_usb():
    events = [(1, "console", "bms sleep"), (8, "console", "bms wake")]
    run = OnBoard("pico2", 9, events, setup={"usb_s": [[0, 2], [4, 9]]})
    assert 1 < run.mcu["napped_s"] < 2.6 and run.at(9)["state"] == "NORMAL"  # the last nap may last 0.5 s
    assert not run.mcu["naps_on_usb"]


def test_a_pico_on_usb_waits_for_its_button_without_lightsleep():
    events = [(1, "console", "bms sleep"), (2, "console", "bms deepsleep")]
    run = OnBoard("pico2", 8, events, soc_pct=30, setup={"no_sbc": True, "usb_s": [[0, 5], [6, 9]]})
    assert run.mcu["naps"] and not run.mcu["naps_on_usb"]


def test_the_h743_refuses_can_fd_with_the_reason():
    run = OnBoard("weact_h743", 4, [(2, "console", "bms set uavcan-fd-mode 0")], FD)
    assert run.lines("CAN failed .*25 MHz", 0, 2) and not run.mcu["fd_searches"]
    assert run.emitted("can")[0][0] > 2


def test_a_refused_bit_rate_is_tried_again_only_when_it_changes():
    refusal = "raise ValueError("
    through_pyb = "import pyb; from bms.drivers.pyb_can import PybCan; "
    through_pyb += "return PybCan(pyb.CAN, 1, bitrate, fd_bitrate); ("
    events = [(3, "console", "bms set i-out-max 50"), (5, "console", "bms set uavcan-bitrate 500000")]
    run = OnBoard("weact_h743", 8, events, FD, setup=copy_of("weact_h743", refusal, through_pyb))
    assert run.mcu["fd_searches"] == 2


def test_an_earlier_copy_of_the_large_pack_has_no_bus_keeper_either():
    setup = copy_of("teensy41_chain", "Pin(name, Pin.IN)", "Pin(name)")
    assert OnBoard("teensy41_chain", 0.5, cells=8, rig="cell-chain", setup=setup).mcu["starts"] == 1
