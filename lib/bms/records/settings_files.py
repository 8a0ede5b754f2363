"""Settings and learned values on disk.

A record is one line: the format version, the CRC-32 of the payload in hex, and the payload.
Each value file is kept twice, and each copy is replaced by a rename, so that neither a power cut
nor a damaged byte can lose it.
"""

from binascii import crc32

from micropython import const

from bms.base import chunked_io
from bms.base.errors import Refused
from bms.config.parameters import LEARNED, SAVED, each_default
from bms.shared import mailbox
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterable, Iterator

    from bms.base.machine_types import Disk
    from bms.base.split_dict import Table
    from bms.config.parameters import Value

FORMAT = const(1)
# The range of each value in the gauge's saved list. A new value goes at the end. An older file then gives
# the gauge a shorter list, and of a newer file's list the numbers that have no range here are left out.
_GAUGE_RANGES = ((0, 1000), (0, 50), (0.0001, 2000), (0, 1), (1e-7, 10_000), (0, 1))
_GAUGE_FEWEST = const(6)  # as the first release saved
_ENOENT = const(2)
_HEAD_BYTES = const(11)
_BANDS = ("d", "g", "n", "u", "~")  # names are sorted a part of the alphabet at a time


def _head(crc: int) -> bytes:
    return f"{FORMAT} {crc:08x} ".encode()


def seal(text: str) -> bytes:
    payload = text.encode()
    return _head(crc32(payload)) + payload


def sealed(parts: "Iterable[bytes]") -> "list[bytes]":
    """The record of a payload, both in pieces."""
    payload = chunked_io.even(parts)
    payload.insert(0, _head(chunked_io.checksum(payload)))
    return chunked_io.even(payload)


def unseal(record: bytes) -> "str | None":
    payload = record[_HEAD_BYTES:]
    try:
        return payload.decode() if record.startswith(_head(crc32(payload))) else None
    except UnicodeError:
        return None


def read_file(disk: "Disk", name: str) -> bytes:
    """Raises OSError. The whole file in one block, for which a board may have no room."""
    return b"".join(chunked_io.read(disk, name))


def _payload(record: "list[bytes] | None") -> "list[bytes] | None":
    """None unless the seal is sound."""
    if not record or len(record[0]) <= _HEAD_BYTES:
        return None
    payload = record[:]
    payload[0] = record[0][_HEAD_BYTES:]
    return payload if record[0].startswith(_head(chunked_io.checksum(payload))) else None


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
            payload = _payload(records[at])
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
        if record and _payload(record):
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


def _plausible(learned: dict) -> "dict | None":
    from bms.config.settings import checked, lookup

    try:
        for name in counters():
            if name in learned:
                learned[name] = checked(lookup(name), learned[name])
        sound = 0.001 <= learned["a-full"] <= 1000 and "a-factory" in learned and "known" in learned
        sound = sound and isinstance(learned["mv"], int) and 0 <= learned["mv"] <= 0xFFFF
        return learned if sound and (learned["soc"] is None or 0 <= learned["soc"] <= 100) else None
    except (KeyError, TypeError, Refused):
        return None


def _gauge_memory(saved: object) -> list:
    """Empty for a file that has none, or none that makes sense."""
    if not isinstance(saved, list) or len(saved) < _GAUGE_FEWEST:
        return []
    numbers = saved[: len(_GAUGE_RANGES)]
    for at, value in enumerate(numbers):
        if not (isinstance(value, (int, float)) and _GAUGE_RANGES[at][0] <= value <= _GAUGE_RANGES[at][1]):
            return []
    return numbers + [text for text in saved if isinstance(text, str)]  # the gauge checks its lessons itself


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
        store.values["a-full"] = store["a-factory"]
        store.mailbox.take(mailbox.TAKE_CAPACITY)
        store.gauge.restore(False, [])
        saved = _plausible(self._learned.load() or {})
        if saved is None:
            return None
        if "n-cycles" not in saved:  # the first release counted only charges
            saved["n-cycles"] = float(saved.get("n-charges-full", 0))
        for name in counters():
            store.values[name] = saved.get(name, store[name])
        if saved["a-factory"] != store["a-factory"]:  # learned under settings that were never saved
            return None
        store.values["a-full"] = saved["a-full"]
        store.gauge.restore(saved["known"], _gauge_memory(saved.get("gauge")))
        return None if saved["soc"] is None else (saved["soc"], saved["mv"])

    def save_learned(self, store: Store) -> None:
        values = {name: store[name] for name in counters() + ["a-full", "a-factory"]}
        values["known"] = store.knows_capacity()
        values["soc"] = None if store.gauge.soc_pct is None else round(store.gauge.soc_pct, 1)
        values["gauge"] = store.gauge.saved()
        values["mv"] = store.sample.lowest_mv
        self._learned.save(values)
        self._settings.repair()  # mends a damaged copy here, since the user may never save again
