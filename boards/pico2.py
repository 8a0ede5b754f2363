"""A Pico 2 or Pico, with an MC33772B, the MOSFET gate and an MCP2515. See docs/hardware/wiring.md."""

import time

import machine
from machine import I2C, SPI, Pin
from micropython import const

from boards.event_loop import Wait
from boards.mcu import Mcu, output, pulled_up

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.can_controller import Controller
    from bms.base.machine_types import I2cTarget
    from bms.drivers.mcp2515 import Mcp2515

PORT = "rp2"
ARCH = "armv6m"  # runs on both
FITTED = ("sbc", "display", "can", "smbus")  # also "nfc"

_CRYSTAL_HZ = const(16_000_000)  # of the MCP2515
_SHORTEST_NAP_MS = const(10)
_I2C_US = const(12_000)  # for a whole transfer, which a long CAN request can interrupt for 10 ms


class _SbcSelect:
    """The SBC's chip select, which also puts the SPI that it shares with the MCP2515 into its mode."""

    def __init__(self, spi: SPI, pin: Pin) -> None:
        self._spi = spi
        self._pin = pin
        self.partner: Mcp2515 | None = None  # the MCP2515's driver sets it

    def value(self, level: int) -> None:
        """The MCP2515's interrupt keeps out of the frame, and of both changes of mode."""
        if level:
            self._pin.value(1)
            self._spi.init(baudrate=8_000_000, phase=0)
            if self.partner:
                self.partner.release()
        else:
            if self.partner:
                self.partner.hold()
            self._spi.init(baudrate=4_000_000, phase=1)
            self._pin.value(0)


class Board(Mcu):
    def __init__(self, demo: bool = False, fitted: "tuple | None" = None) -> None:
        super().__init__(button=15, emergency=22, led=(26, 27, 28))
        fitted = FITTED if fitted is None else fitted
        self.i2c = I2C(0, scl=Pin(5), sda=Pin(4), freq=400_000, timeout=_I2C_US)
        if demo:
            self.fit_demo()
        else:
            self.fit_pack()
        self._can_select, sbc_select = output(13, 1), output(9, 1)
        self._spi = SPI(1, 8_000_000, phase=0, sck=Pin(10), mosi=Pin(11), miso=Pin(12))
        self._sbc_select = _SbcSelect(self._spi, sbc_select)
        if "sbc" in fitted:
            self.fit_sbc(self._spi, self._sbc_select)
        self.fit_i2c(fitted, self.accessory_bus())
        self.can = self._can if "can" in fitted else None
        self.smbus = self._smbus if "smbus" in fitted else None

    def fit_pack(self) -> None:
        self.fit_gate(data=2, clock=3, overcurrent=14)
        select = output(17, 1)
        spi = SPI(0, 4_000_000, phase=1, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
        self.fit_monitor(spi, select, reset=20, fault=21)

    def accessory_bus(self) -> "I2C | machine.SoftI2C":
        return self.i2c

    def _can(self, bitrate: int, fd_bitrate: int) -> "Controller":
        from bms.drivers.mcp2515 import Mcp2515

        select, interrupt = self._can_select, pulled_up(8)
        return Mcp2515(self._spi, select, interrupt, _CRYSTAL_HZ, bitrate, fd_bitrate, self._sbc_select)

    def _smbus(self, address: int) -> "I2cTarget":
        return machine.I2CTarget(1, address, scl=Pin(7), sda=Pin(6))

    def light_sleep(self, on: bool) -> None:
        """While on, the event loop spends its waits in lightsleep. Only the loop knows how long each is."""
        Wait(self._sleep_lightly if on else time.sleep_ms).install()

    def _sleep_lightly(self, ms: int) -> None:
        if ms >= _SHORTEST_NAP_MS and not self.on_usb():
            machine.lightsleep(ms)
        else:
            time.sleep_ms(ms)
