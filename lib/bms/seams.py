"""What the firmware needs of pins, buses and memory. Only the type checker reads this file."""

from typing import Any, Protocol


class Pin(Protocol):
    def value(self, level: int, /) -> object: ...


class Spi(Protocol):
    def write_readinto(self, tx: "bytes | bytearray", rx: bytearray, /) -> object: ...


class Backup(Protocol):
    """Four 32-bit words that outlive a reset of the MCU."""

    def __getitem__(self, index: int, /) -> int: ...
    def __setitem__(self, index: int, word: int, /) -> None: ...


Switch = Any
