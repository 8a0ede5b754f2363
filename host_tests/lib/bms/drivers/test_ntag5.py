import pytest

import phone
from bms.drivers.a1007 import A1007
from bms.drivers.ntag5 import Ntag5
from bms.drivers.shared_i2c import SharedI2c
from bms.protocols import ndef
from boards.sim.accessories import Accessories
from boards.sim.clock import CLOCK
from boards.sim.peripherals import Wire

OLD, NEW = "v-out: 11.999v\ni-out: -09.999A\nstate: NORMAL", "v-out: 12.000v\ni-out: -10.000A\nstate: NORMAL"


class Bench:
    def __init__(self, pins=True):
        CLOCK.restart(self._tap, lambda: None)
        self.parts = parts = Accessories(lambda record: None)
        self.chip, self.read, self.longest_us = parts.tag, None, 0
        self.bus = SharedI2c(parts.i2c)
        self.tag = Ntag5(self.bus, *((Wire(parts.tag.hpd_pin), parts.nfc_ed) if pins else ()))

    def _tap(self):
        CLOCK.due_us = 1 << 60
        self.read = self.chip.tap(500_000)
        self.parts.nfc_ed.value()

    def run(self, work):
        while True:
            before_us = CLOCK.us
            try:
                ms = work.send(None)
            except StopIteration as end:
                return end.value
            finally:
                self.longest_us = max(self.longest_us, CLOCK.us - before_us)
            CLOCK.idle(ms) if ms else None

    def show(self, text):
        return self.run(self.tag.show(ndef.image(text)))

    def text(self):
        return phone.read(self.chip.tap(0))


@pytest.fixture(params=[True, False], ids=["pins", "no-pins"])
def bench(request):
    return Bench(request.param)


def test_a_new_chip_gets_three_blocks_once_and_keeps_their_other_bytes(bench):
    bench.chip.eeprom = dict.fromkeys((0x1037, 0x103C, 0x103D), bytes.fromhex("a0b0c0d0"))
    for text in 10 * [OLD, NEW, "x" * 242]:
        assert bench.show(text) and bench.text() == text and not bench.chip.locked_to_i2c()
    bench.tag.power_down()
    bench.tag = Ntag5(bench.bus, Wire(bench.chip.hpd_pin))
    assert bench.show(OLD) and bench.chip.eeprom_writes == 3
    blocks = {block: data.hex() for block, data in bench.chip.eeprom.items()}
    assert blocks == {0x1037: "0846c0d0", 0x103C: "240401d0", 0x103D: "a0b001d0"}
    assert bench.longest_us <= 1000


def test_retries_do_not_wear_a_chip_that_keeps_nothing(bench):
    bench.chip.worn_out = True
    for _ in range(5):
        with pytest.raises(OSError, match="settings"):
            bench.show(OLD)
        bench.tag.power_down()
    assert bench.chip.eeprom_writes == 3


def test_a_phone_in_the_field_is_left_alone_even_by_the_set_up(bench):
    for text in (OLD, NEW):
        bench.chip.tap(500_000)
        assert not bench.show(text)
        CLOCK.idle(500)
        assert bench.show(text) and bench.text() == text
    assert bench.chip.disturbances == 0


@pytest.mark.parametrize("refuses", [True, False])
@pytest.mark.parametrize("pins", [True, False])
def test_a_phone_may_come_at_any_moment_of_an_update(pins, refuses):
    seen = set()
    for after_us in range(0, 8000, 40):
        bench = Bench(pins)
        bench.chip.refuses_in_field = refuses
        bench.show(OLD)
        CLOCK.due_us = CLOCK.us + after_us
        bench.show(NEW)
        CLOCK.idle(1000)
        seen.add(phone.read(bench.read))
        assert bench.chip.disturbances <= 1  # a transfer that was already under way
        assert bench.show(NEW) and bench.text() == NEW
    assert seen == {OLD, NEW, "v-out: 12.000v\ni-out: -09.999A\nstate: NORMAL"}


def test_an_unnoticed_loss_of_power_is_mended_by_the_next_update(bench):
    bench.show(OLD)
    bench.chip.reset(0)
    assert bench.text() is None and bench.show(OLD) and bench.text() == OLD


def test_what_a_phone_has_written_is_replaced():
    bench = Bench()
    bench.show(OLD)
    bench._tap()
    bench.chip.sram[20] = ord("9")
    CLOCK.idle(1000)
    assert bench.tag.tapped() and not bench.tag.tapped()
    assert bench.show(OLD) and bench.text() == OLD


def test_power_down_leaves_no_stale_status(bench):
    bench.show(OLD)
    bench.tag.power_down()
    assert bench.text() is None and bench.show(NEW) and bench.text() == NEW


@pytest.mark.parametrize(("wake_us", "pin"), [(0, True), (1000, True), (55_000, True), (None, False)])
def test_the_authenticator_is_found_however_it_wakes_unless_it_reports_an_error(wake_us, pin):
    bench = Bench()
    chip = bench.parts.authenticator
    chip.wake_us, chip.status = wake_us, 0xF0
    driver = A1007(bench.bus, Wire(chip.wake_pin) if pin else None)
    bench.run(driver.check())
    chip.status = 0x02
    with pytest.raises(OSError, match="status 0x2"):
        bench.run(driver.check())
