"""Settings and learned values on disk.

Each file is one record of sealing.py. It is kept twice, and each copy is replaced by a rename,
so that neither a power cut nor a damaged byte can lose it.
"""

from micropython import const

from bms.base import chunked_io
from bms.base.errors import Refused
from bms.config.parameters import LEARNED, SAVED, each_default
from bms.records.sealing import FORMAT, seal, sealed, sound_payload, unseal  # noqa: F401 (released here)
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterable, Iterator

    from bms.base.machine_types import Disk
    from bms.base.split_dict import Table
    from bms.config.parameters import Value

_ENOENT = const(2)
_BANDS = ("d", "g", "n", "u", "~")  # names are sorted a part of the alphabet at a time


def read_file(disk: "Disk", name: str) -> bytes:
    """Raises OSError. The whole file in one block, for which a board may have no room."""
    return b"".join(chunked_io.read(disk, name))


class Mirrored:
    def __init__(self, disk: "Disk", name: str) -> None:
        self._disk = disk
        self._copies = (name + ".a", name + ".b")
        self._scratch = name + ".new"
        self._sound = ""  # the copy that counts, while the other differs from it
        self.is_saved = (
            False  # the latest save has reached the first copy, which is the one that a start reads
        )
        self.exists = False

    def _read(self, name: str) -> "list[bytes] | None":
        try:
            return chunked_io.read(self._disk, name)
        except OSError as error:
            return None if error.args[0] == _ENOENT else []

    def members(self) -> "Iterator[tuple[str, Value]]":
        """Raises ValueError if no copy is sound, or the sound one holds no JSON object."""
        records = [self._read(name) for name in self._copies]
        self.exists = records != [None, None]
        for at in (0, 1):  # the first copy is written first, so it is never the older
            payload = sound_payload(records[at])
            if payload:
                self._sound = self._copies[at] if records[0] != records[1] else ""
                return chunked_io.decode(payload)
        raise ValueError("no sound copy")

    def load(self) -> "dict | None":
        try:
            return dict(self.members())
        except ValueError:
            return None

    def lacks_copy(self) -> bool:
        return bool(self._sound)

    def repair(self) -> None:
        record = self._read(self._sound) if self._sound else None
        if record and sound_payload(record):
            self._write(record)

    def save(self, values: dict) -> None:
        self.save_members((name, values[name]) for name in sorted(values))

    def save_members(self, members: "Iterable[tuple[str, object]]") -> None:
        self.is_saved = False
        self._write(sealed(chunked_io.encode(members)))

    def _write(self, record: "list[bytes]") -> None:
        """Writes only the copies that differ, which spares the flash."""
        stale = [name for name in self._copies if self._read(name) != record]
        for name in self._copies:
            if name in stale:
                chunked_io.write(self._disk, self._scratch, "wb", record)
                self._disk.rename(self._scratch, name)
            self.is_saved, self._sound = True, name
        self._sound = ""


def counters() -> "list[str]":
    """The learned parameters that hold whatever the capacity is. A file may lack any of them."""
    return [name for name, _ in each_default(LEARNED) if name not in ("a-rem", "a-full")]


def _sorted_settings(values: dict) -> "Iterator[tuple[str, object]]":
    start = ""
    for end in _BANDS:
        for name in sorted(name for name, _ in each_default(SAVED) if start <= name < end):
            yield name, values[name]
        start = end


class Storage:
    """disk has open, rename and stat, as in `os`. Saving raises OSError."""

    def __init__(self, disk: "Disk") -> None:
        self._settings = Mirrored(disk, "settings")
        self._learned = Mirrored(disk, "learned")

    def changes(self, store: Store) -> "Table | None":
        """What has to change to bring back the saved settings; None on a new board. Raises Refused."""
        from bms.config.settings import restore

        try:
            return restore(store.values, self._settings.members(), store.ratings)
        except ValueError:
            if self._settings.exists:
                raise Refused("the saved settings are unreadable") from None
            return None

    def settings(self, store: Store) -> "dict | None":
        """As `changes`, with the settings that stay as they are, in one dict."""
        changes = self.changes(store)
        return None if changes is None else dict(list(_sorted_settings(store.values)) + list(changes.items()))

    def save_settings(self, store: Store) -> None:
        self._settings.save_members(_sorted_settings(store.values))

    def has_saved_settings(self) -> bool:
        """After save_settings has raised: whether the next start will find the new settings even so."""
        return self._settings.is_saved

    def lacks_copy(self) -> bool:
        """Whether one copy of the settings is out of date or damaged. save_learned mends that."""
        return self._settings.lacks_copy()

    def load_learned(self, store: Store) -> "tuple[float, int] | None":
        """Restores capacity and counters. Returns the state of charge and lowest cell as they were saved."""
        from bms.records.learned import restore

        return restore(store, self._learned.load() or {}, counters())

    def save_learned(self, store: Store) -> None:
        values = {name: store[name] for name in counters() + ["a-full", "a-factory"]}
        values["known"] = store.knows_capacity()
        values["soc"] = None if store.gauge.soc_pct is None else round(store.gauge.soc_pct, 1)
        values["gauge"] = store.gauge.saved()
        values["mv"] = store.sample.lowest_mv
        self._learned.save(values)
        self._settings.repair()  # mends a damaged copy here, since the user may never save again
