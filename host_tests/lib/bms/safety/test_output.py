"""The output on mock switches: a single one, a MOSFET for each direction, and none."""

import pytest

from bms.base import faults
from bms.control import states
from bms.safety import backup_words, output
from bms.safety.guard import Guard, Sensor, Timer
from bms.safety.parts import Switch
from bms.shared import mailbox
from desk import configure, make_store, read, takes

BOTH, GIVES, TAKES, NEITHER = (True, True), (False, True), (True, False), (False, False)


class Gate(Switch):
    turn_on_ms = 250
    state = NEITHER  # charge, discharge
    trips = stepped_ms = 0

    def __init__(self):
        self.pulses = []

    def set(self, on):
        assert on in (True, False)
        self.pulses.append(on)
        self.state = on, on

    def step(self, store, ms):
        self.stepped_ms += ms

    def tripped(self):
        return self.trips


class Contactor(Gate):
    holds = False


class Mosfets(Gate):
    directional = True

    def allow(self, charge, discharge):
        self.state = charge, discharge


class Absent(Gate):
    can_cut = False


class Pack:
    """`wait` lets the real state machine drive the output, and `wish` stands in for it."""

    def __init__(self, switch=Mosfets, state="NORMAL", backup=None, **settings):
        self.store = store = make_store(**settings)
        store.shunt_test_wanted, store.self_test = False, {"CURRENT_SENSE": True}
        self.switch, self.backup, self.charger_mv = switch(), backup or [0] * 4, 0
        backup_words.keep_charge(self.backup, None)
        backup_words.restore(self.backup, store)
        self.guard = Guard(Sensor(), self.switch, self.backup, Timer())
        store.output = self.output = output.Output(self.switch, self.guard, self.backup)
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

    def wish(self, name, ms=0):
        self.output.follow(self.store, getattr(output, name), ms)
        return self.directions()

    def directions(self):
        assert self.switch.state == (self.output.charges, self.output.on)
        assert self.output.charge_only == (self.switch.state == TAKES)
        assert self.output.discharge_only == (self.switch.state == GIVES)
        assert backup_words.is_on(self.backup) == self.output.on
        return self.switch.state


def running(switch=Mosfets, **settings):
    pack = Pack(switch, **settings)
    pack.wait(250)
    assert pack.directions() == BOTH
    return pack


def flying(switch):
    pack = running(switch, vehicle="multirotor", flight_mode_enable=1)
    read(pack.store, ma=-20_000)
    pack.wait(0)
    assert pack.output.in_flight
    return pack


WISHES = ("OFF", "AS_IT_IS", "ON", "ON_TO_RECOVER", "NO_CHARGE", "AS_FAULTS_ALLOW")
SWITCHES = [Gate, Mosfets]


def test_a_new_store_shows_an_output_that_is_off_and_has_seen_no_peak():
    state = make_store().output
    assert (state.on, state.charges, state.in_flight, state.closing_ms) == (False, False, False, 0)
    assert (state.peak_ma, state.peak_charging) == (0, False)
    assert output.OutputState(can_cut=False).charges


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_cold_start_turns_the_switch_off_whichever_way_it_has_powered_up(switch):
    pack = Pack(switch)
    assert pack.switch.pulses == [False] and pack.directions() == NEITHER


@pytest.mark.parametrize(
    "switch, wish, from_off, from_on",
    [
        (Gate, "OFF", NEITHER, NEITHER),
        (Gate, "AS_IT_IS", NEITHER, BOTH),
        (Gate, "ON", BOTH, BOTH),
        (Gate, "ON_TO_RECOVER", BOTH, BOTH),
        (Gate, "NO_CHARGE", NEITHER, NEITHER),
        (Gate, "AS_FAULTS_ALLOW", NEITHER, NEITHER),
        (Mosfets, "OFF", NEITHER, NEITHER),
        (Mosfets, "AS_IT_IS", NEITHER, BOTH),
        (Mosfets, "ON", BOTH, BOTH),
        (Mosfets, "ON_TO_RECOVER", TAKES, TAKES),
        (Mosfets, "NO_CHARGE", GIVES, GIVES),
    ],
)
def test_a_sound_pack_on_the_ground_gets_its_wish(switch, wish, from_off, from_on):
    assert Pack(switch).wish(wish) == from_off
    assert running(switch).wish(wish) == from_on


@pytest.mark.parametrize("switch, recovering", [(Gate, BOTH), (Mosfets, TAKES)])
def test_a_recovery_charge_is_granted_only_to_a_pack_with_no_other_fault(switch, recovering):
    pack = Pack(switch)
    pack.store.faults.latched = faults.CELL_UNDERVOLTAGE | faults.PACK_VOLTAGE
    assert pack.wish("ON_TO_RECOVER") == recovering
    pack.store.faults.latched |= faults.CELL_OVERTEMPERATURE
    assert pack.wish("ON_TO_RECOVER") == NEITHER


@pytest.mark.parametrize("switch", SWITCHES)
def test_with_doubtful_data_nothing_goes_on_but_what_is_on_stays_on(switch):
    off, on = Pack(switch), running(switch)
    off.store.stale = on.store.stale = True
    assert off.wish("ON") == off.wish("NO_CHARGE") == NEITHER and on.wish("ON") == BOTH


def test_a_rest_in_a_charge_does_not_turn_the_discharge_on_outside_a_limit():
    pack = Pack()
    pack.store.protection.present = faults.CELL_OVERVOLTAGE
    assert pack.wish("NO_CHARGE") == NEITHER


@pytest.mark.parametrize("wish", WISHES)
def test_with_no_switch_both_directions_stay_on_whatever_is_wished(wish):
    pack = Pack(Absent)
    assert pack.output.grants(pack.store, getattr(output, wish))
    pack.output.follow(pack.store, getattr(output, wish), 0)
    assert pack.output.on and pack.output.charges


@pytest.mark.parametrize("switch", SWITCHES)
def test_in_flight_no_wish_and_no_stop_turns_the_output_off(switch):
    pack = flying(switch)
    assert {pack.wish(wish) for wish in WISHES} == {BOTH}
    pack.output.off()
    assert pack.directions() == BOTH


@pytest.mark.parametrize("switch", SWITCHES)
def test_on_the_ground_a_stop_turns_the_output_off(switch):
    pack = running(switch)
    pack.output.off()
    assert pack.directions() == NEITHER


@pytest.mark.parametrize("switch", SWITCHES)
def test_in_flight_only_a_peak_a_short_and_the_emergency_stop_cut_and_they_end_the_flight(switch):
    for bit, name in enumerate(faults.NAMES):
        pack, cuts = flying(switch), name in ("peak-overcurrent", "short-circuit", "emergency-stop")
        pack.store.trip(1 << bit, "planted")
        assert (pack.directions(), pack.output.in_flight) == (NEITHER if cuts else BOTH, not cuts)


@pytest.mark.parametrize("fault", [faults.CELL_OVERVOLTAGE, faults.DISCHARGE_OVERCURRENT])
def test_on_the_ground_a_fault_turns_a_single_switch_off_at_once_and_outlives_a_reset(fault):
    pack = running(Gate)
    pack.store.trip(fault, "planted")
    assert pack.directions() == NEITHER
    assert Pack(Gate, backup=pack.backup).store.faults.latched == fault


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_fault_at_take_off_does_not_cut(switch):
    pack = running(switch, vehicle="multirotor", flight_mode_enable=1)
    read(pack.store, ma=-20_000)
    pack.store.trip(faults.CELL_UNDERVOLTAGE, "planted")
    assert pack.directions() == BOTH and pack.output.in_flight


def test_off_is_repeated_and_on_never_is_so_that_a_short_circuit_trip_stands():
    pack = Pack(Gate)
    for wish in ("ON", "ON", "AS_IT_IS", "OFF", "OFF"):
        pack.wish(wish, 100)
    assert pack.switch.pulses == [False, True, False, False] and pack.switch.stepped_ms == 500


@pytest.mark.parametrize(
    "switch, before, wish", [(Gate, "OFF", "ON"), (Mosfets, "OFF", "NO_CHARGE"), (Mosfets, "NO_CHARGE", "ON")]
)
def test_a_switch_gets_its_turn_on_time_whenever_a_direction_goes_on(switch, before, wish):
    pack = Pack(switch)
    for _ in range(2):
        pack.wish(before, 1000)
    assert pack.output.closing_ms == 0
    pack.wish(wish, 100)
    takes(250, lambda ms: pack.wish(wish, ms), lambda: not pack.output.closing_ms)


@pytest.mark.parametrize("switch, after", [(Gate, True), (Contactor, False)])
def test_a_watchdog_reset_leaves_the_output_and_the_flight_alone_if_the_switch_has_held(switch, after):
    pack = Pack(switch, backup=flying(switch).backup)
    assert (pack.output.on, pack.output.charges, pack.output.in_flight) == (after,) * 3
    assert pack.switch.pulses == ([] if after else [False]) and pack.output.has_taken_off() == after
    assert not Pack(switch, backup=running(switch).backup).output.in_flight


def test_an_armed_vehicle_has_taken_off_only_once_its_motors_have_run():
    pack = running(flight_mode_enable=1)
    assert not pack.output.has_taken_off()
    pack.store.arming.until_s = 2
    pack.wait(0)
    assert pack.output.in_flight and not pack.output.has_taken_off()
    read(pack.store, ma=-20_000)
    pack.wait(0)
    assert pack.output.has_taken_off()


@pytest.mark.parametrize(
    "raw_ma, gain, peak_ma, seen",
    [
        (-210_000, 1.1, -231_000, "231.000"),
        (210_000, 0.9, 189_000, "210.000"),
        (-210_000, 0.9, -189_000, "210.000"),
    ],
)
def test_a_cut_by_the_guard_is_latched_with_the_reading_that_broke_the_limit(raw_ma, gain, peak_ma, seen):
    pack = flying(Gate)
    configure(pack.store, f_i_batt_gain=gain)
    pack.output.take_cut(pack.store)
    assert pack.directions() == BOTH
    pack.guard.cut_ma = raw_ma
    assert pack.wish("ON") == NEITHER and not pack.output.in_flight and not pack.guard.cut_ma
    assert (pack.output.peak_ma, pack.output.peak_charging) == (peak_ma, raw_ma > 0)
    assert pack.store.faults.lines() == [f"peak-overcurrent: current at {seen} A, limit 200.000 A, at 0.0 s"]


def test_a_cut_by_the_guard_is_taken_even_if_its_fault_is_latched_already():
    pack = running(Gate)
    pack.store.faults.latched, pack.guard.cut_ma = faults.PEAK_OVERCURRENT, -210_000
    assert pack.wish("ON") == NEITHER


def test_without_the_application_the_output_stays_on_until_ten_seconds_after_the_landing():
    pack = flying(Gate)
    pack.switch.trips = faults.CELL_UNDERVOLTAGE
    for _ in range(2):
        pack.output.follow_current(True, False, 60_000)
    takes(
        10_000, lambda ms: pack.output.follow_current(False, False, ms), lambda: pack.directions() == NEITHER
    )


@pytest.mark.parametrize(
    "emergency, cut_ma, trips", [(True, 0, 0), (False, -210_000, 0), (False, 0, faults.SHORT_CIRCUIT)]
)
def test_without_the_application_the_emergency_stop_a_peak_and_a_short_still_cut(emergency, cut_ma, trips):
    pack = flying(Gate)
    pack.guard.cut_ma, pack.switch.trips = cut_ma, trips
    pack.output.follow_current(True, emergency, 0)
    assert pack.directions() == NEITHER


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


def test_a_long_rest_is_not_taken_for_a_charger_that_has_gone():
    pack = full()
    configure(pack.store, t_charge_relax=900)
    assert pack.wait(600_000) == pack.wait(1000) == "RELAXATION"


def left_full():
    """Asleep, on a charger that holds the pack's voltage and so cannot be seen."""
    pack = full()
    assert pack.wait(300_000) == pack.wait(600_000) == "CHARGE_COMPLETE" and pack.wait(1000) == "SLEEP"
    return pack


def _charges(pack):
    read(pack.store, ma=1000)
    pack.wait(0)
    return pack.wait(1000)


def test_a_charger_that_has_stayed_on_a_full_pack_begins_no_new_charge():
    pack = left_full()
    assert _charges(pack) == "CHARGE_CB"
    read(pack.store, ma=50)
    assert pack.wait(2000) == "RELAXATION"
    read(pack.store, ma=0)
    assert pack.wait(300_000) == "CHARGE_COMPLETE"
    assert (pack.store["n-charges"], pack.store["n-charges-full"]) == (1, 1)


@pytest.mark.parametrize("since", ["a load", "a sag", "a charge that was broken off"])
def test_any_other_charge_is_a_new_one(since):
    pack = left_full()
    if since == "a load":
        read(pack.store, ma=-30)
        pack.wait(0), pack.wait(0)
    elif since == "a sag":
        read(pack.store, cells=[4149] * 3)
    else:
        _charges(pack)
        read(pack.store, ma=0)
        assert pack.wait(1000) == "SLEEP"
    assert _charges(pack) == "CHARGE_START"


def test_a_fault_that_is_reset_ends_the_stay_on_the_charger_too():
    pack = left_full()
    _charges(pack)
    pack.store.trip(faults.SENSOR, "planted")
    pack.wait(0)
    assert pack.wait(0, "reset") == "NORMAL" and _charges(pack) == "CHARGE_START"


def test_an_empty_cell_beside_a_full_one_gets_a_recovery_charge_and_no_top_up():
    pack = left_full()
    read(pack.store, cells=[2900, 4190, 4190])
    pack.store.trip(faults.CELL_UNDERVOLTAGE, "planted")
    pack.charger_mv = 12_600
    pack.wait(0)
    assert pack.wait(1000) == "RECOVERY"


@pytest.mark.parametrize("switch, left", [(Gate, NEITHER), (Mosfets, GIVES)])
def test_an_overfull_cell_under_charge_blocks_the_charge_with_no_fault(switch, left):
    pack = running(switch)
    read(pack.store, ma=29)
    assert not pack.output.interrupt_charge(pack.store)
    read(pack.store, ma=30)
    pack.charger_mv = 12_600
    assert pack.output.interrupt_charge(pack.store) and pack.directions() == left
    assert not pack.output.interrupt_charge(pack.store)  # current that still flows is a fault
    assert pack.wait(0) == "RELAXATION" and not pack.store.faults.latched


def test_an_overfull_cell_in_a_pack_that_has_a_fault_already_is_another_fault():
    pack = running()
    pack.store.trip(faults.DISCHARGE_OVERCURRENT, "planted")
    read(pack.store, ma=1000)
    assert not pack.output.interrupt_charge(pack.store) and not pack.store.mailbox.holds(mailbox.END_ROUND)


def test_cutting_a_charge_does_not_turn_the_discharge_on():
    pack = Pack()
    assert pack.wish("ON_TO_RECOVER") == TAKES
    read(pack.store, ma=1000)
    assert pack.output.interrupt_charge(pack.store) and pack.directions() == NEITHER


@pytest.mark.parametrize("fault, after", [(0, BOTH), (faults.CELL_OVERVOLTAGE, GIVES)])
def test_a_take_off_lets_regeneration_in_again_unless_a_fault_has_blocked_it(fault, after):
    pack = running(vehicle="multirotor", flight_mode_enable=1)
    assert pack.wish("NO_CHARGE") == GIVES
    pack.store.faults.latched = fault
    read(pack.store, ma=-20_000)
    pack.wait(0)
    assert pack.output.in_flight and pack.directions() == after


def test_a_pack_that_is_too_warm_to_charge_gives_current_and_is_freed_when_its_charger_goes():
    pack = running()
    read(pack.store, pack_dc=401)
    pack.charger_mv = 12_600
    pack.store.trip(faults.CELL_OVERTEMPERATURE, "planted")
    assert pack.wait(0) == pack.wait(60_000) == "FAULT" and pack.directions() == GIVES
    pack.charger_mv = 0
    assert pack.wait(3000) == "INIT"


def test_a_recovery_charge_ends_when_its_charger_goes_though_the_output_stays_live():
    pack = running()
    read(pack.store, cells=[2900] * 3)
    pack.store.trip(faults.CELL_UNDERVOLTAGE, "planted")
    pack.charger_mv = 12_600
    pack.wait(0)
    assert pack.wait(1000) == pack.wait(250) == "RECOVERY"
    pack.charger_mv = 8700
    assert pack.wait(1000) == "FAULT" and pack.directions() == NEITHER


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
    assert pack.wait(20_699_000) == "FAULT" and pack.store.shutdown.left_s == 1
    read(pack.store, ma=-30)
    assert pack.wait(10**8) == "FAULT" and pack.store.shutdown.left_s == 0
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
