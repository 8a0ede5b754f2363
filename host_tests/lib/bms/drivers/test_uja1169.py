"""The driver against the chip model, and the model against frames and values from NXP's firmware."""

import pytest

from bms.drivers.uja1169 import Uja1169
from boards.sim.chips import uja1169 as chip
from boards.sim.clock import CLOCK, NEVER
from boards.sim.peripherals import DeepSleep, Reset, Spi, Wire
from rig import Run


def _raise(kind):
    raise kind


@pytest.fixture
def model():
    CLOCK.restart(lambda: None, lambda: None)
    return chip.Uja1169Model(CLOCK, lambda: _raise(Reset), lambda: _raise(DeepSleep))


@pytest.fixture
def sbc(model):
    return Uja1169(Spi(model, None), Wire(model.select))


def frame(model, text):
    answer = bytearray(2)
    model.select(0)
    model.transfer(bytes.fromhex(text), answer)
    return answer.hex()


def test_a_new_chip_answers_as_a_real_one_did(model):
    model.make_new()
    assert [frame(model, text) for text in ("e100", "e900", "fd00")] == ["e101", "e908", "fde9"]
    assert chip.nvm_crc(0x00, 0x04) == 0xFB


def test_a_write_answers_with_the_old_value(model):
    assert [frame(model, text) for text in ("9801", "9900")] == ["9800", "9901"]


def test_changing_the_watchdog_in_normal_mode_resets_the_mcu(model):
    frame(model, "0207")
    with pytest.raises(Reset):
        frame(model, "0047")


def test_start_runs_the_watchdog_at_4096_ms_and_normal_mode_powers_can(model, sbc):
    sbc.start(True)
    assert not model.can_powered()
    sbc.standby(False)
    sbc.kick()
    assert model.can_powered() and model.registers[0] == 0x47
    assert model.expires_us - CLOCK.us == 4_096_000


def test_a_second_start_in_normal_mode_resets_nothing_and_keeps_can(model, sbc):
    sbc.start(True)
    sbc.standby(False)
    sbc.start(False)
    assert model.can_powered()


def test_a_new_chip_is_programmed_only_while_that_is_allowed(model, sbc):
    model.make_new()
    with pytest.raises(OSError, match="only while the output is off"):
        sbc.start(False)
    with pytest.raises(Reset):
        sbc.start(True)
    assert model.nvm == {0x73: 0x00, 0x74: 0x04}
    sbc.start(True)


def test_a_chip_programmed_otherwise_is_refused(model, sbc):
    model.nvm[0x74] = 0x05
    with pytest.raises(OSError, match="factory restore"):
        sbc.start(True)


def test_sleep_clears_old_events_and_a_press_wakes_it(model, sbc):
    sbc.start(True)
    sbc.standby(False)
    model.wake_pin(0)
    sbc.stop()
    with pytest.raises(DeepSleep):
        sbc.sleep()
    model.wake_pin(1)
    assert model.mode == chip.SLEEP and model.expires_us == NEVER
    model.wake_pin(0)
    assert model.mode == chip.STANDBY


def test_sleeping_with_an_event_pending_resets_instead(model):
    frame(model, "9801")
    with pytest.raises(Reset):
        frame(model, "0201")


@pytest.mark.parametrize("first_byte", [0x00, 0xFF])
def test_a_chip_that_does_not_echo_the_address_works_and_is_missed_when_silent(model, first_byte):
    transfer = model.transfer

    def without_echo(tx, rx):
        transfer(tx, rx)
        rx[0] = first_byte

    model.transfer = without_echo
    sbc = Uja1169(Spi(model, None), Wire(model.select))
    sbc.start(True)
    sbc.standby(False)
    sbc.kick()
    assert model.can_powered() and model.registers[0] == 0x47
    model.silent = True
    assert not sbc.present()
    with pytest.raises(OSError):
        sbc.kick()


def test_can_has_power_except_in_sleep():
    powered = []
    looks = [(at_s, "call", lambda sim: powered.append(sim.hardware.sbc.can_powered())) for at_s in (1, 4, 7)]
    Run(8, [*looks, (2, "console", "bms sleep"), (5, "console", "bms wake")])
    assert powered == [True, False, True]


@pytest.mark.parametrize("quirk", chip.QUIRKS)
def test_the_mcu_watchdog_bites_first_so_that_flight_goes_on(quirk):
    def hang(simulation):
        simulation.hardware.sbc.quirks = (quirk,)
        simulation.app._power.feed = lambda: None

    run = Run(16, [(1, "load_a", 20), (3, "call", hang)], {"flight-mode-enable": 1})
    assert (
        len(run.lines("restarted by the watchdog")) == 1
        and run.seen("output", 1) == {1}
        and run.at(16)["in_flight"] == 1
    )


def test_a_silent_sbc_is_reported_once_and_protection_goes_on():
    run = Run(5, [(1, "fail", "sbc-silent"), (3, "mend", "sbc-silent"), (2, "load_a", 250)])
    assert len(run.lines("SBC failed")) == 1 and run.lines("SBC works again", 3)
    assert run.first(2, output=0) <= 2.01
