import random
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

from boards.sim.chips.ssd1306 import Ssd1306Model
from patience import PATIENCE_S
from places import ROOT

START = (0x20, 0, 0xA1, 0xA8, 31, 0xC8, 0xDA, 0x02, 0x8D, 0x14, 0xAF, 0x21, 0, 127, 0x22, 0, 3)
PICTURE = random.Random(1).randbytes(512)
DARK = bytes(512)


def send(panel, *commands):
    for byte in commands:
        panel.write(bytes([0x80, byte]))


def started(*commands, data=PICTURE, quirks=()):
    panel = Ssd1306Model(quirks)
    send(panel, *START, *commands)
    panel.write(b"\x40" + data)
    return panel


def lit(picture):
    return {(x, y) for x in range(128) for y in range(32) if picture[y // 8 * 128 + x] >> y % 8 & 1}


def written(panel):
    return {at: byte for at, byte in enumerate(panel.pixels()) if byte}


def test_the_adafruit_library_on_micropython_draws_upright(micropython):
    library = Path(find_spec("adafruit_ssd1306").origin).parent
    script = f"""
import sys
sys.path += [{str(ROOT)!r}, {str(library)!r}]
from adafruit_ssd1306 import SSD1306_I2C
from boards.sim.chips.ssd1306 import Ssd1306Model
panel = Ssd1306Model()
class Bus:
    def try_lock(self): return True
    def unlock(self): pass
    def writeto(self, address, data, start=0, end=None): panel.write(bytes(data))
display = SSD1306_I2C(128, 32, Bus())
display.text("Upright", 3, 5, 1)
display.show()
print(panel.pixels().hex(), display.buffer[1:].hex())
"""
    result = subprocess.run([*micropython, "-c", script], capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stdout + result.stderr
    seen, drawn = result.stdout.split()
    assert seen == drawn != DARK.hex()


def test_commands_and_data_may_share_one_write():
    panel = Ssd1306Model()
    panel.write(bytes([0x00, *START]))
    panel.write(b"\x80\xa6\xc0" + PICTURE[:1] + b"\x40" + PICTURE[1:])
    assert panel.pixels() == PICTURE


@pytest.mark.parametrize("off, on", [([0xAE], [0xAF]), ([0x8D, 0x10], [0x8D, 0x14])])
def test_it_is_dark_while_off_or_unpumped_and_keeps_its_picture(off, on):
    panel = started(*off)
    assert panel.pixels() == DARK
    send(panel, *on)
    assert panel.pixels() == PICTURE


def test_it_stays_dark_after_a_power_cycle_until_initialised():
    panel = started()
    revision = panel.revision
    panel.power_cycle()
    assert panel.revision > revision
    panel.write(b"\x40" + PICTURE)
    assert panel.pixels() == DARK


def test_an_argument_is_not_taken_for_a_command():
    assert started(0x81, 0xAE).pixels() == PICTURE


def test_invert_and_all_on():
    assert started(0xA7).pixels() == bytes(byte ^ 0xFF for byte in PICTURE)
    assert started(0xA5).pixels() == b"\xff" * 512


@pytest.mark.parametrize(
    "commands, place",
    [
        ([0xA0], {(127, 0)}),
        ([0xC0], {(0, 31)}),
        ([0xA8, 15], {(0, 16)}),
        ([0xA8, 63], set()),
        ([0x7F], {(0, 1)}),
        ([0xD3, 62], {(0, 2)}),
    ],
)
def test_remap_multiplex_and_offsets_move_the_corner_pixel(commands, place):
    assert lit(started(*commands, data=b"\x01").pixels()) == place


def test_each_addressing_mode_wraps_in_its_own_way():
    window, data = (0x21, 10, 11, 0x22, 1, 2), bytes([1, 2, 3, 4, 5])
    assert written(started(*window, data=data)) == {138: 5, 139: 2, 266: 3, 267: 4}
    assert written(started(0x20, 1, *window, data=data)) == {138: 5, 266: 2, 139: 3, 267: 4}
    assert written(started(0x20, 2, 0xB1, 0x0C, 0x17, data=data)) == {252: 5, 253: 2, 254: 3, 255: 4}


@pytest.mark.parametrize("quirks, seen", [((), PICTURE), (["pointer_restarts"], PICTURE[-32:] + bytes(480))])
def test_the_pointer_carries_over_between_writes_unless_switched(quirks, seen):
    panel = started(data=b"", quirks=quirks)
    for at in range(0, 512, 32):
        revision = panel.revision
        panel.write(b"\x40" + PICTURE[at : at + 32])
        assert panel.revision > revision
    assert panel.pixels() == seen
