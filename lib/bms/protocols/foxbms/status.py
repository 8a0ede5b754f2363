"""The frames that foxBMS sends. Each has one buffer, filled again every time, to spare the heap."""

import struct

from micropython import const

from bms.base import faults
from bms.control import states
from bms.protocols import reported_charge
from bms.protocols.alarms import temperature_dc
from bms.protocols.foxbms.levels import MOL, MSL, OVERVOLTAGE, RSL, UNDERVOLTAGE, Levels
from bms.protocols.outbox import Outbox
from bms.shared.store import Store

_STATE_CODES = {
    "idle": 3,
    "standby": 4,
    "precharge": 5,
    "normal": 6,
    "charge-precharge": 7,
    "charge": 8,
    "error": 0xF0,
}
_STARTING = const(1)
_DEEP_DISCHARGE = const(8)
_LINE_CLOSED = (0x05, 0x28)
_MODULE_CELLS = const(18)
_MODULE_IDS = const(0x20)  # six of them carry voltages; foxBMS has temperatures in the others
_TTL_MS = const(100)
_BOARD_TEMPERATURE = faults.BOARD_OVERTEMPERATURE | faults.BOARD_UNDERTEMPERATURE


class Status:
    def __init__(self, store: Store, outbox: Outbox) -> None:
        self._store, self._outbox = store, outbox
        self._levels = Levels(store)
        self._frames: dict[int, list[bytearray]] = {}

    def _queue(self, can_id: int) -> bytearray:
        """The buffer to fill. Nothing leaves the outbox before this step ends."""
        if can_id not in self._frames:
            self._frames[can_id] = [bytearray(8)]
        self._outbox.put(can_id, self._frames[can_id], _TTL_MS, False)
        return self._frames[can_id][0]

    def _words(self, can_id: int, first: int, second: int, third: int, fourth: int = 0) -> None:
        struct.pack_into("<4H", self._queue(can_id), 0, first, second, third, fourth)

    def state(self, elapsed_ms: int) -> None:
        store, levels = self._store, self._levels
        latched, bits = store.faults.latched, levels.bits
        levels.update(elapsed_ms)
        data = self._queue(0x110)
        data[0] = levels.worst & (RSL | MOL) | (MSL if latched or store.lines.phase == "error" else 0)
        data[1] = _STARTING if store.machine.state == states.SELF_TEST else _STATE_CODES[store.lines.phase]
        for at in range(6):
            data[2 + at] = bits[at]

        # One fault stands for all sensors, and only its cause tells which.
        sensor = store.faults.causes.get(faults.SENSOR, "") if latched & faults.SENSOR else ""
        deep = latched & faults.CELL_UNDERVOLTAGE and store.sample.lowest_mv < store.limits.floor_mv
        data = self._queue(0x111)
        data[0] = bits[OVERVOLTAGE]
        data[1] = bits[UNDERVOLTAGE] | (_DEEP_DISCHARGE if deep else 0)
        data[2] = bool(latched & _BOARD_TEMPERATURE)
        data[3] = bool(latched & (faults.SWITCH | faults.PRECHARGE))
        data[5] = bool(store.heard.timeout or latched & faults.REQUEST_TIMEOUT)
        data[6] = "shunt wire" in sensor or "current" in sensor
        data[7] = bool(store.balancing.bleeding)

        data = self._queue(0x112)
        data[0] = store.closed_contactors()
        data[1] = bool(store.switch.interlock_closed) << 1
        data[6] = bool(latched & faults.FRONT_END)
        data[7] = bool(latched & faults.CELL_COUNT) | ("thermistor" in sensor) << 1 | ("stack" in sensor) << 2

    def readings(self, slow_too: bool) -> None:
        store = self._store
        sample, charge, discharge = store.sample, 0, 0
        if store.closed_contactors() in _LINE_CLOSED:
            charge, discharge = _deciamps(store["i-charge-avail"]), _deciamps(store["i-out-avail"])
        self._words(0x130, charge, charge, discharge, discharge)
        if slow_too and reported_charge.is_live(store) and store.gauge.soc_pct is not None:
            raw = _word(round(reported_charge.fine_pct(store) * 100))
            self._words(0x140, raw, raw, raw)
        if not store.has_data():  # these frames cannot say that they are old
            return
        cells, lowest, highest = sample.cells_mv, sample.lowest_mv, sample.highest_mv
        modules = cells.index(lowest) // _MODULE_CELLS | cells.index(highest) // _MODULE_CELLS << 8
        self._words(0x170, _word(sample.sum_mv // len(cells)), _word(lowest), _word(highest), modules)
        dc = temperature_dc(sample)
        if dc is not None:
            raw = _word((dc + 1280) * 10)
            self._words(0x180, raw, raw, raw)
        if slow_too:
            struct.pack_into("<II", self._queue(0x1F0), 0, max(sample.sum_mv, 0), max(sample.output_mv, 0))

    def cells(self, page: int) -> None:
        """Three cells. A set bit in the first byte marks one that is not there, or has no reading."""
        cells, first = self._store.sample.cells_mv, 3 * page
        data = self._queue(0x200 + first // _MODULE_CELLS * _MODULE_IDS + first % _MODULE_CELLS // 3)
        data[0], count = 0, len(cells) if self._store.has_data() else 0
        for at in range(3):
            mv = 0
            if first + at < count:
                mv = _word(cells[first + at])
            else:
                data[0] |= 1 << at
            data[1 + 2 * at], data[2 + 2 * at] = mv & 0xFF, mv >> 8


def _word(value: int) -> int:
    return max(0, min(value, 0xFFFF))


def _deciamps(amps: float) -> int:
    """Rounded down, since it is a permission."""
    return _word(round(amps * 100) // 10)
