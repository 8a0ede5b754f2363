"""The output with a MOSFET for each direction, and with no switch, driven by the real state machine."""

import pytest

from bms import faults, output, retained, states
from bms.guard import Guard, Sensor, Timer
from bms.seams import Switch
from desk import make_store, read

BOTH, GIVES, TAKES, NEITHER = (True, True), (False, True), (True, False), (False, False)


class Mosfets(Switch):
    directional = True
    turn_on_ms = 250
    state = NEITHER  # charge, discharge

    def set(self, on):
        self.allow(on, on)

    def allow(self, charge, discharge):
        self.state = charge, discharge


class Absent(Switch):
    can_cut = False

    def set(self, on):
        pass


class Pack:
    def __init__(self, switch=Mosfets, state="NORMAL", backup=None, **settings):
        self.store = store = make_store(**settings)
        store.shunt_test_wanted, store.self_test = False, {"CURRENT_SENSE": True}
        self.switch, self.backup, self.charger_mv = switch(), backup or [0] * 4, 0
        retained.keep_charge(self.backup, None)
        retained.restore(self.backup, store)
        store.output = output.Output(
            self.switch, Guard(Sensor(), self.switch, self.backup, Timer()), self.backup
        )
        self.machine = states.Machine(store, 82)
        self.machine.enter(state)

    def wait(self, ms, event=""):
        for ms_now in (0, ms):
            store = self.store
            store.sample.output_mv = max(store.sample.stack_mv * store.output.on, self.charger_mv)
            store.scans += 1
            store.output.judge_flight(store, ms_now)
            store.output.follow(store, self.machine.advance(ms_now, event), ms_now)
            event = ""
        return self.store.charge or self.store.state

    def directions(self):
        assert self.switch.state == (self.store.output.charges, self.store.output.on)
        return self.switch.state


def running(**settings):
    pack = Pack(**settings)
    pack.wait(250)
    assert pack.directions() == BOTH
    return pack


@pytest.mark.parametrize(
    "fault, readings, left",
    [
        (faults.CELL_OVERVOLTAGE, {}, GIVES),
        (faults.CHARGE_OVERCURRENT, {}, GIVES),
        (faults.CELL_UNDERTEMPERATURE, {"pack_dc": -200}, GIVES),
        (faults.CELL_UNDERTEMPERATURE, {"pack_dc": -201}, NEITHER),
        (faults.CELL_OVERTEMPERATURE, {"pack_dc": 450}, GIVES),
        (faults.CELL_OVERTEMPERATURE, {"pack_dc": 451}, NEITHER),
        (faults.CELL_OVERTEMPERATURE, {"pack_dc": None}, NEITHER),
        (faults.PACK_VOLTAGE, {"sum_mv": 6000}, GIVES),
        (faults.PACK_VOLTAGE, {"sum_mv": 5999}, NEITHER),
        (faults.DISCHARGE_OVERCURRENT, {"cells": [4219] * 3}, TAKES),
        (faults.DISCHARGE_OVERCURRENT, {"cells": [4220] * 3}, NEITHER),
        (faults.CELL_UNDERVOLTAGE, {}, NEITHER),
        (faults.PEAK_OVERCURRENT, {}, NEITHER),
        (faults.SENSOR, {}, NEITHER),
    ],
)
def test_a_fault_blocks_at_once_the_direction_that_it_harms_and_that_stays_blocked(fault, readings, left):
    pack = running()
    read(pack.store, **readings)
    pack.store.trip(fault, "planted")
    assert pack.directions() == left
    pack.wait(0)
    read(pack.store, cells=[3900] * 3, pack_dc=250)
    assert pack.wait(1000) == "FAULT" and pack.directions() == left
    assert pack.wait(100, "reset") == "NORMAL" and pack.directions() == BOTH


@pytest.mark.parametrize("hindrance", [None, "stale", "slow", "shunt_test_wanted", "emergency"])
def test_a_pack_that_starts_overfull_gives_current_once_nothing_else_is_in_doubt(hindrance):
    pack = Pack(state="INIT")
    pack.store.protection.present = faults.CELL_OVERVOLTAGE
    pack.store.trip(faults.CELL_OVERVOLTAGE, "planted")
    assert pack.directions() == NEITHER
    if hindrance:
        setattr(pack.store, hindrance, True)
    assert pack.wait(100) == "FAULT" and pack.directions() == (NEITHER if hindrance else GIVES)


def test_an_empty_pack_takes_current_and_gives_none_until_it_has_recovered():
    pack = running()
    read(pack.store, cells=[2900] * 3)
    pack.store.trip(faults.CELL_UNDERVOLTAGE, "planted")
    pack.charger_mv = 12_600
    pack.wait(0)
    assert (
        pack.wait(1000) == "RECOVERY" and pack.directions() == TAKES and pack.store.output.closing_ms == 250
    )
    read(pack.store, cells=[3200] * 3, ma=1000)
    assert pack.wait(5000) == "CHARGE_START" and pack.directions() == BOTH


def full():
    pack = running()
    read(pack.store, cells=[4220] * 3, ma=1000)
    assert pack.wait(260) == "RELAXATION" and pack.directions() == GIVES
    read(pack.store, cells=[4200] * 3, ma=0)
    return pack


def test_a_full_pack_stays_ready_for_its_load():
    pack = full()
    assert pack.wait(300_000) == "CHARGE_COMPLETE" and pack.directions() == GIVES
    read(pack.store, ma=-1000)
    assert pack.wait(420) == "NORMAL" and pack.directions() == BOTH


@pytest.mark.parametrize("above_mv, state", [(100, "SLEEP"), (101, "CHARGE_COMPLETE")])
def test_a_full_pack_sleeps_after_t_bms_timeout_unless_it_sees_its_charger(above_mv, state):
    pack = full()
    pack.charger_mv = 12_600 + above_mv
    assert pack.wait(300_000) == pack.wait(599_999) == pack.wait(1) == "CHARGE_COMPLETE"
    assert pack.wait(1000) == state


def test_an_overfull_cell_under_charge_blocks_the_charge_with_no_fault():
    pack = running()
    assert not pack.store.output.interrupt_charge(pack.store)
    read(pack.store, ma=30)
    assert pack.store.output.interrupt_charge(pack.store) and pack.directions() == GIVES
    assert pack.wait(0) == "RELAXATION" and not pack.store.faults.latched


def test_in_flight_a_fault_blocks_neither_direction():
    pack = running(vehicle="multirotor", flight_mode_enable=1)
    read(pack.store, ma=-20_000)
    pack.wait(0)
    read(pack.store, ma=5000)
    assert not pack.store.output.interrupt_charge(pack.store)
    pack.store.trip(faults.CELL_OVERVOLTAGE, "planted")
    assert pack.wait(1000) == "FAULT" and pack.directions() == BOTH


def test_a_blocked_charge_stays_blocked_through_a_watchdog_reset():
    pack = running()
    pack.store.trip(faults.CELL_OVERVOLTAGE, "planted")
    for before, after in ((running(), BOTH), (pack, GIVES), (full(), GIVES)):
        restarted = Pack(state="INIT", backup=before.backup)
        read(restarted.store, cells=[4200] * 3)
        restarted.wait(0)
        assert restarted.directions() == after


def test_a_pack_in_fault_that_still_feeds_its_load_does_not_shut_down():
    pack = running()
    pack.store.trip(faults.CELL_OVERVOLTAGE, "planted")
    read(pack.store, ma=-30)
    assert pack.wait(10**8) == "FAULT"
    read(pack.store, ma=-29)
    assert pack.wait(10**8) == "DEEP_SLEEP" and pack.directions() == NEITHER


@pytest.mark.parametrize("fault", [faults.CELL_UNDERVOLTAGE, faults.PEAK_OVERCURRENT])
def test_a_board_with_no_switch_passes_its_self_test_latches_faults_and_never_says_off(fault):
    pack = Pack(Absent, "SELF_TEST")
    assert pack.store.output.on and pack.wait(100) == "NORMAL"
    read(pack.store, ma=1000)
    assert not pack.store.output.interrupt_charge(pack.store)
    pack.store.trip(fault, "planted")
    assert pack.store.output.on and pack.wait(100) == "FAULT" and pack.store.output.on
    assert pack.wait(100, "reset") == "NORMAL"


def test_a_board_with_no_switch_stops_bleeding_to_storage_at_take_off_and_stays_awake():
    pack = Pack(Absent, "SELF_DISCHARGE", vehicle="multirotor", flight_mode_enable=1)
    assert pack.wait(100) == "SELF_DISCHARGE" and pack.store.bleed
    read(pack.store, cells=[3700] * 3, ma=-20_000)
    assert pack.wait(100) == "NORMAL" and not pack.store.bleed
