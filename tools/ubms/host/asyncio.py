"""The part of MicroPython's asyncio that the firmware uses, on the virtual clock.

CPython's own loop orders tasks that wake together differently, and is too slow for days of simulated time.
"""

from collections import deque
from collections.abc import Coroutine, Generator
from heapq import heapify, heappop, heappush
from itertools import count
from types import SimpleNamespace, coroutine
from typing import Any

from boards.sim.clock import CLOCK

_Task = Coroutine[Any, None, Any]
_ready: list[tuple[int, int, _Task]] = []
_tasks: list[_Task] = []
_arrival = count()


@coroutine
def sleep_ms(ms: int) -> Generator[int, None, None]:
    yield ms


@coroutine
def _wait_in(queue: deque[_Task]) -> Generator[deque[_Task], None, None]:
    yield queue


def _schedule(task: _Task) -> None:
    heappush(_ready, (CLOCK.us // 1000, next(_arrival), task))


def _unschedule(task: _Task) -> None:
    _ready[:] = [entry for entry in _ready if entry[2] is not task]
    heapify(_ready)


def _idle(ms: int) -> None:
    if ms:
        CLOCK.idle(ms)


core = SimpleNamespace(
    cur_task=None,
    _io_queue=SimpleNamespace(wait_io_event=_idle, map={}),
    _task_queue=SimpleNamespace(push=_schedule, remove=_unschedule),
)


def create_task(task: _Task) -> None:
    _tasks.append(task)
    _schedule(task)


def run(main: _Task) -> Any:
    create_task(main)
    while True:
        wait_ms = max(_ready[0][0] - CLOCK.us // 1000, 0)
        core._io_queue.wait_io_event(wait_ms)
        if wait_ms:
            continue
        core.cur_task = task = heappop(_ready)[2]
        try:
            wait = task.send(None)
        except StopIteration as end:
            if task is main:
                return end.value
            continue
        if isinstance(wait, int):
            heappush(_ready, (CLOCK.us // 1000 + max(wait, 0), next(_arrival), task))
        else:
            wait.append(task)


def new_event_loop() -> None:
    while _tasks:
        _tasks.pop().close()
    _ready.clear()
    core._io_queue.wait_io_event = _idle


class Lock:
    def __init__(self) -> None:
        self._locked = False
        self._waiting: deque[_Task] = deque()

    def locked(self) -> bool:
        return self._locked

    async def __aenter__(self) -> None:
        if self._locked:
            await _wait_in(self._waiting)
        self._locked = True

    async def __aexit__(self, *exception: object) -> None:
        if self._waiting:
            _schedule(self._waiting.popleft())
        else:
            self._locked = False
