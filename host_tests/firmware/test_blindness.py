"""While the cell monitor is silent, no interface passes an old reading off as a new one."""

import math
import struct

import pytest

from autopilots import Flight
from bms.display import nfc_text, oled_text
from can_rig import CanRun
from peers import BusRun, Cyphal, Dronecan
from rig import Run
from smbus_hosts import Host

EXTRAS = {f"dronecan-{name}": 1 for name in ("bat-continuous", "bat-cells", "cbat")}
# 36 A take a point a second from a pack of 1 Ah.
SMALL = {"flight-mode-enable": 1, "a-factory": 1.0, "sensor-enable": 1}
EVENTS = [(2, "load_a", 36), (5, "fail", "front-end-silent")]


def counts_down(percents):
    """They span at least three seconds."""
    return percents == sorted(percents, reverse=True) and 2 <= percents[0] - percents[-1] <= 8


def test_dronecan():
    flight = Flight(11, EVENTS[1:], SMALL | EXTRAS | {"fault-action": "none"}, 36, capacity_ah=1)
    for kind in (1092, 20010, 20300):
        assert {(it.voltage, it.current) for it in flight.sent(kind, 6)} == {(0, 0)}
    infos = flight.sent(1092, 6)
    assert all(math.isnan(it.temperature) and not it.average_power_10sec for it in infos)
    assert counts_down([it.state_of_charge_pct for it in infos])
    assert list(flight.ardupilot.cells_v.values()) == [0] * 4 and not flight.sent(20012, 6)


def test_cyphal():
    peer = Cyphal()
    frames = BusRun(peer, 11, EVENTS, SMALL, capacity_ah=1).frames
    sources = [struct.unpack("<7x4f", it.payload) for it in peer.messages(frames, 4096) if it.at_s > 6]
    assert all(math.isnan(amps) and math.isnan(volts) for amps, volts, _, _ in sources)
    assert counts_down([100 * joules / full for _, _, joules, full in sources])


def test_smbus():
    seen = []

    def poll(simulation):
        host = Host(simulation.hardware.accessories.smbus)
        seen.append([host.word(command) for command in (0x0D, 0x08, 0x09, 0x0A, 0x0B, 0x3F)])

    Run(11, EVENTS + [(at_s, "call", poll) for at_s in (6, 10)], SMALL | {"smbus-enable": 1}, capacity_ah=1)
    assert [words[1:] for words in seen] == [[0] * 5] * 2 and counts_down([words[0] for words in seen])


def test_ergocub():
    run = CanRun(11, EVENTS, SMALL | {"can-mode": "ergocub"}, capacity_ah=1)
    infos = [struct.unpack("<HhHh", data) for _, data in run.sent(0x620, 6)]
    assert {(volts, amps, celsius) for volts, amps, _, celsius in infos} == {(0, 0, 0)}
    assert counts_down([info[2] for info in infos])


def test_foxbms():
    asking = [(0, "can", ["120#0008", 100, 1]), (1, "can", ["120#0003", 100, 11])]  # STANDBY, then NORMAL
    run = CanRun(11, asking + EVENTS, SMALL | {"can-mode": "foxbms"}, capacity_ah=1)
    assert run.sent(0x170, 0, 5) and not any(run.sent(can_id, 6) for can_id in (0x170, 0x180, 0x1F0))
    assert run.last(0x200)[:7] == b"\x07" + bytes(6)
    assert counts_down([int.from_bytes(data[:2], "little") / 100 for _, data in run.sent(0x140, 6)])


def test_display_tag_console_and_parameters():
    peer, lines = Dronecan(), ("get v-batt", "get i-batt-avg", "get c-batt", "get v-cell1", "cells")
    events = [(7 + at / 5, "console", "bms " + line) for at, line in enumerate(lines)]
    events += [(6, "console", "bms show v-cell 1"), (8, "ask", peer.read("v-out"))]
    run = BusRun(peer, 9, EVENTS + events, SMALL, capacity_ah=1)
    assert [row[5:12] for row in oled_text.rows(run.store)[:3]] == ["  --.--", "  --.--", "--.-C F"]
    shown = nfc_text.text(run.store).split("\n")
    assert (shown[0], shown[1], shown[4]) == ("v-out: xx.xxxv", "c-batt: xxx.xC", "i-out: xxx.xxxA")
    assert len(run.lines(" = 0.000 ")) == 4 and run.lines("Failed: the cells cannot be measured")
    assert {line.split()[1] for line in run.lines("v-cell.:")} == {"0.000"}
    assert peer.answers(run.frames) == [0]


def test_a_charge_that_nothing_counts_is_not_shown():
    store = Run(7, EVENTS, rig="frdm33772", tampered=True).store
    assert oled_text.rows(store)[0].startswith("C --%") and "s-charge: xxx%" in nfc_text.text(store)


@pytest.mark.parametrize("change", [[], [(8, "console", "bms set batt-id 2")]], ids=["", "new setting"])
def test_a_broken_chain_goes_on_counting_with_its_own_current_sensor(change):
    events = [
        (12, "load_a", 36),
        (14, "fail", "chain-broken"),
        *((at_s + 8, *rest) for at_s, *rest in change),
    ]
    settings = SMALL | {"current-sensor-enable": 1, "sensor-enable": 0}
    run = BusRun(Dronecan(), 22, events, settings, capacity_ah=1, rig="cell-chain")
    infos = [it.payload for it in Dronecan().messages(run.frames, 1092) if it.at_s > 17]
    assert counts_down([it.state_of_charge_pct for it in infos])
    assert (infos[-1].voltage, infos[-1].current) == pytest.approx((0, 36), abs=1)
