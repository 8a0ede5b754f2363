"""A board with no switch says so, and does everything else."""

import os
from pathlib import Path

import pydsdl
import pytest

from bms.display import oled_text
from peers import BusRun, Cyphal, Dronecan
from rig import Run

RIG = {"rig": "frdm33772"}
NOTICE = "NO SWITCH TO CUT: this board cannot cut the power"


def test_it_says_so_and_warns_of_a_fault_that_it_cannot_cut():
    events = [
        (1, "load_a", 20),
        (3, "force_cell", [2, 2.8]),
        (5, "release_cell", 2),
        (6, "console", "bms reset"),
    ]
    run = Run(8.5, events, {"sensor-enable": 1}, temp_c=40, **RIG)
    assert run.lines(NOTICE, 0, 1) and not run.lines("FAIL|SELF-TEST GATE")
    assert run.seen("faults", 4, 6) == {"cell-undervoltage"} and run.at(8)["faults"] == ""
    assert run.store["c-batt"] == pytest.approx(40, abs=0.3) and run.store["s-out"] == 1
    assert run.store["i-batt-avg"] == pytest.approx(-20, abs=0.1) and 75 < run.store["s-charge"] < 85
    assert oled_text.rows(run.store)[2] == "NO SWITCH TO CUT"


def test_it_balances():
    settings = {"t-cb-delay": 1}
    run = Run(6, [(1, "charger", [1, 16.8])], settings, soc_pct=[85, 95, 85, 85], **RIG)
    assert run.at(6)["bleeding"] == "2"


def test_dronecan_carries_the_warning():
    peer = Dronecan()
    message = peer.messages(BusRun(peer, 3, **RIG).frames, 16383)[0].payload
    assert (message.level.value, message.text.decode()) == (message.level.WARNING, NOTICE[:39] + "..")
    assert not peer.messages(BusRun(peer, 3).frames, 16383)


def test_cyphal_carries_the_warning():
    if not os.environ.get("CYPHAL_PATH"):
        pytest.skip("needs Cyphal's public types: set $CYPHAL_PATH")
    root = Path(os.environ["CYPHAL_PATH"]) / "uavcan"
    (record,), _ = pydsdl.read_files(root / "diagnostic/8184.Record.1.1.dsdl", root)
    peer = Cyphal()
    payload = peer.messages(BusRun(peer, 3, **RIG).frames, record.fixed_port_id)[0].payload
    at = {field.name: offset.max // 8 for field, offset in record.inner_type.iterate_fields_with_offsets()}
    assert payload[at["severity"]] == record["severity"].data_type["WARNING"].value.native_value
    assert payload[at["text"] :] == bytes([len(NOTICE)]) + NOTICE.encode()
