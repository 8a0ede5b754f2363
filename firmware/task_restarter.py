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


class Keeper:
    def __init__(self, store: Store, output: "Output") -> None:
        self._store, self._output = store, output
        self._told: set[str] = set()

    def start(self, name: str, vital: bool, task: "Task") -> None:
        asyncio.create_task(self.keep_alive(name, vital, task))

    async def keep_alive(self, name: str, vital: bool, task: "Task") -> object:
        store, since_error, failing_ms = self._store, Pace(), 0
        while True:
            try:
                return await task()
            except Exception as error:
                if not vital:
                    self._warn(name, error)
                else:
                    # In flight, a task that keeps failing would miss the landing, or let the watchdog drop
                    # the contactors. The main loop then passes the error on to the supervisor's last resort.
                    gap_ms = since_error.lap_ms()
                    failing_ms = failing_ms + gap_ms if gap_ms < _RECOVERED_MS else 0
                    if store.output.in_flight and failing_ms >= _HOPELESS_MS:
                        store.crash = error
                    if store.crash and name == "main_loop":
                        raise
                    self._trip(name, error)
            await asyncio.sleep_ms(_VITAL_RESTART_MS if vital else _ACCESSORY_RESTART_MS)

    def _trip(self, name: str, error: Exception) -> None:
        store = self._store
        self._output.off()
        if not store.faults.latched & faults.FIRMWARE:
            try:
                store.trip(faults.FIRMWARE, f"{name} raised {describe(error)}")
            finally:  # the fault must be latched even if there is no memory for its words
                store.latch(faults.FIRMWARE)

    def _warn(self, name: str, error: Exception) -> None:
        if name not in self._told:
            try:
                entry = f"WARNING: {name} task failed ({describe(error)}); will try again"
                self._store.record(self._store.stamped(entry), YELLOW)
                self._told.add(name)
            except MemoryError:
                pass  # restarting the task matters more than the warning
