"""Virtual time, and the `time` module that the firmware gets."""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

_TICKS_MASK = const(0x3FFF_FFFF)
_TICKS_HALF = const(0x2000_0000)
_TICKS_AT_START = const(_TICKS_MASK - 7_000)  # so that every run crosses the wrap
NEVER = 1 << 60


def _nothing() -> None:
    pass


class Clock:
    def __init__(self) -> None:
        self.restart(_nothing, _nothing)

    def restart(self, on_due: "Callable[[], None]", on_idle: "Callable[[], None]") -> None:
        """on_due runs when `due_us` is reached, and must move it on. on_idle runs when no task is ready."""
        self.us = 0
        self.due_us = NEVER
        self.timer_us = NEVER  # when the timer interrupt comes next
        self.on_timer: Callable[[bool], int] = int  # returns the milliseconds until its next call
        self._on_due = on_due
        self._on_idle = on_idle

    @micropython.native
    def sleep_us(self, us: int) -> None:
        end = self.us + us
        while self.due_us <= end or self.timer_us <= end:
            at_us = self.timer_us
            if self.due_us <= at_us or self.due_us <= self.us:
                self.us = max(self.us, self.due_us)
                self._on_due()
            else:
                if at_us > self.us:
                    self.us = at_us
                self.timer_us = NEVER  # the handler takes time too, and must not interrupt itself
                self.timer_us = at_us + 1000 * self.on_timer(True)
        if end > self.us:
            self.us = end

    def stall(self, us: int) -> None:
        """With interrupts off, as in a flash write. The timer's missed calls then come in a burst."""
        at_us, self.timer_us = self.timer_us, NEVER
        self.sleep_us(us)
        self.timer_us = at_us
        self.sleep_us(0)

    def idle(self, ms: int) -> None:
        """Until the tick counter has moved on by this much."""
        self._on_idle()
        self.sleep_us(ms * 1000 - self.us % 1000)

    def ticks_ms(self) -> int:
        return (self.us // 1000 + _TICKS_AT_START) & _TICKS_MASK

    @micropython.native
    def ticks_us(self) -> int:
        return (self.us - 7_000_000) & _TICKS_MASK

    @staticmethod
    def ticks_add(ticks: int, delta: int) -> int:
        return (ticks + delta) & _TICKS_MASK

    @staticmethod
    def ticks_diff(later: int, earlier: int) -> int:
        return ((later - earlier + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF


CLOCK = Clock()  # one to a process, as `time` is
