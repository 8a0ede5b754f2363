"""The arithmetic of an extended Kalman filter that takes one measurement at a time. It knows no cells."""

from array import array

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence


def triangle(count: int) -> array:
    """A buffer for the covariance of this many states."""
    return array("f", bytes(2 * count * (count + 1)))


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class KalmanFilter:
    """x holds the states, and `covariance` each row of their covariance P up to the diagonal.

    Both are arrays, because each float in a list would take five times the heap.
    To use a measurement, give `project` its Jacobian H, and then call `innovate`.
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

    def add_covariance(self, state: int, lower: int, covariance: float) -> None:
        self.covariance[(state * (state + 1) >> 1) + lower] += covariance

    def fade(self, state: int, keep: float, variance: float) -> None:
        """Scales the state's error by `keep`, and adds the process noise that would hold it at `variance`."""
        covariance, at = self.covariance, state * (state + 1) >> 1
        if keep < 1:
            covariance[at + state] *= keep
            for other in range(len(self.x)):
                covariance[at] *= keep
                at += 1 if other < state else other + 1
            self.widen(state, variance * (1 - keep * keep))

    def reset(self, state: int, value: float, sd: float) -> None:
        """Also clears its covariances, so that its next moves teach the other states nothing of the past."""
        self.x[state] = value
        self.fade(state, 0.0, sd * sd)

    def project(self, jacobian: "Sequence[float]") -> "tuple[list[float], float]":
        """P H' and H P H': the measurement's covariance with each state, and its variance."""
        covariance, count = self.covariance, len(jacobian)
        cross, variance = [0.0] * count, 0.0
        for state in range(count):
            slope, at = jacobian[state], state * (state + 1) >> 1
            if slope:
                for other in range(count):
                    cross[other] += covariance[at] * slope
                    at += 1 if other < state else other + 1
        for state in range(count):
            variance += cross[state] * jacobian[state]
        return cross, max(variance, 0.0)

    def column(self, state: int) -> "tuple[list[float], float]":
        """As `project`, for a measurement of this state alone."""
        jacobian = [0.0] * len(self.x)
        jacobian[state] = 1.0
        return self.project(jacobian)

    def innovate(self, cross: "list[float]", innovation: float, variance: float, kept: float) -> None:
        """The innovation is the measurement less its prediction, and `variance` is its variance.

        kept is the share of that variance that is left afterwards: 0 for a real measurement.
        """
        x, covariance, at = self.x, self.covariance, 0
        for state in range(len(x)):
            gain = cross[state] / variance
            x[state] += gain * innovation
            if kept != 1:
                gain *= 1 - kept
                for other in range(state):
                    covariance[at + other] -= gain * cross[other]
                at += state + 1
                # The factor outweighs the rounding of 32-bit floats, which could make a variance negative.
                covariance[at - 1] = max(covariance[at - 1] * 1.000001 - gain * cross[state], 1e-12)

    def impose(self, state: int, value: float, variance: float) -> None:
        """Gives a state this value and variance, and moves the others as their covariance with it says."""
        cross, before = self.column(state)
        self.innovate(cross, value - self.x[state], before, variance / before)

    def bound(self, state: int, low: float, high: float) -> None:
        """Puts a state's excess down to the others. If it were only clipped, they would run away."""
        if not low <= self.x[state] <= high:
            self.impose(state, clip(self.x[state], low, high), self.variance(state))
