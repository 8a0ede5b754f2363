"""How tasks measure time, across the wrap of the tick counter."""

import time

from bms.base.timers import Stopwatch


class Pace:
    def __init__(self) -> None:
        self.began = time.ticks_ms()

    def elapsed_ms(self) -> int:
        """Since the last lap."""
        return time.ticks_diff(time.ticks_ms(), self.began)

    def lap_ms(self) -> int:
        now = time.ticks_ms()
        elapsed = time.ticks_diff(now, self.began)
        self.began = now
        return elapsed

    def add_to(self, stopwatch: Stopwatch) -> None:
        """Brings a stopwatch up to date. Several tasks may share one Pace for that."""
        stopwatch.add(self.lap_ms())
