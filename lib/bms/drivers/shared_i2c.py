"""The I2C bus of the display, the NFC tag and the authenticator. Methods raise OSError.

A line held low blocks a transfer for the bus's whole timeout. One such wait fits between two checks of the
peak current and several in a row do not, so after the first, nobody gets the bus for a while.
"""

import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, TypeVar

    from bms.base.machine_types import Buffer, I2cController, Ticks

    Data = TypeVar("Data")

STUCK = const(110)  # ETIMEDOUT
_EIO = const(5)
_REST_MS = const(3000)


class SharedI2c:
    def __init__(self, i2c: "I2cController") -> None:
        self._write, self._write_parts, self._read = i2c.writeto, i2c.writevto, i2c.readfrom_into
        self._stuck_at: Ticks | None = None

    def writeto(self, address: int, data: "Buffer", stop: bool = True) -> None:
        self._transfer(self._write, address, data, stop, len(data))

    def writevto(self, address: int, parts: "tuple[Buffer, Buffer]") -> None:
        """parts is a head and a body."""
        self._transfer(self._write_parts, address, parts, True, len(parts[0]) + len(parts[1]))

    def readfrom_into(self, address: int, buffer: bytearray) -> None:
        self._transfer(self._read, address, buffer, True, None)

    def _transfer(
        self,
        call: "Callable[[int, Data, bool], int | None]",
        address: int,
        data: "Data",
        stop: bool,
        acks: "int | None",
    ) -> None:
        if self._stuck_at is None or not 0 <= time.ticks_diff(time.ticks_ms(), self._stuck_at) < _REST_MS:
            self._stuck_at = None
            try:
                # machine.I2C raises if the address is refused, but only counts the bytes that are taken.
                if call(address, data, stop) != acks:
                    raise OSError(_EIO, "a byte was refused")
                return
            except OSError as error:
                if error.errno != STUCK:
                    raise
                self._stuck_at = time.ticks_ms()
        raise OSError(STUCK, "the I2C bus is stuck")
