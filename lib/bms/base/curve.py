"""A cell's open-circuit voltage against its state of charge."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence


def interpolate(xs: "Sequence", ys: "Sequence", x: float) -> float:
    low, high = 0, len(xs) - 1
    if x <= xs[low]:
        return ys[low]
    if x >= xs[high]:
        return ys[high]
    while high - low > 1:
        middle = (low + high) >> 1
        if xs[middle] <= x:
            low = middle
        else:
            high = middle
    return ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low])


class Curve:
    def __init__(self, mv: "Sequence", pct: "Sequence") -> None:
        """Both sequences rise strictly."""
        self.mv = mv
        self.pct = pct

    def percent(self, mv: float) -> float:
        return interpolate(self.mv, self.pct, mv)

    def millivolts(self, pct: float) -> float:
        return interpolate(self.pct, self.mv, pct)
