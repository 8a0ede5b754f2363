"""Timers fed with elapsed time, so that the wrap of the tick counter cannot touch them."""

from micropython import const

_CEILING = const(0x3F00_0000)  # counting stops here, inside a small integer


class Held:
    """Tells when a condition has been seen without a break for long enough."""

    def __init__(self) -> None:
        self.ms = -1

    def held(self, condition: object, elapsed_ms: int, hold_ms: int) -> bool:
        if not condition:
            self.ms = -1
            return False
        # The first sighting counts for nothing: the condition may have begun just now.
        self.ms = 0 if self.ms < 0 else min(self.ms + elapsed_ms, _CEILING)
        return self.ms >= hold_ms

    def reset(self) -> None:
        self.ms = -1


class Stopwatch:
    """Whole seconds, for up to 33 years."""

    def __init__(self) -> None:
        self.s = 0
        self.ms = 0

    def add(self, elapsed_ms: int) -> int:
        self.ms += elapsed_ms
        if self.ms >= 1000:
            self.s = min(self.s + self.ms // 1000, _CEILING)
            self.ms %= 1000
        return self.s

    def reset(self) -> None:
        self.s = self.ms = 0


class Mean:
    """Mean of a value over a sliding window. Steps are expected to divide the window evenly."""

    def __init__(self, window_ms: int) -> None:
        self._window_ms = window_ms
        self._values = [0]
        self._spans_ms = [window_ms]
        self._sum = 0
        self.value = 0
        self.unseen_ms = 0  # the part of the window that has no readings, and counts as 0

    def add(self, value: int, elapsed_ms: int) -> None:
        values, spans = self._values, self._spans_ms
        excess = min(elapsed_ms, self._window_ms)
        if excess <= 0:
            return
        self.unseen_ms = max(self.unseen_ms - excess, 0)
        values.append(value)
        spans.append(excess)
        self._sum += value * excess
        while excess:
            cut = min(excess, spans[0])
            self._sum -= values[0] * cut
            excess -= cut
            spans[0] -= cut
            if not spans[0]:
                del values[0], spans[0]
        self.value = (self._sum + self._window_ms // 2) // self._window_ms
