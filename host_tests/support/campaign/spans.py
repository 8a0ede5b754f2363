"""Sets of times, in seconds. With them a rule reads as it is written: (cause & on).lasting(1)."""

from bisect import bisect_right
from collections import namedtuple
from math import inf

# No instrument is exact. The firmware must act within `sure`, and may act within `maybe`.
Band = namedtuple("Band", "sure maybe")
SCAN_S = 0.3  # the longest scan period, and the main loop's step after it


class Spans:
    def __init__(self, pairs=()):
        """Each pair holds from its start until just before its end. They may overlap, in any order."""
        self._pairs = merged = []
        for start, end in sorted(pairs):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            elif start < end:
                merged.append((start, end))

    @classmethod
    def after(cls, times, seconds):
        return cls((at, at + seconds) for at in times)

    @classmethod
    def where(cls, steps, test, end):
        """steps start with their time, and each stands until the next."""
        pairs, start = [], None
        for step in steps:
            if test(step):
                if start is None:
                    start = step[0]
            elif start is not None:
                pairs.append((start, step[0]))
                start = None
        return cls(pairs if start is None else [*pairs, (start, end)])

    def __iter__(self):
        return iter(self._pairs)

    def __bool__(self):
        return bool(self._pairs)

    def __repr__(self):
        return " ".join(f"{start:.3f}..{end:.3f}" for start, end in self) or "never"

    def __contains__(self, at):
        return self.touches(at, at)

    def __or__(self, other):
        return Spans(self._pairs + other._pairs) if other else self

    def __invert__(self):
        edges = [-inf, *(edge for pair in self for edge in pair), inf]
        return Spans(zip(edges[::2], edges[1::2], strict=True))

    def __sub__(self, other):
        return ~(~self | other) if self and other else self

    def __and__(self, other):
        return self - ~other if self else self

    def starts(self):
        return [start for start, _ in self]

    def touches(self, first, last):
        index = bisect_right(self._pairs, (last, inf))
        return index > 0 and first < self._pairs[index - 1][1]

    def total(self):
        return sum(end - start for start, end in self)

    def lasting(self, seconds):
        """The times at which it has held for that long. seconds may be a function of start and end."""
        wait = seconds if callable(seconds) else lambda start, end: seconds
        return Spans((start + wait(start, end), end) for start, end in self)

    def lingering(self, seconds):
        """The times at which it holds, or did that recently."""
        return Spans((start, end + seconds) for start, end in self)

    def bridged(self, seconds):
        """With the gaps closed that are shorter than this."""
        return self.lingering(seconds).lingering(-seconds)

    def until(self, ending):
        """Like a flip-flop that this sets and `ending` clears."""
        free = (~ending)._pairs
        return Spans((start, free[bisect_right(free, (start, inf)) - 1][1]) for start, _ in self - ending)


NEVER = Spans()
ALWAYS = ~NEVER
