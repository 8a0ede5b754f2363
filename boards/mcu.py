"""What every real board has in common. A board module adds its pins and buses to this."""

import gc
import os
import struct
import sys
import time

import machine
from machine import Pin
from micropython import const

from bms.drivers.edge import Edge
from bms.drivers.gate import Gate
from bms.drivers.led import Led
from bms.safety.guard import Guard
from bms.safety.parts import Board
from boards.event_loop import Wait
from boards.rp2040_bus import bus_for
from boards.timer import HardTimer
from boards.usb import Usb

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from bms.base import machine_types
    from bms.drivers.mc33772_circuit import Circuit

_BOOT_WATCHDOG_MS = const(8000)  # while the firmware is imported; the first Pico allows 8388
_PICO_VBUS = const(24)
_NAP_MS = const(100)  # a PC gives up on a device that stays silent for long
_WATCHDOG_MS = const(2500)  # the Teensy has steps of 500
# Collect garbage after this much at the latest, so that the heap does not fragment.
# The meas task collects every few seconds, which is sooner except in a burst of work.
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
        """Without struct, which would allocate in the guard's interrupt. A sound word has 30 bits."""
        memory, at = self._memory, 4 * index
        return memory[at] | memory[at + 1] << 8 | memory[at + 2] << 16 | memory[at + 3] << 24

    def __setitem__(self, index: int, word: int) -> None:
        struct.pack_into("<I", self._memory, 4 * index, word)


class _SlowSelect:
    """The MC33772 may need 1 us between frames, and the faster MCUs would leave it less."""

    def __init__(self, pin: "machine_types.Pin") -> None:
        self._value = pin.value

    def value(self, level: int) -> None:
        self._value(level)
        if level:
            time.sleep_us(2)


class _Files:
    def __init__(self) -> None:
        self.open, self.stat, self.rename = open, os.stat, os.rename


class Mcu(Board):
    _vbus: "Pin | None" = None

    def __init__(self, button: "int | str", emergency: "int | str", led: tuple) -> None:
        if sys.platform == "rp2":
            # The buses start on a 48 MHz clock, and lightsleep leaves them on the faster one of the core.
            machine.freq(machine.freq(), machine.freq())  # type: ignore[call-overload]
            if "Pico" in sys.implementation._machine and " W " not in sys.implementation._machine:
                self._vbus = Pin(_PICO_VBUS, Pin.IN)
        self.button = Edge(pulled_up(button), 0)
        self.emergency = pulled_up(emergency)
        self.led = Led(output(led[0], 1), output(led[1], 1), output(led[2], 1))
        self.unique_id = machine.unique_id()
        self.collect = gc.collect
        gc.threshold(_MOST_GARBAGE_BYTES)
        self.console = Usb()
        self.disk = _Files()
        self.watchdog = _Watchdog()
        self.timer: HardTimer = HardTimer()
        memory: Any = machine.mem_backup()  # the stubs do not say that it is a memoryview
        self.backup = memory if len(bytes(memory[:1])) == 4 else _Words(memory)  # itemsize is optional
        if (
            machine.reset_cause() == machine.PWRON_RESET
        ):  # a coin cell may have kept the words, which are stale
            for index in range(4):
                self.backup[index] = 0

    def started(self) -> None:
        Wait(time.sleep_ms).install()

    def on_usb(self) -> bool:
        """Only a Pico can tell. In light sleep it could not answer a new host."""
        return bool(self._vbus and self._vbus.value())

    def fit_demo(self) -> None:
        """A simulated pack, in place of the switch and the front end."""
        from boards.sim.demo import simulate

        simulate(self)

    def fit_monitor(
        self,
        spi: "machine_types.Spi",
        select: "machine_types.Pin",
        reset: "int | str",
        fault: "int | str",
        circuit: "Circuit | None" = None,
    ) -> None:
        """If a reset has left the output on, the guard is armed here, before anything else is loaded."""
        if sys.platform != "rp2":
            select = _SlowSelect(select)
        reset_pin, bus = output(reset, 0), bus_for(spi, select)
        if circuit:
            circuit.fit(bus)
        if hasattr(self, "switch") and getattr(self.switch, "holds", True):
            self.guard = Guard(bus, self.switch, self.backup, self.timer)
            self.guard.resume()
        from bms.drivers.mc33772 import Mc33772

        self.front_end = Mc33772(spi, select, reset_pin, pulled_down(fault), bus, circuit)

    def fit_gate(self, data: "int | str", clock: "int | str", overcurrent: "int | str") -> None:
        self.switch = Gate(output(data, 1), output(clock, 0), pulled_down(overcurrent))

    def fit_sbc(self, spi: "machine_types.Spi", select: "machine_types.Pin") -> None:
        """Only if one answers."""
        from bms.drivers.uja1169 import Uja1169

        sbc = Uja1169(spi, select)
        self.sbc = sbc if sbc.present() else None

    def fit_i2c(self, fitted: tuple, i2c: "machine_types.I2cController", pins: tuple = ()) -> None:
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
        time.sleep_us(100_000)  # lets the console's last lines leave over USB
        machine.reset()

    def deep_sleep(self) -> None:
        """Only a reset stops the watchdog. The next start then waits in hibernate."""
        self.reset()

    def hibernate(self) -> None:
        """Until the button is pressed. No port's deepsleep wakes on that pin."""
        while not (self.button.take() or self.button.active()):
            self.nap()

    def nap(self) -> None:
        if self.on_usb():
            time.sleep_ms(_NAP_MS)
        else:
            machine.lightsleep(_NAP_MS if self._vbus else 5000)  # the button's interrupt ends it
