"""The DroneCAN node: what it listens to, and what it publishes when."""

from micropython import const

from bms.control.commands import Commands
from bms.protocols import battery_info, condition, identity
from bms.protocols.base_node import BaseNode
from bms.protocols.dronecan import layouts, log_text
from bms.protocols.dronecan.battery_tag import BatteryTag
from bms.protocols.floats import add_volts
from bms.protocols.transfers import crc16
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Iterator

    from bms.base.machine_types import Buffer
    from bms.protocols.outbox import Outbox

ALLOCATION = const(1)
NODE_STATUS = const(341)
_GLOBAL_TIME = const(344)
BATTERY_INFO = const(1092)
_ARMING_STATUS = const(1100)
LOG_MESSAGE = const(16383)
AUX = const(20004)
CONTINUOUS = const(20010)
PERIODIC = const(20011)
CELLS = const(20012)
CBAT = const(20300)
TAG = const(20500)
GET_NODE_INFO = const(1)
RESTART = const(5)
OPCODE = const(10)
GET_SET = const(11)
# The state of the transfer CRC after each type's signature.
MESSAGE_SEEDS = {
    ALLOCATION: 0xF258,
    NODE_STATUS: 0xBE5F,
    BATTERY_INFO: 0xF674,
    LOG_MESSAGE: 0x4570,
    AUX: 0xB0C5,
    CONTINUOUS: 0x93C9,
    PERIODIC: 0x7DFD,
    CELLS: 0x2113,
    CBAT: 0x006F,
    TAG: 0xFA2A,
}
SERVICE_SEEDS = {GET_NODE_INFO: 0xD9A7, RESTART: 0x1F7F, OPCODE: 0xD7D4, GET_SET: 0xFB10}
_MESSAGE_MASK = const(0xFF_FF80)
_FULLY_ARMED = const(255)
_PRIORITY = const(24)  # low
_WARNING = const(2)  # the levels of a LogMessage
_ERROR = const(3)
_CYCLE_MS = const(10_000)  # every t-meas divides it


class Node(BaseNode):
    package = "dronecan."

    def __init__(self, store: Store, commands: Commands, outbox: "Outbox", unique_id: bytes) -> None:
        super().__init__(store, commands, outbox, unique_id)
        self._tag = BatteryTag(store)
        self._extras: ModuleType | None = None
        self._cbat: ModuleType | None = None
        static_id = store["dronecan-node-static-id"]
        self.listen(static_id if 0 < static_id < 128 else None)

    def link(self) -> tuple:
        values = self.store.values
        return values["can-mode"], values["dronecan-node-static-id"], values["uavcan-bitrate"]

    def listen(self, node_id: "int | None") -> None:
        self.node_id = node_id
        if node_id is None:  # allocators, and others that are asking
            self.filters = [(ALLOCATION << 8, _MESSAGE_MASK, True), (ALLOCATION << 8, 0x3FF, True)]
        else:  # requests to this node, and the date
            self.filters = [(0x8080 | node_id << 8, 0xFF80, True), (_GLOBAL_TIME << 8, _MESSAGE_MASK, True)]
        # Without an ID too, so that a reset in a glide does not have to wait for the allocator.
        self.filters.append((_ARMING_STATUS << 8, _MESSAGE_MASK, True))

    def receive(self, can_id: int, extended: bool, data: "Buffer") -> None:
        if extended and can_id & _MESSAGE_MASK in (_ARMING_STATUS << 8, _GLOBAL_TIME << 8):
            self._hear(can_id >> 8 & 0xFFFF, can_id & 127, data)
            return
        for wanted, mask, _ in self.filters:
            if extended and can_id & mask == wanted:
                anonymous = not can_id & 127
                seed = SERVICE_SEEDS.get(can_id >> 16 & 255) if self.node_id else MESSAGE_SEEDS[ALLOCATION]
                if anonymous and self.node_id:  # it could not be answered
                    self.receiver.drop()
                elif seed:
                    self.receiver.take(can_id, data, seed, anonymous)
                return

    def _hear(self, kind: int, source: int, data: "Buffer") -> None:
        """Either message is a whole transfer in one frame."""
        if not source or len(data) != (2 if kind == _ARMING_STATUS else 8) or data[-1] & 0xE0 != 0xC0:
            self.receiver.drop()
        elif kind == _ARMING_STATUS:
            self.hear_arming(source, data[0] == _FULLY_ARMED)
        else:
            self._tag.utc_us = bytes(data[:7])

    def message(self, kind: int, payload: "Buffer") -> "Iterator[int]":
        yield from self.send(
            _PRIORITY << 24 | kind << 8 | (self.node_id or 0), kind, payload, MESSAGE_SEEDS[kind]
        )
        yield 0

    def status(self) -> bytes:
        store = self.store
        # Every fault is an error. Critical would mean that the node itself has failed.
        health, mode = min(condition.health(store), 2), int(condition.starting(store))
        return layouts.node_status(store.uptime.s, health, mode, 0, condition.fault_number(store))

    def info(self) -> bytes:
        commit, crc = identity.build(self.store)
        return layouts.info(
            self.status(), identity.SOFTWARE, commit, (0, 0), self.unique_id, identity.NODE_NAME, crc
        )

    def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
        if can_id >> 16 & 255 == GET_NODE_INFO:
            seed = SERVICE_SEEDS[GET_NODE_INFO]
            return self.respond(layouts.response_id(can_id), transfer_id, self.info(), seed)
        return self.serve(can_id, transfer_id, payload)

    def _aux(self) -> "Iterator[int]":
        store = self.store
        # Zeros while blind: after an empty list, ArduPilot goes on showing the last voltages.
        cells_mv = condition.cells_mv(store) or [0] * store.limits.cells
        payload = layouts.aux_head(0, len(cells_mv))
        yield from add_volts(payload, cells_mv)
        peak_a = store.scan.take_peak_out_ma() / 1000
        volts, going_off = condition.nominal_v(store), condition.going_off(store)
        payload.extend(
            layouts.aux_tail(condition.cycles(store), 0, peak_a, volts, going_off, store["batt-id"])
        )
        yield from self.message(AUX, payload)

    def _each_second(self, second: int) -> "Iterator[int]":
        """second runs from 0 to 4."""
        store = self.store
        yield from self.message(NODE_STATUS, self.status())
        text = self.notices.take()
        if text:
            level = _ERROR if store.faults.latched else _WARNING
            yield from self.message(LOG_MESSAGE, layouts.log_message(level, b"bms", log_text.fitted(text)))
        self._tag.count_second()
        if store["dronecan-bat-tag"] and second == 2:
            yield from self.message(TAG, self._tag.payload(crc16(self.unique_id, 0)))
        if (store["dronecan-bat-periodic"] or store["dronecan-bat-cells"]) and self.measured():
            self._extras = self._extras or (yield from self.load("dronecan.extras"))
            yield from self._extras.publish(self, second)

    def _readings(self) -> "Iterator[int]":
        store = self.store
        if store["dronecan-bat-info"]:
            fields = battery_info.fields(store, -1)
            yield 0
            yield from self.message(BATTERY_INFO, battery_info.dronecan(*fields))
        # After every BatteryInfo: once PX4 has seen an Aux, it reports only when one arrives.
        if store["dronecan-bat-info-aux"]:
            yield from self._aux()
        if store["dronecan-bat-continuous"]:
            self._extras = self._extras or (yield from self.load("dronecan.extras"))
            yield from self._extras.publish_continuous(self)
        if store["dronecan-cbat"]:
            self._cbat = self._cbat or (yield from self.load("dronecan.cbat"))
            yield from self._cbat.publish(self)

    def publish(self) -> "Iterator[int]":
        at_ms = 0
        while True:
            period_ms = min(self.store["t-meas"], 1000)  # any slower, and the autopilots count wrongly
            if not at_ms % 1000:
                yield from self._each_second(at_ms // 1000 % 5)
            if not at_ms % period_ms and self.measured():
                yield from self._readings()
            wait_ms = min(1000 - at_ms % 1000, period_ms - at_ms % period_ms)
            at_ms = (at_ms + wait_ms) % _CYCLE_MS
            yield wait_ms
