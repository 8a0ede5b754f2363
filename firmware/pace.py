"""The one place where tasks read the clock."""

import time


class Pace:
    def __init__(self) -> None:
        self._last = time.ticks_ms()

    def elapsed_ms(self) -> int:
        """Since the last lap."""
        return time.ticks_diff(time.ticks_ms(), self._last)

    def lap_ms(self) -> int:
        now = time.ticks_ms()
        elapsed = time.ticks_diff(now, self._last)
        self._last = now
        return elapsed
