"""A cell module on a Raspberry Pi Pico whose VSYS is its cell. docs/hardware/cell-chain.md has the wiring."""

import os
import time

import machine
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from boards.cell_module.program import WAKE_MS, Module
else:
    from program import WAKE_MS, Module  # it lies beside this file on the module

_WATCHDOG_MS = const(5000)
_VSYS_DIVIDER = const(3)
_FILE = "constants"


class Pico:
    def __init__(self) -> None:
        self.uart = machine.UART(0, 9600, tx=machine.Pin(0), rx=machine.Pin(1), timeout=0)
        self.send = self.uart.write
        self.bleed = machine.Pin(2, machine.Pin.OUT, value=0).value
        self._reference = machine.ADC(machine.Pin(26))
        self._cell = machine.ADC(machine.Pin(29))

    def convert(self) -> int:
        """The reference in 1024ths of the cell.

        The converter cannot take a cell as its full scale, so both are measured and the 3.3 V cancels.
        """
        reference = cell = 0
        for _ in range(4):
            reference += self._reference.read_u16()
            cell += _VSYS_DIVIDER * self._cell.read_u16()
        return min((reference * 1024 + cell // 2) // max(cell, 1), 1023)

    def load(self) -> bytes:
        try:
            with open(_FILE, "rb") as file:
                return file.read(32)
        except OSError:
            return b""

    def save(self, record: bytes) -> None:
        with open(_FILE + ".new", "wb") as file:
            file.write(record)
        os.rename(_FILE + ".new", _FILE)


def main() -> None:
    board = Pico()
    module = Module(board)
    # With USB power somebody is working on the module, and a watchdog would cut mpremote short.
    watchdog = None if machine.Pin(24, machine.Pin.IN).value() else machine.WDT(timeout=_WATCHDOG_MS)
    heard = time.ticks_ms()
    try:
        while True:
            data = board.uart.read(board.uart.any())  # asked for more, the port waits 3 ms for it
            if data:
                heard = time.ticks_ms()
                module.hear(data)
            elif time.ticks_diff(time.ticks_ms(), heard) >= WAKE_MS:
                heard = time.ticks_ms()
                module.wake()
            else:
                time.sleep_us(100)
            if watchdog:
                watchdog.feed()
    finally:
        board.bleed(0)


main()
