"""Reports to an ergoCub's EMS board. It sends nothing that we need, so nothing is received."""

import struct

from micropython import const

from bms.base import faults
from bms.protocols import reported_charge
from bms.protocols.alarms import Alarms, temperature_dc
from bms.protocols.outbox import Outbox
from bms.shared.store import Store

_INFO = const(0x620)
_STATUS = const(0x628)
_GAP_MS = const(500)  # the two frames take turns: the EMS gives up after a second without either
_LOOK_MS = const(100)
_HOLD_MS = const(60_000)
_LOW_CHARGE = const(1 << 4)
_ALARMS = (  # by bit
    faults.CELL_UNDERVOLTAGE,
    faults.CELL_OVERVOLTAGE,
    faults.DISCHARGE_OVERCURRENT,
    faults.CHARGE_OVERCURRENT,
    0,
    faults.CELL_UNDERTEMPERATURE | faults.BOARD_UNDERTEMPERATURE,
    faults.CELL_OVERTEMPERATURE | faults.BOARD_OVERTEMPERATURE,
)


class Node:
    node_id = None
    dropped = 0
    bitrates = (1_000_000, 0)

    def __init__(self, store: Store, commands: object, outbox: Outbox, unique_id: bytes) -> None:
        self.filters: list = []
        self._store, self._outbox = store, outbox
        self._held_ms = [0] * len(_ALARMS)
        self._alarms = Alarms(store)
        self._raised = 0
        self._due_ms = 0
        self._info_next = False
        self._has_shown = False  # the EMS holds readings of ours

    def outdated(self) -> bool:
        return bool(self._store["can-mode"] != "ergocub")

    def receive(self, can_id: int, extended: bool, data: "bytes | bytearray | memoryview") -> None:
        """No filter lets a frame through."""

    def step(self, elapsed_ms: int) -> int:
        status = self._status(elapsed_ms)
        measuring = self._store.has_data()
        if self._has_shown and not measuring:  # the EMS would pass them on as new with every status
            self._send_info(False)
        self._due_ms -= elapsed_ms
        if self._due_ms <= 0:
            self._due_ms = max(self._due_ms + _GAP_MS, _GAP_MS // 2)
            if self._info_next and (measuring or self._store.output.in_flight):
                self._send_info(measuring)
            else:
                self._outbox.put(_STATUS, [bytes((status,)) + bytes(7)], _GAP_MS, False)
            self._info_next = not self._info_next
        return min(self._due_ms, _LOOK_MS)

    def _status(self, elapsed_ms: int) -> int:
        store, held_ms = self._store, self._held_ms
        latched = self._alarms.latched()
        low = (
            store.gauge.soc_pct is not None and reported_charge.whole_pct(store) < store["ergocub-low-charge"]
        )
        before, self._raised, status = self._raised, _LOW_CHARGE if low else 0, 0
        for bit in range(len(_ALARMS)):
            if latched & _ALARMS[bit]:
                self._raised |= 1 << bit
            # It may have cleared only just now.
            held_ms[bit] = (
                _HOLD_MS if (before | self._raised) >> bit & 1 else max(held_ms[bit] - elapsed_ms, 0)
            )
            if held_ms[bit]:
                status |= 1 << bit
        return status

    def _send_info(self, measuring: bool) -> None:
        """What is not known is 0, which the robot shows as NaN for the charge and the temperature."""
        store, sample = self._store, self._store.sample
        deciamps = (store.limits.into_cells(sample.mean_ma) + 50) // 100
        info = struct.pack(
            "<HhHh",
            measuring * (sample.sum_mv + 50) // 100,
            measuring * max(-0x8000, min(deciamps, 0x7FFF)),
            reported_charge.is_live(store) * reported_charge.whole_pct(store),
            measuring * ((temperature_dc(sample) or 0) + 5) // 10,
        )
        self._has_shown = measuring
        self._outbox.put(_INFO, [info], _GAP_MS, False)
