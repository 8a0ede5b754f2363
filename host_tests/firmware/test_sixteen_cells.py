"""Every cell of a BQ76952's pack reaches the console, the display, the recorder and the buses."""

import struct

import pytest

from bms.display import oled_text
from peers import BusRun, Cyphal, Dronecan
from rig import Run, Simulation, job
from ubms.monitoring.measurements import read_trip

LIFEPO4 = {"battery-type": 1}
PACK = {"rig": "bq76952", "cells": 16, "chemistry": "lifepo4"}
VOLTS = [3.2 + cell / 100 for cell in range(16)]
FORCED = [(0, "force_cell", [cell, volts]) for cell, volts in enumerate(VOLTS, 1)]


def test_the_console_the_display_and_the_recorder_name_the_last_cell():
    lines = ["bms get v-cell16", "bms get R-CELL7", "bms get v-cell17", "bms get x-cell9", "bms cells"]
    events = [*FORCED, *((2, "console", line) for line in lines), (3, "force_cell", [16, 2.2])]
    run = Run(7, events, LIFEPO4, **PACK)
    assert run.lines(r"^v-cell16 = 3\.3(49|5\d) V$") and run.lines(r"^r-cell7 = [\d.]+ mOhm$")
    assert run.lines("^Failed: there is no cell 17: n-cells is 16") and run.lines(
        "^Failed: unknown parameter"
    )
    assert len(run.lines(r"^cell \d+: 3\.")) == 16 and oled_text.rows(run.store)[3] == "UNDERVOLT #16"
    last = read_trip(run.files["trip.1"]).rows[-1]
    assert [last[f"cell{cell}_v"] for cell in range(1, 17)] == pytest.approx([*VOLTS[:15], 2.2], abs=0.003)


def test_smbus_carries_the_twelve_cells_that_it_has_commands_for():
    reads = [(3, "smbus_read", [command, 2]) for command in (0x3F, 0x34, 0x09)]
    records = []
    Simulation(job(4, [*FORCED, *reads], LIFEPO4 | {"smbus-enable": 1}, **PACK), records.append).run()
    words = [
        int.from_bytes(bytes.fromhex(record[-1]), "little") for record in records if record[0] == "smbus"
    ]
    assert words == pytest.approx([3200, 3310, 1000 * sum(VOLTS)], rel=0.001)


def test_dronecan_carries_every_cell():
    peer = Dronecan()
    frames = BusRun(peer, 4, FORCED, LIFEPO4, **PACK).frames
    assert list(peer.messages(frames, 20004)[-1].payload.voltage_cell) == pytest.approx(VOLTS, abs=0.004)
    assert peer.messages(frames, 1092)[-1].payload.voltage == pytest.approx(sum(VOLTS), abs=0.05)


def test_cyphal_carries_every_cell():
    peer = Cyphal()
    status = peer.messages(BusRun(peer, 4, FORCED, LIFEPO4, **PACK).frames, 4097)[-1].payload
    assert struct.unpack("<B16e", status[-33:]) == pytest.approx([16, *VOLTS], abs=0.004)
