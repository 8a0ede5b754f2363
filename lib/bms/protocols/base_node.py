"""What the Cyphal and DroneCAN nodes have in common: two jobs that run a slice at a time.

One job gets a node ID and then publishes; the other answers a request. Each is a generator that
yields the milliseconds until its next slice, so that none holds up the current check.
"""

from micropython import const

from bms.base import heap_reserve
from bms.control.commands import Commands
from bms.protocols import reported_charge
from bms.protocols.notices import Notices
from bms.protocols.transfers import Receiver, crc16, frames
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from abc import abstractmethod
    from types import ModuleType
    from typing import Generator, Iterator

    from bms.base.can_controller import Filter
    from bms.base.machine_types import Buffer
    from bms.protocols.can_node import Server
    from bms.protocols.outbox import Outbox

_MESSAGE_TTL_MS = const(500)
_RESPONSE_TTL_MS = const(1000)  # clients wait no longer
_BETWEEN_ANSWERS_MS = const(10)  # so that a flood of requests cannot crowd out the reports
_MOST_LATE_MS = const(500)
_ARMED_S = const(3)  # it goes stale after two to three seconds. Autopilots repeat it at least once a second


class BaseNode:
    """With a subclass's methods, it is a bms.protocols.can_node.Node."""

    if TYPE_CHECKING:
        package: str  # it has the modules `allocation` and `services`

        @abstractmethod
        def link(self) -> "tuple[object, ...]":
            """The settings that the node is built from."""

        @abstractmethod
        def listen(self, node_id: "int | None") -> None:
            """Takes the node ID, and sets the filters for it."""

        @abstractmethod
        def publish(self) -> "Iterator[int]":
            """The job that sends the reports. It never ends."""

        @abstractmethod
        def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
            """The job for one request. It tells who the node is, and leaves all else to `serve`."""

    def __init__(self, store: Store, commands: Commands, outbox: "Outbox", unique_id: bytes) -> None:
        self.store = store
        self.commands = commands
        self.unique_id = (unique_id + b"\xb5" * 16)[:16]  # it must not be all zero
        self.receiver = Receiver()
        self.notices = Notices(store)
        self.node_id: int | None = None
        self.filters: list[Filter] = []
        self.bitrates: tuple[int, int] = (store["uavcan-bitrate"], 0)
        self.mtu = 8
        self.built_from = self.link()
        self._outbox = outbox
        self._random = crc16(self.unique_id, 0)
        self._transfer_ids: dict[int, int] = {}
        self._main = self._run()
        self._main_ms = 0
        self._measured = False
        self._server: Server | None = None
        self._answer: Iterator[int] | None = None
        self._answer_ms = 0

    @property
    def dropped(self) -> int:
        return self.receiver.dropped

    def outdated(self) -> bool:
        return bool(self.link() != self.built_from)

    def step(self, elapsed_ms: int) -> int:
        timeout_ms, waiting = self.receiver.age(elapsed_ms), self.receiver.waiting
        self._main_ms = max(self._main_ms - elapsed_ms, -_MOST_LATE_MS)  # lateness is made up: no drift
        self._answer_ms = max(self._answer_ms - elapsed_ms, 0)
        if waiting and self.node_id is None:
            self._main_ms = 0
        if self._main_ms <= 0:
            self._main_ms += next(self._main)
        elif not self._answer_ms and (self._answer or waiting):
            self._answer = self._answer or self.answer(*waiting.pop(0))
            try:
                self._answer_ms = next(self._answer)
            except StopIteration:
                self._answer, self._answer_ms = None, _BETWEEN_ANSWERS_MS
        if self._answer or waiting:
            timeout_ms = min(timeout_ms, self._answer_ms)
        return max(0, min(timeout_ms, self._main_ms))

    def _run(self) -> "Iterator[int]":
        if self.node_id is None:
            allocation = yield from self.load(self.package + "allocation")
            self.listen((yield from allocation.allocate(self)))
            self.receiver.waiting.clear()
            self.store.say(f"CAN node ID {self.node_id} was allocated")
        yield from self.publish()

    def serve(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
        """Parameters and commands. As on the console, their code is loaded when it is first needed."""
        try:
            server = self._server or (yield from self.load(self.package + "services")).Server(self)
        except MemoryError:  # the reports must go on, and the client will ask again
            self.receiver.drop()
            return
        self._server = server
        yield from server.answer(can_id, transfer_id, payload)

    def load(self, name: str) -> "Generator[int, None, ModuleType]":
        """Imports a module of bms.protocols, in a slice of its own."""
        yield 0
        module = heap_reserve.load("bms.protocols." + name)
        yield 0
        return module

    def random(self, least: int, most: int) -> int:
        """A sequence of this board's own, so that two packs that start together drift apart."""
        self._random = (self._random + 1) * 75 % 65537 - 1
        return least + self._random % (most - least + 1)

    def measured(self) -> bool:
        """Whether there is a charge to report."""
        self._measured = self._measured or reported_charge.has_begun(self.store)
        return self._measured and not reported_charge.is_frozen(self.store)

    def hear_arming(self, node_id: int, armed: bool) -> None:
        """Only the node that has said "armed" can take it back, since a vehicle may have two autopilots."""
        arming = self.store.arming
        if armed:
            arming.node_id, arming.until_s = node_id, self.store.uptime.s + _ARMED_S
        elif node_id == arming.node_id:
            arming.until_s = 0

    def send(self, can_id: int, counter: int, payload: "Buffer", seed: int) -> "Iterator[int]":
        """A message. Each value of `counter` has its own run of transfer IDs."""
        transfer_id = self._transfer_ids.get(counter, 0)
        self._transfer_ids[counter] = transfer_id + 1 & 31
        self._outbox.put(can_id, (yield from frames(payload, transfer_id, seed, self.mtu)), _MESSAGE_TTL_MS)

    def respond(self, can_id: int, transfer_id: int, payload: "Buffer", seed: int) -> "Iterator[int]":
        yield 0
        self._outbox.put(can_id, (yield from frames(payload, transfer_id, seed, self.mtu)), _RESPONSE_TTL_MS)
