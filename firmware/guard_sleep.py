"""A task's sleep that the guard's cut ends early.

A ThreadSafeFlag would make every wait of the event loop take heap. A task that woke every few milliseconds
to look would take a tenth of a first Pico's time. So the event loop's own wait looks, which costs far less.
"""

import asyncio

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Awaitable, Callable

    from bms.safety.guard import Guard

_LOOK_MS = const(4)  # how soon the sleep ends after the guard has cut


class GuardSleep:
    def __init__(self, guard: "Guard", has_news: "Callable[[], bool]") -> None:
        """has_news is asked whenever the tasks have run, and ends the sleep too."""
        self._guard, self._has_news = guard, has_news
        self._core: Any = asyncio.core  # type: ignore[attr-defined]
        self._sleeper: object = None
        self._own_wait = self._wait
        self._streams: dict = {}  # those that tasks wait for. A ThreadSafeFlag is one too

    def sleep_ms(self, ms: int) -> "Awaitable[None]":
        """The task calls `end` when it wakes."""
        queue = self._core._io_queue
        if queue.wait_io_event is not self._own_wait:  # a board may put in a wait of its own at any time
            self._board_wait, queue.wait_io_event = queue.wait_io_event, self._own_wait
            self._streams = queue.map
        self._sleeper = self._core.cur_task
        return asyncio.sleep_ms(ms)

    def end(self) -> None:
        self._sleeper = None

    @micropython.native
    def _wait(self, ms: int) -> None:
        """Waits in steps of 4 ms, and checks the guard after each. asyncio calls again for the remainder."""
        guard, wait = self._guard, self._board_wait
        if self._sleeper and (guard.cut_ma or (ms and self._has_news())):
            self._wake()
        elif self._streams:  # one may wake its task during any step, so asyncio must look after each
            wait(_LOOK_MS if self._sleeper and ms > _LOOK_MS else ms)
        elif self._sleeper and ms > _LOOK_MS:
            while ms > _LOOK_MS and not guard.cut_ma:
                wait(_LOOK_MS)
                ms -= _LOOK_MS
        elif ms:
            wait(ms)

    def _wake(self) -> None:
        self._core._task_queue.remove(self._sleeper)
        self._core._task_queue.push(self._sleeper)
        self._sleeper = None


Vigil = GuardSleep  # its name in version 0.1.0
