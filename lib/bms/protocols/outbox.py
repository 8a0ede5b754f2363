"""Transfers that wait for the CAN bus: bounded, in order, and never sent late."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence

    from bms.base.can_controller import Controller
    from bms.base.machine_types import Buffer

MOST_FRAMES = const(128)
_BATCH = const(8)  # frames handed over at once, which bounds the time that takes


class Outbox:
    def __init__(self) -> None:
        self.waiting = 0  # frames that the controller has not been given
        self.sent = 0  # frames that were acknowledged
        self.expired = 0  # transfers, as is the next
        self.refused = 0
        self._queue: list[list] = []  # each [can_id, extended, frames, ms left]
        self._at = 0  # frames of the first transfer that have been handed over
        # The controller is given a batch only when it is empty, so one deadline covers all that it holds.
        self._batch = 0
        self._batch_ends = 0
        self._batch_ms = 0

    def put(self, can_id: int, frames: "Sequence[Buffer]", ttl_ms: int, extended: bool = True) -> bool:
        """Queue one transfer, or none of it. The frames are not copied."""
        if not frames or self.waiting + len(frames) > MOST_FRAMES:
            self.refused += 1
            return False
        self._queue.append([can_id, extended, frames, ttl_ms])
        self.waiting += len(frames)
        return True

    def age(self, elapsed_ms: int, controller: "Controller") -> None:
        if self._batch:
            self._batch_ms -= elapsed_ms
            if not controller.busy():
                self.sent = (self.sent + self._batch) & 0x3FFF_FFFF
                self._batch = self._batch_ends = 0
            elif self._batch_ms <= 0:
                controller.abort()
                self.recall()
        at = len(self._queue)
        while at:
            at -= 1
            transfer = self._queue[at]
            transfer[3] -= elapsed_ms
            if transfer[3] <= 0:
                self._drop(at)

    def send(self, controller: "Controller") -> bool:
        """Returns whether the controller took any frame."""
        return bool(self._queue) and not self._batch and self._send_batch(controller)

    def _send_batch(self, controller: "Controller") -> bool:
        """Apart from `send`, which runs at every poll, because its call frame comes from the heap."""
        queue = self._queue
        while queue and self._batch < _BATCH:
            can_id, extended, frames, left_ms = queue[0]
            if not controller.send(can_id, extended, frames[self._at]):
                break
            self._batch_ms = min(self._batch_ms, left_ms) if self._batch else left_ms
            self._batch += 1
            self._at += 1
            self.waiting -= 1
            if self._at == len(frames):
                del queue[0]
                self._at = 0
                self._batch_ends += 1
        return self._batch > 0

    def recall(self) -> None:
        """The controller has lost what it held. The rest of a transfer that was begun is of no use."""
        self.expired += self._batch_ends
        self._batch = self._batch_ends = 0
        if self._at:
            self._drop(0)

    def clear(self) -> None:
        self.recall()
        while self._queue:
            self._drop(0)

    def _drop(self, at: int) -> None:
        self.waiting -= len(self._queue.pop(at)[2])
        self.expired += 1
        if not at:
            self.waiting += self._at
            self._at = 0
