"""foxBMS's check that requests come every 100 ms, made for a receiver that only polls.

A frame is known only to have come between two looks. So its age is kept as a range, and the sender is blamed
only when no period from 95 to 105 ms explains what was seen. A late look then cannot fail a good sender.
"""

from micropython import const

_SHORTEST_MS = const(95)
_LONGEST_MS = const(105)
_THRESHOLD_MS = const(1000)
_STALL_MS = const(80)  # a look this late may have lost frames, or find several
_NEAR_MS = const(5)
_FAR_MS = const(20)
_OLD_MS = const(10_000)


class Timing:
    def __init__(self) -> None:
        self.failed = False
        self._least_ms = self._most_ms = _OLD_MS  # the age of the last frame
        self._irregular = False
        self._failing_ms = 0
        self._since_ms = _OLD_MS  # since the look that found it

    def look(self, frames: int, elapsed_ms: int) -> int:
        """frames have come since the last look. Returns the ms until the next is of use."""
        least, most = min(self._least_ms + elapsed_ms, _OLD_MS), min(self._most_ms + elapsed_ms, _OLD_MS)
        if frames:
            least, most = max(least - _LONGEST_MS, 0), min(most - _SHORTEST_MS, elapsed_ms + 1)
            if elapsed_ms >= _STALL_MS or self._since_ms == _OLD_MS:
                least, most = 0, elapsed_ms + 1
            elif frames > 1 or least > most:
                least, most = 0, elapsed_ms + 1
                self._irregular = True
            elif _SHORTEST_MS <= self._since_ms + elapsed_ms <= _LONGEST_MS:
                self._irregular = False
        self._since_ms = 0 if frames else min(self._since_ms + elapsed_ms, _OLD_MS)
        self._least_ms, self._most_ms = least, most

        failing = self._irregular or least > _LONGEST_MS
        counted_ms = self._failing_ms + (elapsed_ms if failing else -elapsed_ms)
        self._failing_ms = max(0, min(counted_ms, _THRESHOLD_MS))
        self.failed = counted_ms > _THRESHOLD_MS or (self.failed and counted_ms > 0)
        early_ms = _SHORTEST_MS - _NEAR_MS - self._since_ms
        return _FAR_MS if self._since_ms > 2 * _LONGEST_MS else max(_NEAR_MS, min(early_ms, _FAR_MS))
