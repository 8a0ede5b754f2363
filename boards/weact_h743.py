"""WeAct Mini STM32H743, with an MC33772B and the MOSFET gate. See docs/hardware/wiring.md.

It does not light-sleep while the firmware runs: ticks_ms would stand still, and every trip time with it.
"""

import machine
from machine import SPI, Pin, SoftI2C
from micropython import const

from boards.mcu import Mcu, output

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.can_controller import Controller
    from bms.base.machine_types import I2cTarget

PORT = "stm32"
ARCH = "armv7m"
FITTED = ("sbc", "display", "can", "smbus")  # also "nfc" and "authenticator"


class Board(Mcu):
    def __init__(self, demo: bool = False) -> None:
        super().__init__(button="C4", emergency="C5", led=("B0", "B1", "A5"))
        if demo:
            self.fit_demo()
        else:
            self.fit_gate(data="E7", clock="E8", overcurrent="C0")
            select = output("B12", 1)
            self.fit_monitor(SPI(2, 4_000_000, phase=1), select, reset="E9", fault="C1")
        if "sbc" in FITTED:
            select = output("E11", 1)
            self.fit_sbc(SPI(4, 4_000_000, phase=1), select)
        # I2C 1 shares its pins with CAN. SoftI2C counts whole microseconds, so 400 kHz could be 500.
        self.fit_i2c(FITTED, SoftI2C(Pin("D14"), Pin("D15"), freq=250_000, timeout=1000), ("D0", "A6", "D1"))
        self.can = self._can if "can" in FITTED else None
        self.smbus = self._smbus if "smbus" in FITTED else None

    def _can(self, bitrate: int, fd_bitrate: int) -> "Controller":
        if fd_bitrate:
            raise ValueError("this board's 25 MHz CAN clock cannot do CAN FD; set uavcan-fd-mode 0")
        from bms.drivers.machine_can import MachineCan

        return MachineCan(machine.CAN, 1, bitrate)  # type: ignore[attr-defined]

    def _smbus(self, address: int) -> "I2cTarget":
        return machine.I2CTarget(2, address)
