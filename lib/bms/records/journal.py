"""The fault history: sealed lines in two files, of which the older is dropped when the newer is full."""

from micropython import const

from bms.base import chunked_io
from bms.records.sealing import FORMAT, seal, unseal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.machine_types import Disk

_FILE_BYTES = const(4096)  # one flash block
_NEWER = "journal"
_OLDER = "journal.old"


class Journal:
    def __init__(self, disk: "Disk") -> None:
        self._disk = disk
        self._marked = False

    def append(self, entries: "list[str]") -> None:
        """Raises OSError. A start is marked with its first entry, so a quiet start writes nothing."""
        if not self._marked:
            entries = ["-- start --"] + entries
        # The line feed comes first, so that a line torn by a power cut cannot spoil the next.
        data = chunked_io.even(b"\n" + seal(entry) for entry in entries)
        try:
            size = self._disk.stat(_NEWER)[6]
        except OSError:
            size = 0
        if size and size + sum(map(len, data)) > _FILE_BYTES:
            self._disk.rename(_NEWER, _OLDER)
        chunked_io.write(self._disk, _NEWER, "ab", data)
        self._marked = True

    def entries(self) -> "Iterator[str]":
        """Oldest first. Damaged lines are left out."""
        for name in (_OLDER, _NEWER):
            try:
                data = chunked_io.read(self._disk, name)
            except OSError:
                continue
            data.append(b"\n")
            rest = b""
            while data:
                records = (rest + data.pop(0)).split(b"\n")
                rest = records.pop()
                if rest and rest[0] != ord("0") + FORMAT:
                    rest = b"?"  # a damaged stretch may be long, and is not worth gathering
                for record in records:
                    entry = unseal(record)
                    if entry:
                        yield entry
