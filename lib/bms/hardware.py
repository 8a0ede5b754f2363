"""What the firmware needs of the MCU's own parts. Only the type checker reads this file."""

from typing import Protocol, Union

Buffer = Union[bytes, bytearray, memoryview]


class Input(Protocol):
    def value(self) -> int: ...


class Pin(Protocol):
    """An output."""

    def value(self, __level: int) -> object: ...


class Spi(Protocol):
    def write_readinto(self, __tx: "bytes | bytearray", __rx: bytearray) -> object: ...


class Backup(Protocol):
    """Four 32-bit words that outlive a reset of the MCU."""

    def __getitem__(self, __index: int) -> int: ...
    def __setitem__(self, __index: int, __word: int) -> None: ...


class Watchdog(Protocol):
    def start(self) -> None:
        """With a timeout that is long enough for the start. The first feed shortens it."""

    def feed(self) -> None: ...


class Port(Protocol):
    """The console's port. Both methods return at once, with a count or None, as a UART's do."""

    def readinto(self, __buffer: bytearray) -> "int | None": ...
    def write(self, __data: Buffer) -> "int | None": ...


class Lock(Protocol):
    def locked(self) -> bool: ...
    async def __aenter__(self) -> object: ...
    async def __aexit__(self, __kind: None, __error: None, __traceback: None) -> object: ...


class File(Protocol):
    def __enter__(self) -> "File": ...
    def __exit__(self, __kind: object, __error: object, __traceback: object) -> None: ...
    def read(self, __size: int) -> bytes: ...
    def write(self, __data: "bytes | bytearray") -> object: ...


class Disk(Protocol):
    """As in `os`. Every method raises OSError."""

    def open(self, __name: str, __mode: str) -> File: ...
    def stat(self, __name: str) -> "tuple[int, ...]": ...
    def rename(self, __old: str, __new: str) -> None:
        """Replaces the new name in one step, even if the power fails."""
