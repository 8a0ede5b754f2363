"""A flash file system that can fill up and lose power at any byte. A rename is atomic, as in littlefs."""

import io

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.machine_types import File

_ENOENT = const(2)
_EBADF = const(9)
_ENOSPC = const(28)


class PowerLoss(BaseException):
    """Unwinds the firmware, which cannot catch it."""


class _Writer:
    """As in littlefs, small writes gather in a cache, and cost one erase together."""

    def __init__(self, disk: "Disk", name: str) -> None:
        self._disk = disk
        self._name = name
        self._pieces: list[bytes] = []

    def __enter__(self) -> "_Writer":
        return self

    def __exit__(self, *exception: object) -> None:
        self._disk.append(self._name, b"".join(self._pieces))

    def read(self, size: int) -> bytes:
        raise OSError(_EBADF, "open for writing")

    def write(self, data: "bytes | bytearray") -> None:
        self._pieces.append(bytes(data))


class Disk:
    def __init__(self, files: "dict[str, bytes]") -> None:
        self.files = files
        self.full = False
        self.writes = 0
        self.power_for: int | None = None  # steps until the power fails: each a byte, an open or a rename
        self.on_change: Callable[[str], None] | None = None
        self.on_write: Callable[[], None] | None = None

    def _powered(self, steps: int) -> int:
        if self.power_for is None:
            return steps
        done = min(steps, self.power_for)
        self.power_for = self.power_for - steps if done == steps else None
        return done

    def put(self, name: str, data: "bytes | None") -> None:
        if data is None:
            del self.files[name]
        else:
            self.files[name] = data
        if self.on_change:
            self.on_change(name)

    def append(self, name: str, data: bytes) -> None:
        if self.full:
            raise OSError(_ENOSPC, "no space left")
        self.writes += 1
        if self.on_write:
            self.on_write()
        done = self._powered(len(data))
        self.put(name, self.files[name] + (data if done == len(data) else data[:done]))
        if done < len(data):
            raise PowerLoss

    def open(self, name: str, mode: str) -> "File":
        if mode == "rb":
            self.stat(name)
            return io.BytesIO(self.files[name])
        if not self._powered(1):
            raise PowerLoss
        self.put(name, self.files.get(name, b"") if mode == "ab" else b"")
        return _Writer(self, name)

    def stat(self, name: str) -> "tuple[int, ...]":
        if name not in self.files:
            raise OSError(_ENOENT, "no such file")
        return (0x8000, 0, 0, 0, 0, 0, len(self.files[name]), 0, 0, 0)

    def rename(self, old: str, new: str) -> None:
        self.stat(old)
        if not self._powered(1):
            raise PowerLoss
        self.put(new, self.files[old])
        self.put(old, None)
