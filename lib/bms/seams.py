"""What the firmware needs of pins, buses and memory. Only the type checker reads this file."""

from typing import Any, Protocol


class Pin(Protocol):
    def value(self, __level: int) -> object: ...


class Spi(Protocol):
    def write_readinto(self, __tx: "bytes | bytearray", __rx: bytearray) -> object: ...


class Backup(Protocol):
    """Four 32-bit words that outlive a reset of the MCU."""

    def __getitem__(self, __index: int) -> int: ...
    def __setitem__(self, __index: int, __word: int) -> None: ...


Switch = Any
