"""Closing and opening contactors, with the steps and times of foxBMS 1.6.8."""

import pytest

from bms.base import faults
from bms.control import contactor_sequence
from desk import YELLOW, configure, make_store, read, takes

PLUS, PRECHARGE, MINUS = 1, 2, 4
LINES = [("main", 0), ("charge", 3)]


class Box:
    """Contactors that obey by the next step, unless they are `wrong`."""

    def __init__(self, line="main", has_charge_line=True):
        self.store = make_store()
        self.store.line, self.store.output_on = line, True
        read(self.store, output_mv=11_700)
        self.sequencer = contactor_sequence.Sequencer(has_charge_line)
        self.wrong, self.loop = 0, True

    @property
    def coils(self):
        return self.sequencer.coils

    def step(self, ms=0):
        self.sequencer.step(self.store, ms, self.coils ^ self.wrong, self.loop)
        return self.coils

    def reaches(self, coils, after_ms):
        before = self.coils
        takes(after_ms, self.step, lambda: self.coils != before)
        assert self.coils == coils

    def precharging(self):
        self.step()
        self.step(500)
        return self

    def closed(self):
        self.precharging().step(1000)
        self.step(1000)
        assert not self.store.closing
        return self

    def fails_to_precharge(self):
        read(self.store, output_mv=3000)
        self.step(500)
        self.reaches(0, 4500)


@pytest.mark.parametrize("line, shift", LINES)
def test_a_line_closes_minus_then_precharge_then_plus_and_is_on_after_2_5_s(line, shift):
    box = Box(line)
    assert box.coils == 0
    assert box.step() == MINUS << shift
    for coils, after_ms in ((MINUS | PRECHARGE, 500), (MINUS | PRECHARGE | PLUS, 1000), (MINUS | PLUS, 1000)):
        assert box.store.closing
        box.reaches(coils << shift, after_ms)
    assert not box.store.closing
    assert box.step(60_000) == box.store.contactors == (MINUS | PLUS) << shift
    assert box.store.interlock_closed
    assert (box.store.switch_causes, box.store.faults.latched) == (0, 0)


def test_a_board_with_one_line_charges_through_it():
    assert Box("charge", has_charge_line=False).closed().coils == MINUS | PLUS


def test_nothing_closes_while_the_output_is_off_and_that_costs_no_rest():
    box = Box()
    box.store.output_on = False
    assert box.step(60_000) == box.step() == 0
    assert not box.store.closing
    box.store.output_on = True
    assert box.step() == MINUS


@pytest.mark.parametrize("ma, last", [(-200, MINUS), (-199, PLUS), (5000, PLUS)])
@pytest.mark.parametrize("line, shift", LINES)
def test_plus_opens_first_on_discharge_else_minus_and_the_other_500_ms_later(line, shift, ma, last):
    box = Box(line).closed()
    read(box.store, ma=ma)
    box.store.output_on = False
    assert box.step() == last << shift
    box.reaches(0, 500)


def test_open_breaks_the_circuit_without_a_step_and_a_line_rests_for_5_s():
    box = Box().closed()
    box.sequencer.open()
    assert box.coils == PLUS
    assert box.step(500) == 0
    assert box.store.closing
    box.reaches(MINUS, 4500)
    box.reaches(MINUS | PRECHARGE, 500)


def test_another_line_closes_only_after_the_first_has_opened_and_rested():
    box = Box().closed()
    box.store.line = "charge"
    assert box.step() == PLUS
    assert box.step(500) == 0
    box.reaches(MINUS << 3, 4500)


def test_the_line_is_not_changed_in_flight():
    box = Box().closed()
    box.store.line, box.store.in_flight = "charge", True
    assert box.step(60_000) == MINUS | PLUS


def test_a_step_waits_until_the_last_one_has_been_obeyed():
    box = Box()
    box.step()
    box.wrong = MINUS
    assert box.step(500) == MINUS
    box.wrong = 0
    assert box.step() == MINUS | PRECHARGE


@pytest.mark.parametrize("wrong, loop", [(PLUS, True), (0, False)])
def test_nothing_closes_beside_a_welded_contactor_or_with_the_interlock_open(wrong, loop):
    box = Box()
    box.wrong, box.loop = wrong, loop
    assert box.step() == 0


@pytest.mark.parametrize("gap_mv, ma, done", [(999, 49, True), (1000, 0, False), (0, 50, False)])
@pytest.mark.parametrize("sign", [1, -1])
def test_precharge_is_done_under_1000_mv_and_under_50_ma(sign, gap_mv, ma, done):
    box = Box().precharging()
    read(box.store, output_mv=11_700 + sign * gap_mv, ma=sign * ma)
    assert bool(box.step(4499) & PLUS) == done


@pytest.mark.parametrize(
    "output_mv, ma, charger",
    [(11_701, 50, True), (11_700, 50, False), (13_690, 50, True), (13_691, 50, False), (12_600, -50, False)],
)
def test_a_line_held_above_the_pack_but_not_above_full_is_a_charger_once_time_is_up(output_mv, ma, charger):
    box = Box().precharging()
    read(box.store, output_mv=output_mv, ma=ma)
    box.reaches(MINUS | PRECHARGE | PLUS if charger else 0, 4500)


@pytest.mark.parametrize("ma, charger", [(0, True), (-1, False)])
def test_a_charger_draws_nothing_from_the_pack(ma, charger):
    box = Box().precharging()
    read(box.store, cells=[3500] * 3, output_mv=12_600, ma=ma)
    assert bool(box.step(4500) & PLUS) == charger


def test_plus_does_not_close_without_data_or_on_a_limit_that_is_being_confirmed():
    box = Box().precharging()
    box.store.scanned_with = None
    assert not box.step(1000) & PLUS
    box.store.scanned_with, box.store.stale = box.store.limits, True
    assert not box.step() & PLUS
    box.store.stale, box.store.protection.present = False, faults.CELL_UNDERVOLTAGE
    assert not box.step() & PLUS
    box.store.faults.latched = faults.CELL_UNDERVOLTAGE  # and still told to be on: a recovery charge
    assert box.step() & PLUS


def test_precharge_is_tried_three_times_for_5_s_with_1_s_between():
    box = Box()
    box.step()
    for _ in range(2):
        box.fails_to_precharge()
        warning = "WARNING: precharge failed, and is tried again: the load is at 3.0 V of 11.7 V"
        assert box.store.messages.pop() == (warning, YELLOW)
        box.reaches(MINUS, 1000)
    assert not box.store.faults.latched
    box.fails_to_precharge()
    assert box.store.faults.lines() == ["precharge: the load is at 3.0 V of 11.7 V, at 0.0 s"]


def test_the_cause_gives_the_volts_of_a_large_pack():
    box = Box().precharging()
    read(box.store, cells=[4000] * 96, output_mv=200_000)
    box.step(4500)
    assert box.store.messages[-1][0].endswith("the load is at 200.0 V of 384.0 V")


def test_turning_off_gives_three_new_tries():
    box = Box()
    for tries in (2, 3):
        box.sequencer.open()
        for _ in range(tries):
            assert not box.store.faults.latched
            box.step(1000)
            box.fails_to_precharge()
    assert box.store.faults.latched == faults.PRECHARGE


@pytest.mark.parametrize(
    "wrong, cause",
    [
        (1, "main plus contactor does not close"),
        (2, "main precharge contactor is welded"),
        (4, "main minus contactor does not close"),
        (8, "charge plus contactor is welded"),
        (16, "charge precharge contactor is welded"),
        (32, "charge minus contactor is welded"),
        (32 | 4, "main minus contactor does not close"),
    ],
)
def test_feedback_that_differs_for_500_ms_names_the_contactor(wrong, cause):
    box = Box().closed()
    box.wrong = wrong
    takes(500, box.step, lambda: box.store.faults.latched)
    assert box.store.faults.lines() == [f"switch: the {cause}, at 0.0 s"]
    assert box.store.switch_causes == faults.SWITCH


def test_a_welded_contactor_is_found_while_another_fault_is_latched():
    box = Box()
    box.store.output_on, box.store.faults.latched, box.wrong = False, faults.SHORT_CIRCUIT, PLUS
    takes(500, box.step, lambda: box.store.faults.latched & faults.SWITCH)


@pytest.mark.parametrize("driven, cause", [(True, "open"), (False, "bridged")])
def test_an_interlock_that_differs_from_its_drive_for_100_ms_is_a_fault(driven, cause):
    box = Box()
    box.store.interlock_driven, box.loop = driven, not driven
    takes(100, box.step, lambda: box.store.faults.latched)
    assert box.store.faults.lines() == [f"interlock: the loop is {cause}, at 0.0 s"]
    assert (box.store.switch_causes, box.store.interlock_closed) == (faults.INTERLOCK, not driven)


@pytest.mark.parametrize("gap_mv, done", [(1499, True), (1500, False)])
def test_no_setting_lets_a_load_pass_that_lacks_an_eighth_of_the_voltage(gap_mv, done):
    box = Box().precharging()
    configure(box.store, v_precharge_margin=20_000)
    read(box.store, cells=[4000] * 3, output_mv=12_000 - gap_mv)
    assert bool(box.step(1000) & PLUS) == done
