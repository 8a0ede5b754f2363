"""The DroneCAN node: what it listens to, and what it publishes when."""

from micropython import const

from bms.control.commands import Commands
from bms.protocols import battery_info, condition
from bms.protocols.base_node import BaseNode
from bms.protocols.dronecan import layouts
from bms.protocols.floats import add_volts
from bms.protocols.remote import clipped
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.machine_types import Buffer
    from bms.protocols.outbox import Outbox

ALLOCATION = const(1)
NODE_STATUS = const(341)
BATTERY_INFO = const(1092)
_ARMING_STATUS = const(1100)
LOG_MESSAGE = const(16383)
AUX = const(20004)
CONTINUOUS = const(20010)
PERIODIC = const(20011)
CELLS = const(20012)
CBAT = const(20300)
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
}
SERVICE_SEEDS = {GET_NODE_INFO: 0xD9A7, RESTART: 0x1F7F, OPCODE: 0xD7D4, GET_SET: 0xFB10}
_MESSAGE_MASK = const(0xFF_FF80)
_FULLY_ARMED = const(255)
_PRIORITY = const(24)  # low
_WARNING = const(2)  # the levels of a LogMessage
_ERROR = const(3)


class Node(BaseNode):
    package = "dronecan."

    def __init__(self, store: Store, commands: Commands, outbox: "Outbox", unique_id: bytes) -> None:
        super().__init__(store, commands, outbox, unique_id)
        static_id = store["dronecan-node-static-id"]
        self.listen(static_id if 0 < static_id < 128 else None)

    def link(self) -> tuple:
        values = self.store.values
        return values["can-mode"], values["dronecan-node-static-id"], values["uavcan-bitrate"]

    def listen(self, node_id: "int | None") -> None:
        self.node_id = node_id
        if node_id is None:  # allocators, and others that are asking
            self.filters = [(ALLOCATION << 8, _MESSAGE_MASK, True), (ALLOCATION << 8, 0x3FF, True)]
        else:  # requests to this node
            self.filters = [(0x8080 | node_id << 8, 0xFF80, True)]
        # Without an ID too, so that a reset in a glide does not have to wait for the allocator.
        self.filters.append((_ARMING_STATUS << 8, _MESSAGE_MASK, True))

    def receive(self, can_id: int, extended: bool, data: "Buffer") -> None:
        if extended and can_id & _MESSAGE_MASK == _ARMING_STATUS << 8:
            if can_id & 127 and len(data) == 2 and data[1] & 0xE0 == 0xC0:  # a whole transfer
                self.hear_arming(can_id & 127, data[0] == _FULLY_ARMED)
            else:
                self.receiver.drop()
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

    def publish(self) -> "Iterator[int]":
        store, second, extras, cbat = self.store, 0, None, None
        while True:
            yield from self.message(NODE_STATUS, self.status())
            text = self.notices.take()
            if text:
                level = _ERROR if store.faults.latched else _WARNING
                yield from self.message(LOG_MESSAGE, layouts.log_message(level, b"bms", clipped(text, 90)))
            if self.measured():
                if store["dronecan-bat-info"]:
                    fields = battery_info.fields(store, -1)
                    yield 0
                    yield from self.message(BATTERY_INFO, battery_info.dronecan(*fields))
                # After every BatteryInfo: once PX4 has seen an Aux, it reports only when one arrives.
                if store["dronecan-bat-info-aux"]:
                    yield from self._aux()
                if (
                    store["dronecan-bat-continuous"]
                    or store["dronecan-bat-periodic"]
                    or store["dronecan-bat-cells"]
                ):
                    extras = extras or (yield from self.load("dronecan.extras"))
                    yield from extras.publish(self, second)
                if store["dronecan-cbat"]:
                    cbat = cbat or (yield from self.load("dronecan.cbat"))
                    yield from cbat.publish(self)
            second = (second + 1) % 5
            yield 1000
