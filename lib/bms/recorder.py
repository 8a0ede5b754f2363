"""The flight recorder, and lifetime extremes and counts. docs/bench.md gives the format of its files."""

import json
from binascii import crc32
from struct import pack_into

from micropython import const

from bms import faults
from bms.storage import Mirrored, seal
from bms.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

SLOTS = const(8)
_BANK_BYTES = const(1536)
_HEAD_BYTES = const(15)
_MOST_CELLS = const(14)  # of a larger pack, only the lowest and the highest are kept
_ROW_MS = const(180)
_AFTER_MS = const(1000)
_ABOUT = (
    "model-name v-cell-ov v-cell-ov-margin v-cell-uv i-out-max i-charge-max i-peak-max"
    " c-cell-ot c-cell-ut c-cell-ot-charge c-cell-ut-charge"
)


def about(store: Store) -> dict:
    """What a reader of measurements needs to know of the pack."""
    values = {name: store[name] for name in _ABOUT.split()}
    values["has_current"] = store.sample.has_current
    return values


class Recorder:
    """Rows go round in one of two banks. A trip holds its bank until it is saved; the other takes over."""

    def __init__(self, store: Store, disk: "Any") -> None:
        self._store = store
        self.disk = disk
        self.held: list[tuple[dict, bytearray]] = []
        self._banks = [bytearray(_BANK_BYTES), bytearray(_BANK_BYTES)]
        self._trip: dict = {}
        self._names: list[str] = []
        self._rows = self._width = self._scans = self._row_ms = self._trip_ms = self._status = 0
        self._latched, self._flying = store.faults.latched, store.in_flight
        self._armed = self._changed = False
        self._lifetime = Mirrored(disk, "lifetime")
        saved = self._lifetime.load() or {}
        self.life = {name: saved[name] for name in saved if isinstance(saved[name], int)}

    def step(self, ms: int) -> None:
        """Allocates only for a trip, and for a state or an extreme that it sees for the first time."""
        store = self._store
        fresh, self._latched = store.faults.latched & ~self._latched, store.faults.latched
        if store.in_flight and not self._flying:
            self._count("flights")
        self._flying = store.in_flight
        # A fault that comes back at every start must not push real trips off the disk.
        self._armed = self._armed or store.output_on
        self._row_ms = min(self._row_ms + ms, _ROW_MS)
        status = store.output_on | store.in_flight << 1 | (store.scanned_with is None) << 2
        if fresh or status != self._status or (store.scans != self._scans and self._row_ms == _ROW_MS):
            self._status, self._scans, self._row_ms = status, store.scans, 0
            self._note()
        if self._trip:
            self._trip_ms += ms
        if fresh:
            for name in faults.names(fresh):
                self._count(name)
            # In flight, the last bank is kept for the trip that cuts the power.
            if self._armed and not self._trip and len(self._banks) > store.in_flight:
                self._trip_ms = 0
                self._trip = {"number": self._count("trips"), "s": store.uptime.s, "about": about(store)}
            if self._trip:
                self._trip["causes"] = store.faults.lines()
        if self._trip_ms >= _AFTER_MS:
            self.hold()

    def _count(self, name: str) -> int:
        self.life[name] = count = self.life.get(name, 0) + 1
        self._changed = True
        return count

    def _extremes(self, low: str, high: str, value: "int | None") -> None:
        life = self.life
        if value is not None and not life.get(low, value + 1) <= value <= life.get(high, value - 1):
            life[low], life[high] = min(life.get(low, value), value), max(life.get(high, value), value)
            self._changed = True

    def _note(self) -> None:
        store = self._store
        sample, cells = store.sample, store.sample.cells_mv
        ma, store.peak_ma = store.peak_ma or store.limits.into_cells(sample.mean_ma), 0
        if store.scanned_with and not store.protection.present & (faults.CELL_COUNT | faults.SENSOR):
            self._extremes("low_mv", "high_mv", sample.lowest_mv)
            self._extremes("low_mv", "high_mv", sample.highest_mv)
            self._extremes("low_ma", "high_ma", ma)
            self._extremes("low_dc", "high_dc", sample.pack_dc)
            for dc in sample.board_dc:
                self._extremes("low_board_dc", "high_board_dc", dc)
        if not self._banks:
            return
        if len(cells) != self._width:
            self.hold()
            self._width, self._rows = len(cells), 0
            if not self._banks:
                return
        name = store.charge or store.state
        if name not in self._names:
            self._names.append(name)
        bank, few = self._banks[0], len(cells) <= _MOST_CELLS
        size = _HEAD_BYTES + (2 * len(cells) if few else 4)
        at = self._rows % (_BANK_BYTES // size) * size
        self._rows += 1
        time_ms = store.uptime.s % 1_000_000 * 1000 + store.uptime.ms
        dc = -32768 if sample.pack_dc is None else sample.pack_dc
        status = self._names.index(name) << 3 | self._status
        pack_into("<iihiB", bank, at, time_ms, ma, dc, self._latched, status)
        at += _HEAD_BYTES
        if few:
            for mv in cells:
                pack_into("<h", bank, at, mv)
                at += 2
        else:
            pack_into("<hh", bank, at, sample.lowest_mv, sample.highest_mv)

    def hold(self) -> None:
        """End the recording of a trip, if one is under way."""
        trip, self._trip, self._trip_ms = self._trip, {}, 0
        if trip:
            bank = self._banks.pop(0)
            trip.update(cells=self._width, rows=self._rows, names=self._names, crc=crc32(bank))
            self.held.append((trip, bank))
            self._rows = 0

    def save(self) -> None:
        """Raises OSError. The count goes first, so that a power cut cannot give a number twice."""
        if self._changed:
            self._lifetime.save(self.life)
            self._changed = False
        while self.held:
            trip, bank = self.held[0]
            with self.disk.open("recorder.new", "wb") as file:
                file.write(seal(json.dumps(trip)) + b"\n" + bank)
            self.disk.rename("recorder.new", f"trip.{trip['number'] % SLOTS}")
            self._banks.append(self.held.pop(0)[1])
