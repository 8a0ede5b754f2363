"""The foxBMS node: requests, their timing, and the status frames read through the DBC file."""

import random
from itertools import pairwise

import pytest

from bms.base import faults
from bms.base.errors import Refused
from bms.config.settings import resolve
from bms.protocols.foxbms.node import Node
from bms.shared.store import Store
from boards.sim.clock import CLOCK
from can_rig import CanRun, database

DBC = database("foxbms")
STANDBY, NORMAL = "120#0008000000000000", "120#0003000000000000"


class Alone:
    """A node with a healthy pack, and nothing else."""

    def __init__(self, cells=4, **settings):
        self.store = store = Store()
        store.apply({"can-mode": "foxbms", "n-cells": cells, "foxbms-timing-check": 0} | settings)
        store.state, store.scanned_with = "NORMAL", store.limits
        store.sample.set_cells([3700 + n for n in range(cells)])
        store.sample.pack_dc = 250
        self.node = Node(store, None, self, b"")
        self.ms, self.latest, self.times = 0, {}, {}

    def put(self, can_id, frames, ttl_ms, extended):
        assert not extended
        self.latest[can_id] = frames[0]
        self.times.setdefault(can_id, []).append(self.ms)

    def request(self, value):
        self.node.receive(0x120, False, memoryview(DBC.encode_message("StateRequest", {"Request": value})))

    def wait(self, ms, arrivals=(), late=lambda: 0):
        """Returns when request_timeout was first seen, or None."""
        end, step_ms, arrivals, failed_ms = self.ms + ms, 1, list(arrivals), None
        while self.ms < end:
            self.ms += step_ms
            self.store.scans = self.ms // 50
            while arrivals and arrivals[0] <= self.ms:
                del arrivals[0]
                self.request(8)
            step_ms = max(self.node.step(step_ms), 1) + late()
            failed_ms = failed_ms or (self.ms if self.store.request_timeout else None)
        return failed_ms

    def read(self, can_id):
        return DBC.decode_message(can_id, bytes(self.latest[can_id]))

    def flags(self):
        signals = self.read(0x110) | self.read(0x111) | self.read(0x112)
        return {name for name, value in signals.items() if name not in ("State", "InterlockClosed") and value}

    def current(self, ma):
        self.store.sample.mean_ma = self.store.mean.value = ma


def timed():
    return Alone(**{"foxbms-timing-check": 1})


def test_the_request_is_byte_1_and_stays_until_replaced():
    alone = Alone()
    for data, request in (
        ("08", ""),
        ("0800", ""),
        ("0008", "standby"),
        ("0003", "normal"),
        ("0007", ""),
    ):
        alone.node.receive(0x120, False, memoryview(bytes.fromhex(data)))
        assert alone.store.line_request == request
    alone.request("CHARGE")
    assert alone.store.line_request == "charge" and alone.node.dropped == 1


def test_request_values_are_settings_that_must_differ():
    alone = Alone(**{"foxbms-normal-id": 9})
    alone.request(3)
    assert alone.store.line_request == ""
    alone.request(9)
    assert alone.store.line_request == "normal"
    with pytest.raises(Refused, match="must differ"):
        resolve(Store().values, {"foxbms-normal-id": 8})


def test_random_frames_make_only_the_requests_that_they_spell():
    alone, dice, expected = Alone(), random.Random(3), ""
    for _ in range(3000):
        can_id, extended = dice.choice((0x120, 0x121)), dice.random() < 0.2
        data = bytes(dice.randrange(10) for _ in range(dice.choice((0, 1, 2, 8, 12))))
        alone.node.receive(can_id, extended, memoryview(data))
        if can_id == 0x120 and not extended and len(data) in (2, 8):
            expected = {8: "standby", 3: "normal", 4: "charge"}.get(data[1], "")
        assert alone.store.line_request == expected


@pytest.mark.parametrize("period_ms", [95, 97, 100, 103, 105])
@pytest.mark.parametrize("stalls", [(0,), (0, 1, 3, 13), (0,) * 20 + (45, 60, 400)])
def test_a_good_sender_passes_however_late_we_look(period_ms, stalls):
    dice = random.Random(period_ms)
    assert timed().wait(30_000, range(37, 31_000, period_ms), lambda: dice.choice(stalls)) is None


@pytest.mark.parametrize("period_ms", [10, 50, 80, 90, 110, 115, 120, 135, 200, 1000])
def test_a_sender_that_is_too_fast_or_too_slow_fails(period_ms):
    assert 1000 <= timed().wait(5000, range(1, 5000, period_ms)) <= 2500


def test_silence_fails_after_a_second_and_clears_a_second_after_it_ends():
    assert 1000 <= timed().wait(2000) <= 1050
    alone = timed()
    assert 3100 <= alone.wait(9000, range(0, 2001, 100)) <= 3150
    assert "RequestTimingError" in alone.flags()
    alone.wait(950, range(9050, 9950, 100))
    assert alone.store.request_timeout
    alone.wait(350, range(9950, 11000, 100))
    assert not alone.store.request_timeout


def test_a_lost_frame_now_and_then_is_forgiven_and_the_check_can_be_turned_off():
    assert timed().wait(20_000, [ms for ms in range(0, 20_000, 100) if ms % 1000 != 500]) is None
    alone = Alone()
    assert alone.wait(5000) is None and alone.store.request_watched


def test_frames_have_the_bytes_of_foxbms():
    alone = Alone()
    store = alone.store
    store.values.update({"i-charge-avail": 12.0, "i-out-avail": 120.0})
    store.contactors, store.interlock_closed, store.soc_pct, store.sample.pack_dc = 0x05, True, 50.25, -50
    store.sample.output_mv = 14_000
    alone.wait(1000)
    assert alone.latest[0x130] == bytes.fromhex("78007800B004B004")
    assert alone.latest[0x140] == bytes.fromhex("A113A113A1130000")
    assert alone.latest[0x180] == bytes.fromhex("0C300C300C300000")
    assert alone.latest[0x112] == bytes.fromhex("0502000000000000")
    assert alone.read(0x180)["TemperatureMean"] == pytest.approx(-5)
    assert alone.read(0x1F0) == {"BatteryVoltage": 14_806, "LoadVoltage": 14_000}
    assert list(alone.read(0x170).values()) == [3701, 3700, 3703, 0, 0]


@pytest.mark.parametrize(
    ("contactors", "amps"), [(0, 0), (0x06, 0), (0x07, 0), (0x2D, 0), (0x05, 60), (0x28, 60)]
)
def test_current_is_offered_only_with_one_line_fully_closed(contactors, amps):
    alone = Alone(**{"i-out-avail": 60.0})
    alone.store.contactors = contactors
    alone.wait(100)
    assert alone.read(0x130)["DischargeCurrent"] == amps


def test_each_phase_has_its_state_code():
    alone = Alone()
    phases = ("idle", "standby", "precharge", "normal", "charge-precharge", "charge", "error")
    for phase, code in zip(phases, (3, 4, 5, 6, 7, 8, 0xF0), strict=True):
        alone.store.phase = phase
        alone.wait(100)
        assert alone.latest[0x110][1] == code and alone.read(0x110)["State"] == phase.upper().replace(
            "-", "_"
        )


# With the defaults: name, how to reach a value, the values at MOL and RSL, one inside, and the fault.
LEVELS = [
    ("Overvoltage", "mv", 4200, 4215, 4199, faults.CELL_OVERVOLTAGE),
    ("Undervoltage", "mv", 3100, 3050, 3101, faults.CELL_UNDERVOLTAGE),
    ("ChargeOvertemperature", "dc", 300, 350, 299, faults.CELL_OVERTEMPERATURE),
    ("ChargeUndertemperature", "dc", 100, 50, 101, faults.CELL_UNDERTEMPERATURE),
    ("DischargeOvertemperature", "dc", 350, 400, 349, faults.CELL_OVERTEMPERATURE),
    ("DischargeUndertemperature", "dc", -100, -150, -99, faults.CELL_UNDERTEMPERATURE),
    ("ChargeOvercurrent", "ma", 4160, 4390, 4130, faults.CHARGE_OVERCURRENT),
    ("DischargeOvercurrent", "ma", -54_020, -57_020, -53_990, faults.DISCHARGE_OVERCURRENT),
]


@pytest.mark.parametrize(("name", "unit", "mol", "rsl", "inside", "fault"), LEVELS)
def test_three_levels_each_debounced_for_half_a_second(name, unit, mol, rsl, inside, fault):
    alone = Alone()
    sample = alone.store.sample
    alone.current(-200 if name.startswith("Discharge") else 0)
    reach = {
        "mv": lambda mv: sample.set_cells([3700, mv, 3700, 3700]),
        "dc": lambda dc: setattr(sample, "pack_dc", dc),
        "ma": alone.current,
    }[unit]

    def after(ms, *levels):
        alone.wait(ms)
        assert alone.flags() == {prefix + level for level in levels for prefix in (name, "Any")}

    reach(inside)
    after(1000)
    reach(mol)
    after(400)
    after(300, "MOL")
    reach(rsl)
    after(700, "MOL", "RSL")
    reach(inside)
    after(300, "MOL", "RSL")
    after(300)
    alone.store.faults.latched = fault
    alone.current(0)  # the output goes off
    sample.pack_dc = 250
    after(2000, "MOL", "RSL", "MSL")


@pytest.mark.parametrize(
    ("fault", "cause", "flag"),
    [
        (faults.SWITCH, "", "ContactorError"),
        (faults.PRECHARGE, "", "ContactorError"),
        (faults.REQUEST_TIMEOUT, "", "RequestTimingError"),
        (faults.BOARD_OVERTEMPERATURE, "", "BoardTemperatureError"),
        (faults.FRONT_END, "", "FrontEndError"),
        (faults.CELL_COUNT, "", "ImplausibleCells"),
        (faults.SENSOR, "cells add up to 9000 mV, the stack reads 16000 mV", "ImplausiblePackVoltage"),
    ],
)
def test_system_errors_have_their_flags(fault, cause, flag):
    alone = Alone()
    alone.store.trip(fault, cause)
    alone.wait(100)
    assert alone.flags() == {"AnyMSL", flag}


@pytest.mark.parametrize(
    ("event", "flag"),
    [
        (("fail", "ntc-open"), "ImplausibleTemperature"),
        (("fail", "shunt-open"), "CurrentSensorError"),
        (("force_cell", [1, 2.0]), "DeepDischarge"),
    ],
)
def test_the_firmwares_own_faults_reach_their_flags(event, flag):
    run = CanRun(2, [(0, *event)], {"can-mode": "foxbms", "sensor-enable": 1})
    assert (DBC.decode_message(0x111, run.last(0x111)) | DBC.decode_message(0x112, run.last(0x112)))[flag]


@pytest.mark.parametrize(
    ("cells", "period_ms"), [(1, 200), (4, 200), (16, 200), (54, 200), (96, 400), (255, 1000)]
)
def test_every_cell_is_sent_three_to_a_frame(cells, period_ms):
    alone = Alone(cells)
    alone.wait(3000)
    pages = [can_id for can_id in alone.latest if can_id >= 0x200]
    signals = {name: value for can_id in pages for name, value in alone.read(can_id).items()}
    assert len(pages) == (cells + 2) // 3 and all(can_id % 32 < 6 for can_id in pages)
    for cell in range(1, 3 * len(pages) + 1):
        expected = (3699 + cell, 0) if cell <= cells else (0, 1)
        assert (signals[f"Cell{cell}"], signals[f"Cell{cell}Invalid"]) == expected
    assert {b - a for can_id in pages for a, b in pairwise(alone.times[can_id])} == {period_ms}
    assert alone.read(0x170)["CellHighestModule"] == (cells - 1) // 18


def test_without_data_cells_are_marked_and_other_readings_stop():
    alone = Alone()
    alone.store.scanned_with = None
    alone.wait(2000)
    assert set(alone.latest) == {0x110, 0x111, 0x112, 0x130, 0x200, 0x201} and alone.latest[0x200][0] == 7


def test_on_the_bus_frames_keep_their_periods_and_a_flash_write_trips_nothing():
    def slow_flash(simulation):
        simulation.hardware.disk.on_write = lambda: CLOCK.sleep_us(400_000)

    events = [(0, "can", [STANDBY, 100, 1]), (1, "can", [NORMAL, 100, 9]), (3, "load_a", 10)]
    events += [(6, "call", slow_flash), (6.1, "console", "bms set batt-id 3"), (6.2, "console", "bms save")]
    run = CanRun(9, events, {"can-mode": "foxbms"})
    for message in DBC.messages[1:11]:
        times = [at_s for at_s, _ in run.sent(message.frame_id, 2, 6)]
        assert len(times) > 3
        assert all(abs(1000 * (b - a) - message.cycle_time) < 5 for a, b in pairwise(times)), message.name
    assert DBC.decode_message(0x200, run.last(0x200, 6))["Cell2"] == pytest.approx(
        1000 * run.at(6)["cell2_v"], abs=5
    )
    assert run.lines("settings saved") and run.store.line_request == "normal"
    assert not any(data[5] for _, data in run.sent(0x111)) and run.seen("faults") == {""}
