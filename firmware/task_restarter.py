"""Keeps the tasks alive. One that raises is started again. If protection needs it, that is also a fault."""

import asyncio

from micropython import const

from bms.base import faults
from bms.shared.store import YELLOW, Store
from firmware.crash import describe
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Awaitable, Callable

    from bms.safety.output import Output

    Task = Callable[[], Awaitable[object]]

_VITAL_RESTART_MS = const(5)
_ACCESSORY_RESTART_MS = const(1000)
_RECOVERED_MS = const(600)
_HOPELESS_MS = const(1000)


class FailureLog:
    """Journals an unexpected exception with its place: once for each part and kind of error."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._told: set[tuple[str, type]] = set()

    def tell(self, part: str, error: Exception) -> None:
        try:
            if (part, type(error)) not in self._told:
                entry = f"WARNING: {part} failed ({describe(error)}); will try again"
                self._store.record(self._store.stamped(entry), YELLOW)
                self.note_as_told(part, error)
        except MemoryError:
            pass  # going on matters more than the warning

    def note_as_told(self, part: str, error: Exception) -> None:
        self._told.add((part, type(error)))


class TaskRestarter:
    def __init__(self, store: Store, output: "Output") -> None:
        self._store, self._output = store, output
        self._failures = FailureLog(store)

    def start(self, name: str, vital: bool, task: "Task") -> None:
        asyncio.create_task(self.keep_alive(name, vital, task))

    async def keep_alive(self, name: str, vital: bool, task: "Task") -> object:
        store, since_error, failing_ms, part = self._store, Pace(), 0, name + " task"
        while True:
            try:
                return await task()
            except Exception as error:
                if not vital:
                    self._failures.tell(part, error)
                else:
                    # In flight, a task that keeps failing would miss the landing, or let the watchdog drop
                    # the contactors. The main loop then passes the error on to the supervisor's last resort.
                    gap_ms = since_error.lap_ms()
                    failing_ms = failing_ms + gap_ms if gap_ms < _RECOVERED_MS else 0
                    if store.output.in_flight and failing_ms >= _HOPELESS_MS:
                        store.crash = error
                    if store.crash and name == "main_loop":
                        raise
                    self._trip(name, part, error)
            await asyncio.sleep_ms(_VITAL_RESTART_MS if vital else _ACCESSORY_RESTART_MS)

    def _trip(self, name: str, part: str, error: Exception) -> None:
        store = self._store
        self._output.off()
        if store.faults.latched & faults.FIRMWARE:  # the fault keeps the cause that came first
            self._failures.tell(part, error)
            return
        try:
            store.trip(faults.FIRMWARE, f"{name} raised {describe(error)}")
            self._failures.note_as_told(part, error)
        except MemoryError:
            pass  # there is no memory for the words
        finally:
            store.latch(faults.FIRMWARE)


Keeper = TaskRestarter  # its name in version 0.1.0
