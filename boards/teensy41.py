"""Teensy 4.1, with an MC33772B and the MOSFET gate. See docs/hardware/wiring.md."""

import gc
import time

import machine
from machine import SPI, Pin, SoftI2C
from micropython import const

from boards.mcu import Mcu, output

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.can_controller import Controller
    from bms.base.machine_types import I2cTarget

PORT = "mimxrt"
ARCH = "armv7m"
FITTED = ("sbc", "display", "can", "smbus")  # also "nfc" and "authenticator"

_MOST_TARGETS = const(32)


class Board(Mcu):
    def __init__(self, demo: bool = False) -> None:
        super().__init__(button="D9", emergency="D14", led=("D28", "D29", "D32"))
        if demo:
            self.fit_demo()
        else:
            if type(self).fit_pack is not Board.fit_pack:
                # Copies of an earlier teensy41_chain.py leave the bus keeper on at their analog inputs.
                for name in ("D20", "D21", "D15"):
                    Pin(name, Pin.IN)
            self.fit_pack()
        if "sbc" in FITTED:
            select = output("D0", 1)
            self.fit_sbc(SPI(1, 4_000_000, phase=1), select)
        # I2C(0) has these pins too, but would wait for a stuck bus without limit.
        i2c = SoftI2C(Pin("D19"), Pin("D18"), freq=250_000, timeout=1000)
        self.fit_i2c(FITTED, i2c, ("D33", "D34", "D35"))
        self._targets: list[I2cTarget] = []
        self.can = self._can if "can" in FITTED else None
        self.smbus = self._smbus if "smbus" in FITTED else None

    def fit_pack(self) -> None:
        self.fit_gate(data="D2", clock="D3", overcurrent="D4")
        select = output("D10", 1)
        self.fit_monitor(SPI(0, 4_000_000, phase=1), select, reset="D5", fault="D6")

    def _can(self, bitrate: int, fd_bitrate: int) -> "Controller":
        from bms.drivers.machine_can import MachineCan

        return MachineCan(machine.CAN, 1, bitrate, fd_bitrate)  # type: ignore[attr-defined]

    def _smbus(self, address: int) -> "I2cTarget":
        """Collecting an old target would shut down the new one, so old ones go only while there is none."""
        if len(self._targets) >= _MOST_TARGETS:
            self._targets = []
            gc.collect()
        self._targets.append(machine.I2CTarget(1, address))
        return self._targets[-1]

    def nap(self) -> None:
        time.sleep_ms(100)  # this port has no lightsleep
