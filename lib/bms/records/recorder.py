"""The flight recorder, and lifetime extremes and counts.

lifetime.a and lifetime.b are two copies of one sealed record, with the lifetime figures as JSON.
trip.0 to trip.7 each hold a sealed record of JSON, a line feed, and a ring buffer of rows in 1536 bytes.

A trip's JSON has its `number`, the time `s`, its `causes`, the limits in `about`, the number of `cells`, the
`most` cells that a row holds one by one, the number of `rows` ever written to the ring, the `names` of the
states, and the ring's CRC-32 in `crc`. A row is little-endian, and has these numbers of bytes:

4       The time in ms, which wraps at a million seconds.
4       The current in mA.
2       The pack's temperature in tenths of a degree, or -32768 for none.
4       A bit for each latched fault.
1       Bit 0: output on. Bit 1: in flight. Bit 2: no data. Bits 3 to 7: the state, as an index into `names`.
2 each  The cells' voltages in mV. With more than `most` cells, only the lowest and the highest.
"""

from binascii import crc32
from struct import pack_into

from micropython import const

from bms.base import chunked_io, faults
from bms.records.sealing import sealed
from bms.records.settings_files import Mirrored
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Disk
    from bms.base.sample import Sample

SLOTS = const(8)
_BANK_BYTES = const(1536)
_HEAD_BYTES = const(15)
_MOST_CELLS = const(16)  # of a larger pack, only the lowest and the highest are kept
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

    def __init__(self, store: Store, disk: "Disk") -> None:
        self._store = store
        self.disk = disk
        self.held: list[tuple[dict, bytearray]] = []
        self._banks = [bytearray(_BANK_BYTES), bytearray(_BANK_BYTES)]
        self._trip: dict = {}
        self._names: list[str] = []
        self._rows = self._width = self._scans = self._row_ms = self._trip_ms = self._status = 0
        self._latched, self._flying = store.faults.latched, store.output.in_flight
        self._armed = self._changed = False
        self._lifetime = Mirrored(disk, "lifetime")
        saved = self._lifetime.load() or {}
        self.life = {name: saved[name] for name in saved if isinstance(saved[name], int)}

    def step(self, ms: int) -> None:
        """Allocates only for a trip, and for a state or an extreme that it sees for the first time.

        It and what it calls for each row are short, because a call frame over 11 words comes from the heap.
        """
        store = self._store
        fresh, self._latched = store.faults.latched & ~self._latched, store.faults.latched
        if store.output.in_flight and not self._flying:
            self._count("flights")
        self._flying = store.output.in_flight
        # A fault that comes back at every start must not push real trips off the disk.
        self._armed = self._armed or store.output.on
        if self._row_ms < _ROW_MS:
            self._row_ms += ms
        status = store.output.on | store.output.in_flight << 1 | (not store.has_data()) << 2
        if fresh or status != self._status or (store.scan.count != self._scans and self._row_ms >= _ROW_MS):
            self._status, self._scans, self._row_ms = status, store.scan.count, 0
            self._note(store.output.peak_ma if fresh & faults.PEAK_OVERCURRENT else 0)
        if self._trip:
            self._trip_ms += ms
        if fresh:
            self._tripped(fresh)
        if self._trip_ms >= _AFTER_MS:
            self.hold()

    def _tripped(self, fresh: int) -> None:
        store = self._store
        for name in faults.names(fresh):
            self._count(name)
        # In flight, the last bank is kept for the trip that cuts the power.
        if self._armed and not self._trip and len(self._banks) > store.output.in_flight:
            self._trip_ms = 0
            self._trip = {"number": self._count("trips"), "s": store.uptime.s, "about": about(store)}
        if self._trip:
            self._trip["causes"] = store.faults.lines()

    def _count(self, name: str) -> int:
        self.life[name] = count = self.life.get(name, 0) + 1
        self._changed = True
        return count

    def _extremes(self, low: str, high: str, value: "int | None") -> None:
        if value is None:
            return
        if value < self.life.get(low, value + 1):
            self.life[low], self._changed = value, True
        if value > self.life.get(high, value - 1):
            self.life[high], self._changed = value, True

    def _note(self, peak_ma: int) -> None:
        store = self._store
        ma = peak_ma or store.limits.into_cells(store.sample.mean_ma)
        if store.has_data() and not store.protection.present & (faults.CELL_COUNT | faults.SENSOR):
            self._note_extremes(store.sample, ma)
        if self._banks and len(store.sample.cells_mv) != self._width:
            self.hold()
            self._width, self._rows = len(store.sample.cells_mv), 0
        if self._banks:
            size = _HEAD_BYTES + (2 * self._width if self._width <= _MOST_CELLS else 4)
            at = self._rows % (_BANK_BYTES // size) * size
            self._rows += 1
            self._put_readings(at, ma)
            self._put_status(at + 10)
            self._put_cells(at + _HEAD_BYTES)

    def _note_extremes(self, sample: "Sample", ma: int) -> None:
        self._extremes("low_mv", "high_mv", sample.lowest_mv)
        self._extremes("low_mv", "high_mv", sample.highest_mv)
        self._extremes("low_ma", "high_ma", ma)
        self._extremes("low_dc", "high_dc", sample.pack_dc)
        at = len(sample.board_dc)
        while at:
            at -= 1
            self._extremes("low_board_dc", "high_board_dc", sample.board_dc[at])

    def _put_readings(self, at: int, ma: int) -> None:
        time_ms = self._store.uptime.s % 1_000_000 * 1000 + self._store.uptime.ms
        pack_into("<ii", self._banks[0], at, time_ms, ma)
        dc = self._store.sample.pack_dc
        pack_into("<h", self._banks[0], at + 8, -32768 if dc is None else dc)

    def _put_status(self, at: int) -> None:
        name = self._store.charging.state or self._store.machine.state
        if name not in self._names:
            self._names.append(name)
        status = self._names.index(name) << 3 | self._status
        pack_into("<iB", self._banks[0], at, self._latched, status)

    def _put_cells(self, at: int) -> None:
        sample, cell = self._store.sample, 0
        if self._width > _MOST_CELLS:
            pack_into("<hh", self._banks[0], at, sample.lowest_mv, sample.highest_mv)
            return
        while cell < self._width:
            pack_into("<h", self._banks[0], at + 2 * cell, sample.cells_mv[cell])
            cell += 1

    def hold(self) -> None:
        """End the recording of a trip, if one is under way."""
        trip, self._trip, self._trip_ms = self._trip, {}, 0
        if trip:
            bank = self._banks[0]
            trip.update(
                cells=self._width, most=_MOST_CELLS, rows=self._rows, names=self._names, crc=crc32(bank)
            )
            self.held.append((trip, bank))
            del self._banks[0]  # last, so that a lack of memory cannot lose the bank
            self._rows = 0

    def save(self) -> None:
        """Raises OSError. The count goes first, so that a power cut cannot give a number twice."""
        if self._changed:
            self._lifetime.save(self.life)
            self._changed = False
        while self.held:
            trip, bank = self.held[0]
            name = f"trip.{trip['number'] % SLOTS}"
            chunked_io.write(
                self.disk, "recorder.new", "wb", sealed(chunked_io.encode(trip.items(), b" ")) + [b"\n", bank]
            )
            self.disk.rename("recorder.new", name)
            self._banks.append(self.held.pop(0)[1])
