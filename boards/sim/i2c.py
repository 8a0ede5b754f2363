"""The stand-in for machine.I2C. Transfers take their time on the wire."""

from micropython import const

from boards.sim.clock import CLOCK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from bms.base.machine_types import Buffer

    class Device(Protocol):
        """It may also have read(count), and deaf(), which is true while it ignores its address."""

        def write(self, __data: bytes) -> "bool | None":
            """False refuses the last byte."""


_BYTE_US = const(23)  # 9 bits at 400 kHz
_ENODEV = const(19)
_ETIMEDOUT = const(110)


class I2c:
    def __init__(self, timeout_us: int = 50_000) -> None:
        self.devices: dict[int, Device] = {}
        self.stuck = False  # something holds the clock low
        self.timeouts = 0
        self._timeout_us = timeout_us

    def _address(self, address: int, count: int) -> "Device":
        if self.stuck:
            self.timeouts += 1
            CLOCK.sleep_us(self._timeout_us)
            raise OSError(_ETIMEDOUT, "timed out")
        device = self.devices.get(address)
        if not device or (hasattr(device, "deaf") and device.deaf()):
            CLOCK.sleep_us(_BYTE_US)
            raise OSError(_ENODEV, "no answer")
        CLOCK.sleep_us(_BYTE_US * (1 + count))
        return device

    def writeto(self, address: int, data: "Buffer", stop: bool = True) -> int:
        """Returns how many bytes were acknowledged."""
        device = self._address(address, len(data))
        return len(data) - (bool(data) and device.write(bytes(data)) is False)

    def writevto(self, address: int, parts: tuple, stop: bool = True) -> int:
        return self.writeto(address, b"".join(bytes(part) for part in parts))

    def readfrom_into(self, address: int, buffer: bytearray, stop: bool = True) -> None:
        buffer[:] = self._address(address, len(buffer)).read(len(buffer))  # type: ignore[attr-defined]
