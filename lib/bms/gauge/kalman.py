"""The arithmetic of a Kalman filter that takes one measurement at a time. It knows nothing of cells."""

from array import array

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence


class Filter:
    """x holds the states and p their covariance.

    To use a measurement, put into `slopes` how it depends on each state, call `tie`, and then `update`.
    """

    def __init__(self, count: int) -> None:
        self.x = [0.0] * count
        # Arrays, because each float in a list would take five times the heap.
        self.p = [array("f", self.x) for _ in range(count)]
        self.slopes = [0.0] * count
        self.ties = [0.0] * count  # the covariance of the measurement with each state

    def reset(self, state: int, value: float, sd: float) -> None:
        """Also cuts its ties, so that what it does next teaches the other states nothing of the past."""
        p = self.p
        for other in range(len(p)):
            p[state][other] = p[other][state] = 0.0
        self.x[state], p[state][state] = value, sd * sd

    def fade(self, state: int, keep: float, variance: float) -> None:
        """Keeps a share of the state, and fills up with fresh doubt toward this variance."""
        p = self.p
        row = p[state]
        if keep == 1:
            return
        self.x[state] *= keep
        for other in range(len(p)):
            p[other][state] = row[other] = row[other] * keep
        row[state] = row[state] * keep + variance * (1 - keep * keep)

    def tidy(self) -> None:
        """Lets go of the floats of the last measurement, which would otherwise dot the free heap."""
        for state in range(len(self.x)):
            self.slopes[state] = self.ties[state] = 0.0

    def tie(self, slopes: "Sequence[float]") -> float:
        """Works out `ties`, and returns the variance that the doubt in the states gives the measurement."""
        p, ties, count = self.p, self.ties, len(self.p)
        for state in range(count):
            ties[state] = 0.0
        variance = 0.0
        for state in range(count):
            slope, row = slopes[state], p[state]
            if slope:
                for other in range(count):
                    ties[other] += row[other] * slope
        for state in range(count):
            if slopes[state]:
                variance += ties[state] * slopes[state]
        return max(variance, 0.0)

    def covariance(self, state: int, count: int) -> float:
        """Of one state with the part of the measurement that is due to the first `count` states."""
        row, slopes, total = self.p[state], self.slopes, 0.0
        for other in range(count):
            if slopes[other]:
                total += row[other] * slopes[other]
        return total

    def variance(self) -> float:
        """As `tie` returns for `slopes`, in a third of the time."""
        slopes, total = self.slopes, 0.0
        for state in range(len(slopes)):
            slope = slopes[state]
            if slope:
                total += slope * (2 * self.covariance(state, state) + slope * self.p[state][state])
        return max(total, 0.0)

    def update(self, error: float, variance: float) -> None:
        """error is the measurement less its prediction, and variance is that of the error."""
        x, p, ties = self.x, self.p, self.ties
        for state in range(len(p)):
            row, gain = p[state], ties[state] / variance
            x[state] += gain * error
            for other in range(state):
                p[other][state] = row[other] = row[other] - gain * ties[other]
            # The factor outweighs the rounding of 32-bit floats, which could make a variance negative.
            row[state] = max(row[state] * 1.000001 - gain * ties[state], 1e-12)

    def impose(self, state: int, value: float, variance: float) -> None:
        """Gives a state this value and variance, and moves the others as far as they are tied to it."""
        x, p, ties = self.x, self.p, self.ties
        step, growth = value - x[state], variance - p[state][state]
        for one in range(len(p)):
            ties[one] = p[state][one] / p[state][state]
            x[one] += ties[one] * step
        if growth:
            for one in range(len(p)):
                row, share = p[one], ties[one] * growth
                for two in range(one + 1):
                    p[two][one] = row[two] = row[two] + share * ties[two]
