import pytest

from bms.drivers.oled import Oled
from boards.sim.chips.ssd1306 import Ssd1306Model
from boards.sim.clock import CLOCK
from boards.sim.i2c import I2c
from rig import Run
from ubms.host import framebuf
from ubms.host.interpreter import started

ROWS = ["C 64%  11.88V ID", "H100%  -2.50A  0", "ON   23.5C", "SELF_DISCHARGE"]
OTHER = ["C 63%  11.88V ID", *ROWS[1:3], "NORMAL"]


def picture(rows):
    pixels = bytearray(512)
    for at, row in enumerate(rows):
        framebuf.FrameBuffer(memoryview(pixels), 128, 32, 0).text(row, 0, 8 * at)
    return pixels


class Bench(I2c):
    def __init__(self):
        super().__init__()
        CLOCK.restart(lambda: None, lambda: None)
        self.panel = self.devices[0x3C] = Ssd1306Model()
        self.writes, self.lit, self.unplug_at = [], [], None
        self.oled = Oled(self)

    def writeto(self, address, data):
        if len(self.writes) == self.unplug_at:
            self.devices.clear()
            self.panel.power_cycle()
        super().writeto(address, data)
        self.writes.append(bytes(data))
        self.lit.append(any(self.panel.pixels()))

    def show(self, rows):
        """Returns the longest time between two awaits, in microseconds."""
        self.writes.clear()
        showing, longest_us, running = self.oled.show(rows), 0, True
        while running:
            before_us = CLOCK.us
            running = next(showing.__await__(), None) is not None
            longest_us = max(longest_us, CLOCK.us - before_us)
        return longest_us


def test_the_bus_is_never_held_for_more_than_a_millisecond():
    bench = Bench()
    assert not bench.writes
    for rows in 25 * [ROWS, OTHER]:
        assert 0 < bench.show(rows) <= 1000
        assert bench.panel.pixels() == picture(rows)
    assert all(bench.lit[bench.lit.index(True) :])  # nor does it ever blink


def test_only_what_changed_is_sent():
    bench = Bench()
    bench.show(ROWS)
    bench.show(ROWS)
    assert bench.writes == [b""]
    bench.show([OTHER[0], *ROWS[1:]])
    assert [len(data) for data in bench.writes if data[:1] == b"\x40"] == [33]


def test_a_panel_unplugged_at_any_write_is_drawn_whole_when_it_is_back():
    whole = Bench()
    whole.show(ROWS)
    for write in range(len(whole.writes)):
        bench = Bench()
        bench.unplug_at = write
        with pytest.raises(OSError):
            bench.show(ROWS)
        bench.unplug_at, bench.devices[0x3C] = None, bench.panel
        bench.show(ROWS)
        assert bench.panel.pixels() == picture(ROWS)


def test_off_darkens_the_panel_until_the_next_show():
    bench = Bench()
    bench.show(ROWS)
    bench.oled.off()
    assert not any(bench.panel.pixels())
    bench.show(ROWS)
    assert bench.panel.pixels() == picture(ROWS)


@pytest.mark.parametrize(("gone_s", "within_s"), [(2, 1), (0.001, 11)])
def test_the_firmware_lights_a_replugged_panel_even_if_it_never_missed_it(gone_s, within_s):
    events = [(2, "fail", "display-gone"), (2 + gone_s, "mend", "display-gone")]
    life = Run(2 + gone_s + within_s, events)
    assert life.hardware.panel.pixels()[384:] == picture(["", "", "", "NORMAL"])[384:]
    assert life.seen("output", 1) == {1}


def test_micropython_draws_the_same_picture(micropython):
    code = f"""
import asyncio, binascii
from bms.drivers.oled import Oled
from boards.sim.chips.ssd1306 import Ssd1306Model
from boards.sim.i2c import I2c
bus = I2c()
bus.devices[0x3C] = panel = Ssd1306Model()
asyncio.run(Oled(bus).show({ROWS}))
print(binascii.hexlify(panel.pixels()).decode())
"""
    with started(code, 1 << 20) as process:
        assert process.stdout.read().decode().strip() == picture(ROWS).hex()
