"""NXP's A1007 authenticator. Its command set is not public, so this only tells whether it is there."""

import asyncio
import time

from micropython import const

from bms.drivers.shared_i2c import STUCK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import I2c, Pin

_ADDRESS = const(0x50)
_STATUS = b"\x09\x00"
_PULSE_US = const(50)
_WAITS_MS = (0, 2, 10, 50)  # before each attempt: its wake-up time is not known
_EIO = const(5)


class A1007:
    def __init__(self, i2c: "I2c", wake: "Pin | None" = None) -> None:
        self._i2c = i2c
        self._wake = wake

    async def check(self) -> None:
        """Raises OSError unless it answers, and reports no error."""
        if self._wake:
            self._wake.value(1)
            time.sleep_us(_PULSE_US)
            self._wake.value(0)
        status = bytearray(2)
        for ms in _WAITS_MS:
            await asyncio.sleep_ms(ms)
            try:
                self._i2c.writeto(_ADDRESS, _STATUS, False)
                self._i2c.readfrom_into(_ADDRESS, status)
                break
            except OSError as error:
                if error.errno == STUCK or ms == _WAITS_MS[-1]:
                    raise
        if status[1] & 0x0F:
            raise OSError(_EIO, f"status {status[1]:#x}")
