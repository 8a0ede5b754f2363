"""Raspberry Pi Pico 2 or Pico, with an MC33772B, the MOSFET gate and an MCP2515. See docs/wiring.md."""

import asyncio

import machine
from machine import I2C, SPI, Pin
from micropython import const

from boards.mcu import Mcu, output, pulled_up

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

PORT = "rp2"
ARCH = "armv6m"  # runs on both
FITTED = ("sbc", "display", "can", "smbus")  # also "nfc"

_CRYSTAL_HZ = const(16_000_000)  # of the MCP2515
_SHORTEST_NAP_MS = const(10)


class _SbcSelect:
    """The SBC's chip select, which also puts the SPI that it shares with the MCP2515 into its mode."""

    def __init__(self, spi: SPI, pin: Pin) -> None:
        self._spi = spi
        self._pin = pin
        self._level = 1

    def value(self, level: "int | None" = None) -> int:
        """The MCP2515's interrupt keeps out while this is 0, which spans both changes of mode."""
        if level == 0:
            self._level = 0
            self._spi.init(baudrate=4_000_000, phase=1)
            self._pin.value(0)
        elif level:
            self._pin.value(1)
            self._spi.init(baudrate=8_000_000, phase=0)
            self._level = 1
        return self._level


class Board(Mcu):
    def __init__(self, demo: bool = False) -> None:
        super().__init__(button=15, emergency=22, led=(26, 27, 28))
        if demo:
            self.fit_demo()
        else:
            self.fit_gate(data=2, clock=3, overcurrent=14)
            select = output(17, 1)
            spi = SPI(0, 4_000_000, phase=1, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
            self.fit_monitor(spi, select, reset=20, fault=21)
        self._can_select, sbc_select = output(13, 1), output(9, 1)
        self._spi = SPI(1, 8_000_000, phase=0, sck=Pin(10), mosi=Pin(11), miso=Pin(12))
        self._sbc_select = _SbcSelect(self._spi, sbc_select)
        if "sbc" in FITTED:
            self.fit_sbc(self._spi, self._sbc_select)
        self.fit_i2c(FITTED, I2C(0, scl=Pin(5), sda=Pin(4), freq=400_000, timeout=2000))
        self.can = self._can if "can" in FITTED else None
        self.smbus = self._smbus if "smbus" in FITTED else None

    def _can(self, bitrate: int, fd_bitrate: int) -> "Any":
        from bms.drivers.mcp2515 import Mcp2515

        select, interrupt = self._can_select, pulled_up(8)
        return Mcp2515(self._spi, select, interrupt, _CRYSTAL_HZ, bitrate, fd_bitrate, self._sbc_select)

    def _smbus(self, address: int) -> "Any":
        return machine.I2CTarget(1, address, scl=Pin(7), sda=Pin(6))

    def light_sleep(self, on: bool) -> None:
        """While on, the event loop spends its waits in lightsleep. Only it knows how long each one is."""
        queue = asyncio.core._io_queue  # type: ignore[attr-defined]

        def wait(ms: int) -> None:
            if on and ms >= _SHORTEST_NAP_MS:
                machine.lightsleep(ms)
            else:
                type(queue).wait_io_event(queue, ms)

        queue.wait_io_event = wait
