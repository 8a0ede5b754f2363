"""How asyncio's event loop waits on a real board."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable


class Wait:
    """Takes the place of asyncio's own wait, which takes a call frame from the heap each time.

    While a task waits for a stream or a ThreadSafeFlag, asyncio's own is still used: only it can wake them.
    """

    def __init__(self, sleep_ms: "Callable[[int], None]") -> None:
        import asyncio

        self._sleep_ms = sleep_ms
        self._queue: Any = asyncio.core._io_queue  # type: ignore[attr-defined]

    def install(self) -> None:
        self._queue.wait_io_event = self._wait

    @micropython.native
    def _wait(self, ms: int) -> None:
        queue = self._queue
        if queue.map:
            type(queue).wait_io_event(queue, ms)
        else:
            self._sleep_ms(ms)
