"""The ergoCub frames, read through the DBC file."""

from itertools import pairwise

import pytest

from bms.base import faults
from bms.protocols.ergocub.node import Node
from bms.shared.store import Store
from can_rig import CanRun, database

DBC = database("ergocub")
SETTINGS = {"can-mode": "ergocub", "sensor-enable": 1}


def alarms(data):
    return {name for name, raised in DBC.decode_message(0x628, data).items() if raised}


class Alone:
    def __init__(self):
        self.store, self.latest = Store(), {}
        self.store.scanned_with = self.store.limits
        self.node = Node(self.store, None, self, b"")

    def put(self, can_id, frames, ttl_ms, extended):
        assert not extended
        self.latest[can_id] = frames[0]

    def wait(self, seconds):
        for _ in range(2 * seconds):
            self.node.step(500)
        return alarms(self.latest[0x628])


@pytest.mark.parametrize(
    ("volts", "amps", "charge", "celsius", "data"),
    [(15.8, -12.5, 50, 25, "9E0083FF32001900"), (25.2, 4.5, 100, -5, "FC002D006400FBFF")],
)
def test_info_has_the_bytes_that_the_ems_reads(volts, amps, charge, celsius, data):
    alone = Alone()
    sample = alone.store.sample
    sample.sum_mv, sample.mean_ma, sample.pack_dc = round(volts * 1000), round(amps * 1000), celsius * 10
    alone.store.values["s-charge"] = charge
    alone.wait(1)
    assert alone.latest[0x620] == bytes.fromhex(data)
    expected = {"Voltage": volts, "Current": amps, "Charge": charge, "Temperature": celsius}
    assert DBC.decode_message(0x620, alone.latest[0x620]) == pytest.approx(expected)


def test_the_frames_match_the_pack_and_take_turns_twice_a_second():
    run = CanRun(6, [(1, "load_a", 12.5)], SETTINGS, temp_c=-5, soc_pct=50)
    truth = run.at(6)
    volts = sum(truth[f"cell{n}_v"] for n in range(1, 5))
    info = DBC.decode_message(0x620, run.last(0x620))
    assert info == pytest.approx(
        {"Voltage": volts, "Current": -12.5, "Charge": 49, "Temperature": -5}, abs=0.1
    )
    assert run.last(0x628) == bytes(8)
    assert all(a[1] != b[1] and abs(b[0] - a[0] - 0.5) < 0.02 for a, b in pairwise(run.frames))


@pytest.mark.parametrize(
    ("event", "alarm", "bit"),
    [
        (("force_cell", [2, 2.9]), "LowVoltage", 0),
        (("force_cell", [2, 4.3]), "HighVoltage", 1),
        (("load_a", 70), "DischargeOvercurrent", 2),
        (("load_a", 250), "DischargeOvercurrent", 2),
        (("load_a", -10), "ChargeOvercurrent", 3),
        (("load_a", -250), "ChargeOvercurrent", 3),
        (("console", "bms set ergocub-low-charge 60"), "LowCharge", 4),
        (("temp_c", -30), "LowTemperature", 5),
        (("temp_c", 60), "HighTemperature", 6),
    ],
)
def test_each_cause_raises_its_own_alarm(event, alarm, bit):
    run = CanRun(3.1, [(1, *event)], SETTINGS, soc_pct=50)
    assert alarms(run.last(0x628, 1)) == set()
    assert alarms(run.last(0x628)) == {alarm} and run.last(0x628)[0] == 1 << bit


def test_each_alarm_is_held_for_a_minute_after_it_clears():
    alone = Alone()
    store = alone.store
    store.faults.latched = faults.CELL_OVERVOLTAGE | faults.CELL_OVERTEMPERATURE
    assert alone.wait(100) == {"HighVoltage", "HighTemperature"}
    store.faults.clear(faults.CELL_OVERVOLTAGE)
    alone.wait(30)
    store.faults.clear(faults.CELL_OVERTEMPERATURE)
    assert alone.wait(30) == {"HighVoltage", "HighTemperature"}
    assert alone.wait(2) == alone.wait(28) == {"HighTemperature"}
    assert alone.wait(2) == set()


@pytest.mark.parametrize(("pack_mv", "alarm"), [(5000, "LowVoltage"), (27000, "HighVoltage")])
def test_a_pack_voltage_fault_keeps_its_side(pack_mv, alarm):
    alone = Alone()
    alone.store.sample.sum_mv, alone.store.faults.latched = pack_mv, faults.PACK_VOLTAGE
    alone.wait(1)
    alone.store.sample.sum_mv = 32000 - pack_mv
    assert alone.wait(70) == {alarm}


def test_without_data_only_the_status_goes_on():
    run = CanRun(5, [(1, "fail", "front-end-silent")], SETTINGS)
    assert not run.sent(0x620, 2) and len(run.sent(0x628, 2.2, 4.2)) == 4
