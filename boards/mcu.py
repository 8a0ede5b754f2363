"""What every real board has in common. A board module adds its pins and buses to this."""

import gc
import os
import struct
import time

import machine
from machine import Pin
from micropython import const

from bms.drivers.edge import Edge
from bms.drivers.led import Led
from boards.usb import Usb

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_BOOT_WATCHDOG_MS = const(8000)  # while the firmware is imported; the first Pico allows 8388
_WATCHDOG_MS = const(2500)  # the Teensy has steps of 500
# The meas task collects long before this, except in a burst. Without it, what survives a burst lies
# scattered over the whole heap, and a large block can no longer be had.
_MOST_GARBAGE_BYTES = const(40_000)


def output(name: "int | str", level: int) -> Pin:
    """It takes its level as it becomes an output, so that it makes no pulse."""
    return Pin(name, Pin.OUT, value=level)


def pulled_up(name: "int | str") -> Pin:
    return Pin(name, Pin.IN, Pin.PULL_UP)


def pulled_down(name: "int | str") -> Pin:
    return Pin(name, Pin.IN, Pin.PULL_DOWN)


class _Watchdog:
    """No port can stop it again, so nothing arms it before start. Making it anew changes its timeout."""

    def start(self) -> None:
        self._wdt = machine.WDT(timeout=_BOOT_WATCHDOG_MS)
        self._booting = True

    def feed(self) -> None:
        if self._booting:
            self._wdt, self._booting = machine.WDT(timeout=_WATCHDOG_MS), False
        self._wdt.feed()


class _Words:
    """Backup memory that comes as bytes."""

    def __init__(self, memory: memoryview) -> None:
        self._memory = memory

    def __getitem__(self, index: int) -> int:
        return struct.unpack_from("<I", self._memory, 4 * index)[0]

    def __setitem__(self, index: int, word: int) -> None:
        struct.pack_into("<I", self._memory, 4 * index, word)


class _Files:
    def __init__(self) -> None:
        self.open, self.stat, self.rename = open, os.stat, os.rename


class Mcu:
    front_end: "Any"
    switch: "Any"

    def __init__(self, button: "int | str", emergency: "int | str", led: tuple) -> None:
        self.button = Edge(pulled_up(button), 0)
        self.emergency = pulled_up(emergency)
        self.led = Led(output(led[0], 1), output(led[1], 1), output(led[2], 1))
        self.unique_id = machine.unique_id()
        self.collect = gc.collect
        gc.threshold(_MOST_GARBAGE_BYTES)
        self.console = Usb()
        self.disk: Any = _Files()
        self.watchdog = _Watchdog()
        memory: Any = machine.mem_backup()
        self.backup = memory if len(bytes(memory[:1])) == 4 else _Words(memory)  # itemsize is optional
        if machine.reset_cause() == machine.PWRON_RESET:  # a coin cell keeps the words, but not the output
            for index in range(4):
                self.backup[index] = 0

    def fit_demo(self) -> None:
        """A simulated pack, in place of the switch and the front end."""
        from boards.sim.demo import simulate

        simulate(self)

    def fit_monitor(self, spi: "Any", select: Pin, reset: "int | str", fault: "int | str") -> None:
        from bms.drivers.mc33772 import Mc33772

        self.front_end = Mc33772(spi, select, output(reset, 0), pulled_down(fault))

    def fit_gate(self, data: "int | str", clock: "int | str", overcurrent: "int | str") -> None:
        from bms.drivers.gate import Gate

        self.switch = Gate(output(data, 1), output(clock, 0), pulled_down(overcurrent))

    def fit_sbc(self, spi: "Any", select: "Any") -> None:
        """Only if one answers."""
        from bms.drivers.uja1169 import Uja1169

        sbc = Uja1169(spi, select)
        self.sbc = sbc if sbc.present() else None

    def fit_i2c(self, fitted: tuple, i2c: "Any", pins: tuple = ()) -> None:
        """pins are NFC_HPD, NFC_ED and AUTH_WAKE, where the board has them."""
        from bms.drivers.shared_i2c import SharedI2c

        bus = SharedI2c(i2c)
        if "display" in fitted:
            from bms.drivers.oled import Oled

            self.display = Oled(bus)
        if "nfc" in fitted:
            from bms.drivers.ntag5 import Ntag5

            self.nfc = Ntag5(bus, output(pins[0], 1), pulled_up(pins[1])) if pins else Ntag5(bus)
        if "authenticator" in fitted:
            from bms.drivers.a1007 import A1007

            self.authenticator = A1007(bus, output(pins[2], 0)) if pins else A1007(bus)

    def reset(self) -> None:
        time.sleep_us(100_000)  # for the last words to leave over USB
        machine.reset()

    def deep_sleep(self) -> None:
        """Only a reset stops the watchdog. The next start then waits in hibernate."""
        self.reset()

    def hibernate(self) -> None:
        """Until the button is pressed. No port's deepsleep wakes on that pin."""
        while not (self.button.take() or self.button.active()):
            self.nap()

    def nap(self) -> None:
        machine.lightsleep(5000)  # the button's interrupt ends it
