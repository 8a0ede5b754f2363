"""Stand-ins for the `machine` objects. Bus transfers take their time on the wire."""

from binascii import hexlify

import micropython
from micropython import const

from bms.safety import guard
from boards.sim.clock import CLOCK, NEVER
from boards.sim.i2c import I2c as I2c  # a released name

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Protocol

    class SpiChip(Protocol):
        def transfer(self, __tx: "bytes | bytearray", __rx: bytearray) -> object: ...


_SPI_FRAME_US = const(12)  # 40 bits at 4 MHz, and the gaps
_WATCHDOG_US = const(2_500_000)
_BOOT_WATCHDOG_US = const(8_000_000)


class Reset(BaseException):
    """The MCU restarts. It unwinds the firmware, which cannot catch it."""


class DeepSleep(BaseException):
    """The MCU has lost its supply."""


class Pin:
    IRQ_FALLING = 4
    IRQ_RISING = 8

    def __init__(self, level: int, on_change: "Callable[[int], None] | None" = None) -> None:
        self.level = level
        self._on_change = on_change
        self._handler: Callable[[Pin], None] | None = None
        self._trigger = 0

    def value(self, level: "int | None" = None) -> int:
        if level is not None and level != self.level:
            self.level = level
            if self._on_change:
                self._on_change(level)
            elif self._handler and self._trigger & (self.IRQ_RISING if level else self.IRQ_FALLING):
                self._handler(self)
        return self.level

    def irq(self, handler: "Callable[[Pin], None] | None", trigger: int, hard: bool = False) -> None:
        self._handler, self._trigger = handler, trigger


class Wire:
    """An output whose other end is a chip model's method."""

    def __init__(self, value: "Callable[[int], object]") -> None:
        self.value = value


class Sense:
    """An input whose other end is a chip model's method."""

    def __init__(self, value: "Callable[[], int]") -> None:
        self.value = value


class Spi:
    def __init__(self, chip: "SpiChip", log: "Callable[[list], None] | None") -> None:
        self._transfer = chip.transfer
        self._log = log

    @micropython.native
    def write_readinto(self, tx: "bytes | bytearray", rx: bytearray) -> None:
        clock = CLOCK
        end_us = clock.us + _SPI_FRAME_US
        if end_us < clock.due_us and end_us < clock.timer_us:  # a shortcut for most of a run's frames
            clock.us = end_us
        else:
            clock.sleep_us(_SPI_FRAME_US)
        self._transfer(tx, rx)
        if self._log:
            self._log(
                [
                    "spi",
                    CLOCK.us / 1e6,
                    hexlify(bytes(tx)).decode().upper(),
                    hexlify(bytes(rx)).decode().upper(),
                ]
            )


class Timer(guard.Timer):
    """It cuts into whatever takes time: a frame on a bus, a wait, a task that spins."""

    interrupts = True

    def start(self, tick: "Callable[[bool], int]") -> None:
        CLOCK.on_timer, CLOCK.timer_us = tick, CLOCK.us + 1000

    def stop(self) -> None:
        CLOCK.timer_us = NEVER


class Watchdog:
    def __init__(self) -> None:
        self.expires_us = NEVER

    def start(self) -> None:
        self.expires_us = CLOCK.us + _BOOT_WATCHDOG_US

    def feed(self) -> None:
        self.expires_us = CLOCK.us + _WATCHDOG_US


class Serial:
    """The console's port, with a terminal at the far end that reports each finished line."""

    def __init__(self, emit: "Callable[[list], None]", raw: bool) -> None:
        self._emit = emit
        self._raw = raw
        self._line = bytearray()
        self._escape = b""
        self.typed = b""
        self.blocked = False

    def readinto(self, buffer: bytearray) -> "int | None":
        if not self.typed:
            return None
        count = min(len(buffer), len(self.typed))
        buffer[:count] = self.typed[:count]
        self.typed = self.typed[count:]
        return count

    def write(self, data: "bytes | bytearray") -> "int | None":
        if self.blocked:
            return None
        if self._raw:
            self._emit(["raw", hexlify(bytes(data)).decode()])
        if not self._escape and b"\x1b" not in (plain := bytes(data)):  # most output, and far quicker
            lines = plain.replace(b"\r", b"").split(b"\n")
            for line in lines[:-1]:
                self._line.extend(line)
                self._end_line()
            self._line.extend(lines[-1])
            return len(data)
        for byte in data:
            if self._escape or byte == 27:
                self._sequence(byte)
            elif byte == 10:
                self._end_line()
            elif byte != 13:
                self._line.append(byte)
        return len(data)

    def _sequence(self, byte: int) -> None:
        self._escape += bytes((byte,))
        if self._escape in (b"\x1b", b"\x1b[") or (self._escape[1:2] == b"[" and byte < 64):
            return
        if self._escape == b"\x1b7":  # the cursor leaves to draw a row of `show top`
            self._line = bytearray()
        elif self._escape == b"\x1b[K" and not self._line.startswith(b"bms> ") and self._line:
            self._end_line()
        elif self._escape == b"\x1b[K":
            self._line = bytearray()
        self._escape = b""

    def _end_line(self) -> None:
        try:
            text = bytes(self._line).decode()
        except UnicodeError:
            text = "".join(chr(byte) if byte < 128 else "?" for byte in self._line)
        self._line = bytearray()
        self._emit(["console", CLOCK.us // 1000 / 1000, text])
