"""Takes foxBMS's state requests into the store, and sends its status frames."""

from micropython import const

from bms.protocols.foxbms.status import Status
from bms.protocols.foxbms.timing import Timing
from bms.protocols.outbox import Outbox
from bms.shared import mailbox
from bms.shared.store import Store

_REQUEST = const(0x120)
_REQUESTS = (("foxbms-standby-id", "standby"), ("foxbms-normal-id", "normal"), ("foxbms-charge-id", "charge"))
# Of every five slots, one has the state, one the readings, and three have cells.
_SLOT_MS = const(20)
_SLOTS_A_SECOND = const(50)
_MOST_PAGES = const(3)  # in a slot, which bounds the CPU time: 54 cells every 200 ms


class Node:
    node_id = None

    def __init__(self, store: Store, commands: object, outbox: Outbox, unique_id: bytes) -> None:
        self.dropped = 0
        self.bitrates = (store["foxbms-bitrate"], 0)
        self.filters = [(_REQUEST, 0x7FF, False)]
        self._store = store
        self._status = Status(store, outbox)
        self._timing = Timing()
        self._frames = 0
        self._slot = self._due_ms = self._page = self._since_state_ms = 0
        store.heard.request, store.heard.timeout = "", False

    def outdated(self) -> bool:
        store = self._store
        if store["can-mode"] != "foxbms":  # what was heard must not count if the mode comes back
            store.heard.request, store.heard.timeout = "", False
            return True
        return bool(store["foxbms-bitrate"] != self.bitrates[0])

    def receive(self, can_id: int, extended: bool, data: "bytes | bytearray | memoryview") -> None:
        if can_id != _REQUEST or extended or not 2 <= len(data) <= 8:
            self.dropped += 1
            return
        self._frames += 1  # whatever it asks for
        values, self._store.heard.request = self._store.values, ""
        for setting, request in _REQUESTS:
            if data[1] == values[setting]:
                self._store.heard.request = request

    def step(self, elapsed_ms: int) -> int:
        store = self._store
        wait_ms = self._timing.look(self._frames, elapsed_ms)
        self._frames = 0
        store.heard.timeout = self._timing.failed and bool(store["foxbms-timing-check"])
        store.mailbox.post(mailbox.TRUST_CAN)
        self._since_state_ms += elapsed_ms
        self._due_ms -= elapsed_ms
        if self._due_ms <= 0:
            self._due_ms = max(self._due_ms + _SLOT_MS, _SLOT_MS // 4)  # lost time is not made up in a burst
            self._send(self._slot)
            self._slot = (self._slot + 1) % _SLOTS_A_SECOND
        return min(wait_ms, self._due_ms)

    def _send(self, slot: int) -> None:
        if slot % 5 == 0:
            self._status.state(self._since_state_ms)
            self._since_state_ms = 0
        elif slot % 5 == 1:
            self._status.readings(slot == 6)
        else:
            pages = (self._store.limits.cells + 2) // 3
            if slot % 10 == 2 and self._page >= pages:
                self._page = 0
            for _ in range(min((pages + 5) // 6, _MOST_PAGES, pages - self._page)):
                self._status.cells(self._page)
                self._page += 1
