"""Settings and learned values on disk.

A record is one line: the format version, the CRC-32 of the payload in hex, and the payload.
Each value file is kept twice, and each copy is replaced by a rename, so that neither a power cut
nor a damaged byte can lose it.
"""

import json
from binascii import crc32

from micropython import const

from bms.errors import Refused
from bms.parameters import LEARNED, SAVED, defaults
from bms.settings import resolve
from bms.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

FORMAT = const(1)
_GAUGE_RANGES = ((0, 1000), (0, 50), (0.0001, 2000), (0, 1), (1e-7, 10_000), (0, 1))
_ENOENT = const(2)
_MOST_BYTES = const(8192)


def seal(text: str) -> bytes:
    payload = text.encode()
    return f"{FORMAT} {crc32(payload):08x} ".encode() + payload


def unseal(record: bytes) -> "str | None":
    try:
        text = record[11:].decode()
    except UnicodeError:
        return None
    return text if seal(text) == record else None


def read_file(disk: "Any", name: str) -> bytes:
    """Raises OSError. A read takes all the heap that it asks for, in one piece, so it asks for the size."""
    size = min(disk.stat(name)[6], _MOST_BYTES)
    with disk.open(name, "rb") as file:
        return file.read(size)


def _object(text: str) -> "dict | None":
    """A sound seal does not prove that this firmware wrote the record."""
    try:
        values = json.loads(text)
    except (ValueError, RuntimeError):
        return None
    return values if isinstance(values, dict) else None


class Mirrored:
    def __init__(self, disk: "Any", name: str) -> None:
        self._disk = disk
        self._copies = (name + ".a", name + ".b")
        self._scratch = name + ".new"
        self._sound = b""  # the record that was loaded, while a copy differs from it
        self.exists = False

    def _read(self, name: str) -> "bytes | None":
        try:
            return read_file(self._disk, name)
        except OSError as error:
            return None if error.args[0] == _ENOENT else b""

    def load(self) -> "dict | None":
        records = [self._read(name) for name in self._copies]
        self.exists = records != [None, None]
        for record in records:  # the first is written first, so it is never the older
            text = record and unseal(record)
            if record and text:
                self._sound = record if records[0] != records[1] else b""
                return _object(text)
        return None

    def repair(self) -> None:
        if self._sound:
            self._write(self._sound)

    def save(self, values: dict) -> None:
        items = ",".join(json.dumps(name) + ":" + json.dumps(values[name]) for name in sorted(values))
        self._write(seal("{" + items + "}"))

    def _write(self, record: bytes) -> None:
        """Only to the copies that differ, which spares the flash."""
        self._sound = b""
        for name in self._copies:
            if self._read(name) != record:
                with self._disk.open(self._scratch, "wb") as file:
                    file.write(record)
                self._disk.rename(self._scratch, name)


def _plausible(learned: dict) -> "dict | None":
    try:
        sound = 0.001 <= learned["a-full"] <= 1000 and "a-factory" in learned and "known" in learned
        for name in ("n-charges", "n-charges-full", "mv"):
            sound = sound and isinstance(learned[name], int) and 0 <= learned[name] <= 0xFFFF
        return learned if sound and (learned["soc"] is None or 0 <= learned["soc"] <= 100) else None
    except (KeyError, TypeError):
        return None


def _gauge_memory(saved: "Any") -> list:
    """Empty for a file that has none, or none that makes sense."""
    if not isinstance(saved, list) or len(saved) != len(_GAUGE_RANGES):
        return []
    for at, (low, high) in enumerate(_GAUGE_RANGES):
        if not (isinstance(saved[at], (int, float)) and low <= saved[at] <= high):
            return []
    return saved


class Storage:
    """disk has open, rename, remove and stat, as in `os`. Saving raises OSError."""

    def __init__(self, disk: "Any") -> None:
        self._settings = Mirrored(disk, "settings")
        self._learned = Mirrored(disk, "learned")

    def settings(self, store: Store) -> "dict | None":
        """The changes that bring back the saved settings; None on a new board."""
        saved = self._settings.load()
        if saved is None:
            if self._settings.exists:
                raise Refused("the saved settings are unreadable")
            return None
        wishes = {name: saved.get(name, default) for name, default in store.ratings.defaults(SAVED).items()}
        return resolve(store.values, wishes, store.ratings)

    def save_settings(self, store: Store) -> None:
        self._settings.save({name: store[name] for name in defaults(SAVED)})

    def load_learned(self, store: Store) -> "tuple[float, int] | None":
        """Restores capacity and counters. Returns the state of charge and lowest cell as they were saved."""
        store.values["a-full"], store.capacity_known = store["a-factory"], False
        saved = _plausible(self._learned.load() or {})
        if saved is None:
            return None
        store.values["n-charges"] = saved["n-charges"]
        store.values["n-charges-full"] = saved["n-charges-full"]
        if saved["a-factory"] != store["a-factory"]:  # learned under settings that were never saved
            return None
        store.values["a-full"] = saved["a-full"]
        store.capacity_known = saved["known"]
        store.gauge_memory = _gauge_memory(saved.get("gauge"))
        return None if saved["soc"] is None else (saved["soc"], saved["mv"])

    def save_learned(self, store: Store) -> None:
        values = {name: store[name] for name in defaults(LEARNED) if name != "a-rem"}
        values["a-factory"] = store["a-factory"]
        values["known"] = store.capacity_known
        values["soc"] = None if store.soc_pct is None else round(store.soc_pct, 1)
        values["gauge"] = store.gauge_memory
        values["mv"] = store.sample.lowest_mv
        self._learned.save(values)
        self._settings.repair()  # which a user may not save again for years
