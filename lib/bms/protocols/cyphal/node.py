"""The Cyphal node: what it listens to, and what it publishes when."""

from micropython import const

from bms.control.commands import Commands
from bms.protocols import condition, identity
from bms.protocols.base_node import BaseNode
from bms.protocols.cyphal import layouts, reports
from bms.protocols.floats import add_volts
from bms.protocols.notices import clipped
from bms.protocols.transfers import CYPHAL
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.machine_types import Buffer
    from bms.protocols.outbox import Outbox

ACCESS = const(384)
LIST = const(385)
GET_INFO = const(430)
COMMAND = const(435)
_SERVICES = (ACCESS, LIST, GET_INFO, COMMAND)
_HEARTBEAT = const(7509)
_PORT_LIST = const(7510)
_DIAGNOSTIC = const(8184)
_WARNING = const(4)  # its severities
_ERROR = const(5)
# Energy source, status, parameters and legacy BatteryInfo.
SUBJECTS = ("uavcan-es-sub-id", "uavcan-bs-sub-id", "uavcan-bp-sub-id", "uavcan-legacy-bi-sub-id")
READINESS = const("uavcan-rd-sub-id")  # the one subscription
LAST_SUBJECT = const(8191)
_MESSAGE_MASK = const(0x29F_FF80)
_ENGAGED = const(3)
_CYCLE_MS = const(10_000)  # every t-meas divides it


def message_id(priority: int, subject: int, source: int) -> int:
    return priority << 26 | 3 << 21 | subject << 8 | source


class Node(BaseNode):
    package = "cyphal."

    def __init__(self, store: Store, commands: Commands, outbox: "Outbox", unique_id: bytes) -> None:
        super().__init__(store, commands, outbox, unique_id)
        if store["uavcan-fd-mode"]:
            self.mtu, self.bitrates = 64, (store["uavcan-bitrate"], store["uavcan-fd-bitrate"])
        self.allocation_subject = 8166 if self.mtu == 8 else 8165
        self._readiness: int = store[READINESS]
        static_id = store["uavcan-node-static-id"]
        self.listen(static_id if static_id < 128 else None)

    def link(self) -> tuple:
        values = self.store.values
        data_rate = values["uavcan-fd-mode"] and values["uavcan-fd-bitrate"]
        ids = values["uavcan-node-static-id"], values[READINESS]
        return values["can-mode"], ids, values["uavcan-bitrate"], data_rate

    def listen(self, node_id: "int | None") -> None:
        self.node_id = node_id
        if node_id is None:
            self.filters = [(self.allocation_subject << 8, _MESSAGE_MASK, True)]
        else:  # requests to this node
            self.filters = [(3 << 24 | node_id << 7, 0x380_3F80, True)]
        if self._readiness <= LAST_SUBJECT:
            self.filters.append((self._readiness << 8, _MESSAGE_MASK, True))

    def receive(self, can_id: int, extended: bool, data: "Buffer") -> None:
        wanted, mask, _ = self.filters[0]
        if not extended or can_id & mask != wanted:
            if (
                extended
                and self._readiness <= LAST_SUBJECT
                and can_id & _MESSAGE_MASK == self._readiness << 8
            ):
                self._hear_readiness(can_id, data)
            return
        service = can_id >> 14 & 511
        if self.node_id is None:
            self.receiver.take(can_id, data, CYPHAL, bool(can_id & 1 << 24))
        elif service in _SERVICES:
            request = self.receiver.take(can_id, data, CYPHAL, False)
            # An emergency stop does not queue behind other requests. Only its answer does.
            stop = service == COMMAND and request and request[:2] == b"\xfb\xff"
            if stop and not self.store["can-read-only"]:
                self.commands.emergency_stop(f"commanded by node {can_id & 127}")

    def _hear_readiness(self, can_id: int, data: "Buffer") -> None:
        if len(data) > 1 and data[-1] & 0xE0 == 0xE0 and not can_id & 1 << 24:  # whole, and not anonymous
            self.hear_arming(can_id & 127, data[0] & 3 == _ENGAGED)
        else:
            self.receiver.drop()

    def info(self) -> bytes:
        commit, crc = identity.build(self.store)
        return layouts.info((0, 0), identity.SOFTWARE, commit, self.unique_id, identity.NODE_NAME, crc)

    def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
        if can_id >> 14 & 511 == GET_INFO:
            return self.respond(layouts.response_id(can_id), transfer_id, self.info(), CYPHAL)
        return self.serve(can_id, transfer_id, payload)

    def _message(self, priority: int, subject: int, counter: int, payload: "Buffer") -> "Iterator[int]":
        yield from self.send(message_id(priority, subject, self.node_id or 0), counter, payload, CYPHAL)
        yield 0

    def publish(self) -> "Iterator[int]":
        store, at_ms, battery_info = self.store, 0, None
        while True:
            subjects = [store[name] for name in SUBJECTS]
            source, status, parameters, legacy = subjects
            period_ms = store["t-meas"]
            on_the_second = not at_ms % 1000
            if on_the_second:
                yield from self._message(4, _HEARTBEAT, _HEARTBEAT, reports.heartbeat(store))
                text = self.notices.take()
                if text:
                    record = layouts.diagnostic(
                        _ERROR if store.faults.latched else _WARNING, clipped(text, 112)
                    )
                    yield from self._message(6, _DIAGNOSTIC, _DIAGNOSTIC, record)
            if self.measured():
                # Before the energy source, at which PX4 reports what it has.
                if on_the_second and status <= LAST_SUBJECT:
                    cells_mv = condition.cells_mv(store)
                    payload = reports.status(store, len(cells_mv))
                    yield from add_volts(payload, cells_mv)
                    yield from self._message(4, status, 1, payload)
                if not at_ms % period_ms and source <= LAST_SUBJECT:
                    yield from self._message(4, source, 0, reports.energy_source(store))
                if on_the_second and legacy <= LAST_SUBJECT:
                    battery_info = battery_info or (yield from self.load("battery_info"))
                    fields = battery_info.fields(store, reports.sign(store))
                    yield from self._message(4, legacy, 3, battery_info.cyphal(*fields))
            if at_ms % 5000 == 1000 and parameters <= LAST_SUBJECT:
                yield from self._message(6, parameters, 2, reports.parameters(store))
            if at_ms == 2000:
                used = sorted(
                    {at for at in subjects + [_HEARTBEAT, _PORT_LIST, _DIAGNOSTIC] if at <= LAST_SUBJECT}
                )
                heard = (self._readiness,) if self._readiness <= LAST_SUBJECT else ()
                yield from self._message(7, _PORT_LIST, _PORT_LIST, layouts.port_list(used, _SERVICES, heard))
            wait_ms = min(1000 - at_ms % 1000, period_ms - at_ms % period_ms)
            at_ms = (at_ms + wait_ms) % _CYCLE_MS
            yield wait_ms
