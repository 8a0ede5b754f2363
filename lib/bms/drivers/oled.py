"""A 128 x 32 SSD1306 through Adafruit's library, without its long writes. Methods raise OSError."""

import asyncio
import sys

import framebuf
from micropython import const

from bms.base.build_time import precomputed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import I2c

_ADDRESS = const(0x3C)
_CHUNK = const(32)  # 0.8 ms at 400 kHz
_ROWS = const(4)
_SHOWS_PER_SETUP = const(20)  # a panel replugged between two calls answers, but is dark


class _Recorder:
    """The library's bus. Its constructor would hold a real one for 14 ms, so its commands are kept."""

    def __init__(self) -> None:
        self.commands = bytearray()

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        pass

    def writeto(self, address: int, data: bytes, *, start: int = 0, end: "int | None" = None) -> None:
        if len(data) == 2:
            self.commands.append(data[1])


def _set_up_commands() -> bytes:
    """The library has done its job then, and its 7 KB of heap are given back."""
    from adafruit_ssd1306 import SSD1306_I2C

    recorder = _Recorder()
    SSD1306_I2C(128, 32, recorder)
    for name in list(sys.modules):
        if name.startswith("adafruit_"):
            del sys.modules[name]
    return bytes(recorder.commands)


class Oled:
    def __init__(self, i2c: "I2c") -> None:
        self._i2c = i2c
        pixels, commands = bytearray(512), precomputed(_set_up_commands)
        self._panel = framebuf.FrameBuffer(pixels, 128, 32, framebuf.MONO_VLSB)
        # From after its "display off", so that setting up a lit panel again does not make it blink.
        self._setup = b"\x00" + commands[commands.index(b"\xae") + 1 :]
        self._shows = 0
        self._pixels = memoryview(pixels)
        self._window = bytearray(b"\x00\x21\x00\x00\x22\x00\x00")
        self._shown: list[str] | None = None  # None until the panel has been set up

    async def show(self, rows: "list[str]") -> None:
        """Four rows of 16 characters. Only the parts that changed are sent."""
        shown, self._shown = self._shown, None
        self._shows += 1
        if shown is None or self._shows >= _SHOWS_PER_SETUP:
            shown, self._shows = None, 0
            self._i2c.writeto(_ADDRESS, self._setup)
            await asyncio.sleep_ms(2)
        elif shown == rows:
            self._i2c.writeto(_ADDRESS, b"")  # notices an unplugged panel even when nothing changes
            self._shown = rows
            return
        self._panel.fill(0)
        for row in range(_ROWS):
            self._panel.text(rows[row], 0, 8 * row, 1)
        for chunk in range(4 * _ROWS):
            row, column = chunk >> 2, 4 * (chunk & 3)
            if shown and shown[row] == rows[row]:  # each slice of a text costs a search of all names
                continue
            if shown is None or shown[row][column : column + 4] != rows[row][column : column + 4]:
                # A window for each chunk: the panel's pointer may not carry over between writes.
                window = self._window
                window[2], window[3], window[5], window[6] = 8 * column, 8 * column + _CHUNK - 1, row, row
                self._i2c.writeto(_ADDRESS, window)
                self._i2c.writevto(_ADDRESS, (b"\x40", self._pixels[chunk * _CHUNK : (chunk + 1) * _CHUNK]))
                await asyncio.sleep_ms(2)
        self._shown = rows

    def off(self) -> None:
        self._shown = None
        self._i2c.writeto(_ADDRESS, b"\x80\xae")
