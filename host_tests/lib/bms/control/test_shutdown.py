"""The shutdown of a pack that is empty or left alone, with the default settings for three LiPo cells."""

import pytest

from bms.base import faults
from bms.display import oled_text
from desk import YELLOW, Desk, configure, empty, flying, takes


def test_an_empty_pack_goes_to_deep_sleep_after_t_fault_timeout_unless_that_is_zero():
    empty().reaches("DEEP_SLEEP", 60_000)
    empty(t_fault_timeout=1).reaches("DEEP_SLEEP", 1000)
    assert empty(t_fault_timeout=0).wait(500_000_000) == "FAULT"


def test_in_flight_a_fault_is_acted_on_after_landing_and_only_then_does_the_countdown_start():
    desk = flying().read(cells=[2900] * 3).trip(faults.CELL_UNDERVOLTAGE, present=True)
    assert desk.wait(600_000) == "FAULT" and desk.on
    desk.read(ma=0).wait(9999)
    assert desk.on
    desk.step(1)
    assert not desk.on
    desk.reaches("DEEP_SLEEP", 59_999)


@pytest.mark.parametrize(
    "settings, seconds",
    [
        ({}, 20_700),  # 5 % of 4.6 Ah at 40 mA
        ({"t_sleep_timeout": 0}, 20_700),
        ({"t_sleep_timeout": 1}, 3600),
        ({"a_factory": 0.2}, 1800),
        ({"i_system": 0}, 86_400),
    ],
)
def test_a_pack_forgotten_in_fault_shuts_down_before_its_board_has_drained_it(settings, seconds):
    desk = Desk(**settings).trip(faults.SENSOR, present=True)
    desk.charger_mv = 12_600
    desk.step(1000 * seconds - 1000)
    desk.step(0, "press")
    desk.reaches("DEEP_SLEEP", 1000 * seconds)


def test_with_no_timeout_and_no_drain_a_fault_never_shuts_the_pack_down():
    assert Desk(t_sleep_timeout=0, i_system=0).trip(faults.SENSOR).wait(500_000_000) == "FAULT"


def test_a_self_test_that_waits_for_ever_shuts_down_too():
    desk = Desk("SELF_TEST")
    desk.charger_mv = 11_700
    desk.step(20_000_000)
    desk.step(0, "press")
    desk.reaches("DEEP_SLEEP", 20_700_000)


@pytest.mark.parametrize(
    "lowest_mv, soc_pct, near, state",
    [
        (3799, 20, 0, "DEEP_SLEEP"),
        (3799, 20.1, 0, "FAULT"),
        (3800, 0, 0, "FAULT"),
        (3900, 60, faults.CELL_UNDERVOLTAGE, "DEEP_SLEEP"),
        (3900, 60, faults.CELL_OVERVOLTAGE, "FAULT"),
    ],
)
def test_a_cell_that_has_come_back_from_a_sag_is_not_empty(lowest_mv, soc_pct, near, state):
    desk = Desk().trip(faults.CELL_UNDERVOLTAGE).read(cells=[lowest_mv, 3900, 3900])
    desk.store.soc_pct, desk.store.protection.near = soc_pct, near
    assert desk.wait(60_000) == state


def test_the_countdown_of_an_empty_pack_starts_anew_when_a_cell_sags_again():
    desk = empty()
    desk.step(59_000)
    desk.read(cells=[3900] * 3).step()
    desk.read(cells=[2900] * 3).reaches("DEEP_SLEEP", 60_000)


@pytest.mark.parametrize(
    "lowest_mv, state", [(2499, "FAULT"), (2500, "DEEP_SLEEP"), (2549, "DEEP_SLEEP"), (2550, "FAULT")]
)
def test_even_with_no_timeout_a_pack_shuts_down_before_it_is_too_empty_to_charge(lowest_mv, state):
    desk = empty(t_fault_timeout=0)
    desk.step(100_000)
    assert desk.read(cells=[lowest_mv, 3000, 3000]).wait(49_999) == "FAULT" and desk.step(1) == state


NOTICE = "WARNING: shutting down in 50 s; the button starts the pack again"


@pytest.mark.parametrize(
    "begin, seconds", [(empty, 60), (lambda: Desk("SLEEP", t_ocv_cyclic0=10**6, t_ocv_cyclic1=10**6), 86_400)]
)
def test_a_shutdown_is_announced_once_50_s_before_and_counted_down(begin, seconds):
    desk = begin()
    takes(1000 * (seconds - 50), desk.step, lambda: desk.said(NOTICE, YELLOW))
    desk.step(49_000)
    assert desk.store.shutdown.left_s == 1 and oled_text.rows(desk.store)[1] == "SHUTDOWN IN 1 s"
    assert sum("shutting down" in text for text, _ in desk.store.messages) == 1
    desk.machine.enter("INIT")
    assert desk.store.shutdown.left_s == 0


def test_a_take_off_ends_the_countdown_of_a_pack_that_still_gives_current():
    desk = Desk(vehicle="multirotor", flight_mode_enable=1)
    desk.store.output.directional = True
    desk.trip(faults.CHARGE_OVERCURRENT).step(20_699_000)
    assert desk.on and desk.store.shutdown.left_s == 1
    desk.read(ma=-20_000).step()
    assert desk.store.in_flight and desk.store.shutdown.left_s == 0


def test_each_fault_gives_a_pack_its_whole_time_again():
    desk = Desk().trip(faults.SENSOR)
    assert desk.step(20_000_000) == "FAULT" and desk.step(0, "reset") == "INIT"
    desk.trip(faults.SENSOR).reaches("DEEP_SLEEP", 20_700_000)


def test_a_current_that_is_read_with_the_output_off_does_not_keep_the_pack_awake():
    Desk().trip(faults.SENSOR).read(ma=-100).reaches("DEEP_SLEEP", 20_700_000)


def test_a_pack_that_is_low_but_off_for_another_fault_is_not_shut_down_as_empty():
    desk = Desk().read(cells=[3500] * 3).trip(faults.SENSOR)
    desk.store.soc_pct = 5
    desk.reaches("DEEP_SLEEP", 20_700_000)


def test_setting_t_fault_timeout_to_zero_ends_the_countdown():
    desk = empty()
    desk.step(30_000)
    assert desk.store.shutdown.left_s == 30
    configure(desk.store, t_fault_timeout=0)
    assert desk.step() == "FAULT" and desk.store.shutdown.left_s == 0


def test_a_shutdown_that_a_charger_holds_up_is_not_announced_again():
    desk = empty()
    desk.step(59_999)
    desk.charger_mv = 12_600
    assert desk.step(1) == desk.step(1) == "FAULT" and desk.store.shutdown.left_s == 1
    assert sum("shutting down" in text for text, _ in desk.store.messages) == 1
