"""The arithmetic of a Kalman filter that takes one measurement at a time. It knows nothing of cells."""

from array import array

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence


def triangle(count: int) -> array:
    """Room for the covariance of this many states."""
    return array("f", bytes(2 * count * (count + 1)))


class Filter:
    """x holds the states, and `covariance` each row of their covariance up to the diagonal.

    Both are arrays, because each float in a list would take five times the heap.
    To use a measurement, give `tie` its slope against each state, and then call `update`.
    """

    def __init__(self, count: int, covariance: array) -> None:
        self.x = array("f", bytes(4 * count))
        self.covariance = covariance
        for at in range(len(covariance)):
            covariance[at] = 0.0

    def variance(self, state: int) -> float:
        return self.covariance[state * (state + 3) >> 1]

    def widen(self, state: int, variance: float) -> None:
        self.covariance[state * (state + 3) >> 1] += variance

    def link(self, state: int, lower: int, covariance: float) -> None:
        """Adds to the covariance of two states."""
        self.covariance[(state * (state + 1) >> 1) + lower] += covariance

    def fade(self, state: int, keep: float, variance: float) -> None:
        """Keeps a share of the state's doubt and ties, and fills up with fresh doubt toward this variance."""
        covariance, at = self.covariance, state * (state + 1) >> 1
        if keep < 1:
            covariance[at + state] *= keep
            for other in range(len(self.x)):
                covariance[at] *= keep
                at += 1 if other < state else other + 1
            self.widen(state, variance * (1 - keep * keep))

    def reset(self, state: int, value: float, sd: float) -> None:
        """Also cuts its ties, so that what it does next teaches the other states nothing of the past."""
        self.x[state] = value
        self.fade(state, 0.0, sd * sd)

    def tie(self, slopes: "Sequence[float]") -> "tuple[list[float], float]":
        """The covariance of the measurement with each state, and the variance that their doubt gives it."""
        covariance, count = self.covariance, len(slopes)
        ties, variance = [0.0] * count, 0.0
        for state in range(count):
            slope, at = slopes[state], state * (state + 1) >> 1
            if slope:
                for other in range(count):
                    ties[other] += covariance[at] * slope
                    at += 1 if other < state else other + 1
        for state in range(count):
            variance += ties[state] * slopes[state]
        return ties, max(variance, 0.0)

    def column(self, state: int) -> "tuple[list[float], float]":
        """As `tie`, for a measurement of this state alone."""
        slopes = [0.0] * len(self.x)
        slopes[state] = 1.0
        return self.tie(slopes)

    def update(self, ties: "list[float]", error: float, variance: float, kept: float) -> None:
        """error is the measurement less its prediction, and variance is that of the error.

        kept is the share of the variance that is left afterwards: 0 for a real measurement.
        """
        x, covariance, at = self.x, self.covariance, 0
        for state in range(len(x)):
            gain = ties[state] / variance
            x[state] += gain * error
            if kept != 1:
                gain *= 1 - kept
                for other in range(state):
                    covariance[at + other] -= gain * ties[other]
                at += state + 1
                # The factor outweighs the rounding of 32-bit floats, which could make a variance negative.
                covariance[at - 1] = max(covariance[at - 1] * 1.000001 - gain * ties[state], 1e-12)

    def impose(self, state: int, value: float, variance: float) -> None:
        """Gives a state this value and variance, and moves the others as far as they are tied to it."""
        ties, before = self.column(state)
        self.update(ties, value - self.x[state], before, variance / before)
