"""Puts MicroPython's own asyncio on the virtual clock.

Its C task queue reads the real clock, so `time`, `select` and `_asyncio` all get stand-ins.
"""

import sys

from micropython import const

from boards.sim.clock import CLOCK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Task:
    def __init__(self, coro: object, module_globals: object = None) -> None:
        self.coro = coro
        self.data = None
        self.state = True
        self.ph_key = 0


class TaskQueue:
    """Latest first, so that the next task is at the cheap end. Equal keys leave in order of arrival."""

    def __init__(self) -> None:
        self._tasks: list[Task] = []
        self.pop = self._tasks.pop
        self.remove = self._tasks.remove

    def peek(self) -> "Task | None":
        return self._tasks[-1] if self._tasks else None

    def push(self, task: Task, key: "int | None" = None) -> None:
        task.data = None
        task.ph_key = key = CLOCK.ticks_ms() if key is None else key
        tasks = self._tasks
        at = len(tasks)
        while at and not (key - tasks[at - 1].ph_key) & 0x2000_0000:
            at -= 1
        tasks.insert(at, task)


class _Poller:
    def ipoll(self, ms: int) -> tuple:
        if ms:
            CLOCK.idle(ms)
        return ()


class _Select:
    POLLIN = 1
    POLLOUT = 4
    poll = _Poller


def install() -> None:
    """Call before the first `import asyncio`."""
    modules: Any = sys.modules  # the stubs allow only real modules in it
    modules["time"] = CLOCK
    modules["select"] = _Select
    modules["_asyncio"] = modules[__name__]
