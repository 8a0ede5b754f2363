"""Virtual time, and the `time` module that the firmware gets."""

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
        self._on_due = on_due
        self._on_idle = on_idle

    def sleep_us(self, us: int) -> None:
        end = self.us + us
        while self.due_us <= end:
            self.us = max(self.us, self.due_us)
            self._on_due()
        self.us = end

    def idle(self, ms: int) -> None:
        """Until the tick counter has moved on by this much."""
        self._on_idle()
        self.sleep_us(ms * 1000 - self.us % 1000)

    def ticks_ms(self) -> int:
        return (self.us // 1000 + _TICKS_AT_START) & _TICKS_MASK

    @staticmethod
    def ticks_add(ticks: int, delta: int) -> int:
        return (ticks + delta) & _TICKS_MASK

    @staticmethod
    def ticks_diff(later: int, earlier: int) -> int:
        return ((later - earlier + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF


CLOCK = Clock()  # one to a process, as `time` is
