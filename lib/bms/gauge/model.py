"""One cell as an extended Kalman filter. Units are those of tuning.py, and docs/gauge.md has the equations.

Errors of the curve and of the polarisation are states, not noise. They last for many readings, so as
noise they would average out, and the filter would grow sure of a wrong charge.
"""

from math import exp, sqrt

from micropython import const

from bms.gauge.curve import Curve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_CHARGE = const(0)
_GAIN = const(1)  # configured capacity over true capacity
_OFFSET = const(2)  # of the current sensor
_RESISTANCE = const(3)  # at 25 C
# The rest are errors, each in units of its own standard deviation.
_FAST = const(4)
_SLOW = const(5)
_CURVE_Z = const(6)
_CURVE_V = const(7)
_STATES = const(8)


def clip(value: "Any", low: "Any", high: "Any") -> "Any":
    return min(max(value, low), high)


class Model:
    def __init__(self, tuning: "Any", curve: Curve, generic: bool) -> None:
        """generic says that the curve is the chemistry's, and not measured on this make of cell."""
        self.k, self.curve, self._generic = tuning, curve, generic
        # Lists, because reading a float from an array allocates.
        self.x = [0.0, 1.0, 0.0, tuning.r0, 0.0, 0.0, 0.0, 0.0]
        self.p = [[0.0] * _STATES for _ in range(_STATES)]
        self.reset(_GAIN, 1.0, tuning.cap_sd)
        self.reset(_OFFSET, 0.0, tuning.off_sd)
        self.warm(25.0)

    def reset(self, state: int, value: float, sd: float) -> None:
        """Also cuts its ties, so that what it does next teaches the other states nothing of the past."""
        p = self.p
        for other in range(_STATES):
            p[state][other] = p[other][state] = 0.0
        self.x[state], p[state][state] = value, sd * sd

    def warm(self, celsius: float) -> None:
        below = 25 - clip(celsius, -30, 60)
        self.factor = exp(self.k.warm * below)  # on the resistance
        self._cold = max(below, 0) / 25

    def start(self, load: float, volts: float, resting: bool, charge: "float | None", sd: float) -> None:
        """From a charge that is known, or else from the voltage."""
        k, x, p, percent = self.k, self.x, self.p, self.curve.percent
        self._carry = 0.0
        self.reset(_RESISTANCE, x[_RESISTANCE], k.r0_sd)
        for state in range(_FAST, _STATES):
            self.reset(state, 0.0, 1.0)
        self._side = 0.5 if resting else -1.0 if load < 0 else 1.0  # 1 after a charge, -1 after a discharge
        self._fast = self._slow = 0.0 if resting else k.blind_load * self._side
        self._age_s = k.slow_s if resting else k.blind_s
        self._blind = k.blind_v
        drop = x[_RESISTANCE] * self.factor
        mv = 1000 * (volts - drop * (load + self._fast))
        if charge is not None:
            self.reset(_CHARGE, charge, sd)
            # At rest, a cell that is off its curve is taken to be relaxing still.
            self._fast = (
                (mv - self.curve.millivolts(100 * charge)) / (1000 * drop * k.fast) if resting else load
            )
        elif resting:
            charge = percent(mv) / 100
            along, across = self._curve_error(charge)
            band = (percent(mv + 2000 * across) - percent(mv - 2000 * across)) / 400
            unsettled = min(1, 10 * (1 - charge))  # a cell that reads full has not just been under load
            self._blind *= unsettled
            self.reset(
                _CHARGE, charge, sqrt(2 * band * band + along * along + 1e-5 + (0.02 * unsettled) ** 2)
            )
            p[_CHARGE][_CURVE_Z] = p[_CURVE_Z][_CHARGE] = -along
            p[_CHARGE][_CURVE_V] = p[_CURVE_V][_CHARGE] = -band
        else:
            self.reset(_CHARGE, (percent(mv) / 100 + 0.55 * k.blind_pull) / (1 + k.blind_pull), k.blind_sd)

    def _curve_error(self, charge: float) -> "tuple[float, float]":
        k, generic = self.k, self._generic
        along = k.table_z + (k.table_depth + k.generic_z * generic) * (1 - charge)
        return along, k.table_v * (1 + k.table_cold * self._cold) + k.hysteresis * max(
            self._side, 0
        ) + k.generic_v * generic

    def predict(self, seconds: float, moved: float, load: float, dead: bool, back: float) -> float:
        """Returns the change of charge. dead says that the sensor has read zero, and so has no offset.

        The voltage that follows is a mean, and back is how far before the end its middle lies, as a share.
        """
        k, x, p = self.k, self.x, self.p
        hours = seconds / 3600
        by_offset = 0.0 if dead else -hours
        moved += by_offset * x[_OFFSET]
        by_offset *= x[_GAIN]
        step = moved * x[_GAIN]
        before, due = x[_CHARGE], step + self._carry
        x[_CHARGE] = before + due
        self._carry = due - (x[_CHARGE] - before)  # what a 32-bit float has rounded away
        row = p[_CHARGE]
        for state in range(_STATES):
            row[state] += moved * p[_GAIN][state] + by_offset * p[_OFFSET][state]
            p[state][_CHARGE] = row[state]
        travel = min(abs(step), 1)
        row[_CHARGE] += (
            moved * row[_GAIN] + by_offset * row[_OFFSET] + k.count_walk**2 * travel + 1e-7 * hours
        )

        fast, slow = self._fast, self._slow
        self._age_s = min(self._age_s + seconds, k.slow_s)  # after a blind start, the load so far stands in
        self._fast = load + (fast - load) * exp(-seconds / k.fast_s)
        self._slow = load + (slow - load) * exp(-seconds / self._age_s)
        self._blind *= exp(-seconds / k.blind_s)
        self._side = clip(self._side + 15 * step, -1, 1)
        fast = self._fast + (fast - self._fast) * back
        slow = self._slow + (slow - self._slow) * back
        lag = k.lag * self.factor * slow
        charge = clip(x[_CHARGE], 0, 1)
        knee = exp(-clip(charge + lag, 0, 1) / k.knee)
        doubt = 1 + k.knee_doubt * knee + k.top_doubt * exp(20 * (charge - 1))
        self._seen = fast, slow, lag - back * step, knee, doubt

        p[_GAIN][_GAIN] += travel * k.cap_walk**2
        p[_RESISTANCE][_RESISTANCE] += travel * (k.r_walk * x[_RESISTANCE] * doubt) ** 2
        self._fade(_OFFSET, hours / (0.02 if dead else 50), k.off_sd**2 * (1 - exp(-hours / 25)))
        for state in range(_FAST, _STATES):
            spans = travel / (k.share_span if state < _CURVE_Z else k.table_span * (1 + self._generic))
            self._fade(state, spans, 1 - exp(-2 * spans))
        return step

    def _fade(self, state: int, spans: float, renewal: float) -> None:
        keep, p = exp(-spans), self.p
        row = p[state]
        self.x[state] *= keep
        for other in range(_STATES):
            p[other][state] = row[other] = row[other] * keep
        row[state] = row[state] * keep + renewal

    def compare(self, load: float, volts: float) -> "tuple[tuple, float, float]":
        """How the voltage depends on each state, how far it is from the model's, and its variance."""
        k, x, millivolts = self.k, self.x, self.curve.millivolts
        fast, slow, lag, knee, doubt = self._seen
        along, across = self._curve_error(clip(x[_CHARGE], 0, 1))
        surface = x[_CHARGE] + lag + along * x[_CURVE_Z]
        middle = clip(surface, 0, 1)
        reach = max(0.01, k.spread * sqrt(self.p[_CHARGE][_CHARGE]))
        low, high = max(middle - reach, 0), min(middle + reach, 1)
        low_v, open_v = millivolts(100 * low) / 1000, millivolts(100 * middle) / 1000
        slope = (millivolts(100 * high) / 1000 - low_v) / (high - low)
        factor = self.factor * (1 + k.knee_rise * knee)
        drop = factor * x[_RESISTANCE]
        felt = load + (k.fast + k.fast_sd * x[_FAST]) * fast + (k.slow + k.slow_sd * x[_SLOW]) * slow
        error = volts - open_v - slope * (surface - middle) - drop * felt - across * x[_CURVE_V]
        error -= k.cold_sag * self._cold * min(self._side, 0)
        loaded = k.noise_load**2 * (load * load + (load - fast) ** 2) + (k.noise_slow * slow) ** 2
        variance = k.noise**2 + drop * drop * (doubt * doubt * loaded + self._blind**2)
        variance += (k.curved * (low_v + slope * (middle - low) - open_v)) ** 2
        by_shares = drop * k.fast_sd * fast, drop * k.slow_sd * slow
        return (slope, 0, 0, factor * felt) + by_shares + (slope * along, across), error, variance

    def correct(self, slopes: tuple, error: float, variance: float) -> float:
        """Returns the square of the error in standard deviations. Beyond two, it counts ever less."""
        k, x, p = self.k, self.x, self.p
        ties = [0.0] * _STATES
        for state in range(_STATES):
            row = p[state]
            tie = row[_CHARGE] * slopes[_CHARGE]
            for other in range(_RESISTANCE, _STATES):
                tie += row[other] * slopes[other]
            ties[state] = tie
            variance += tie * slopes[state]
        surprise = error * error / variance
        variance *= max(1, surprise / 4)
        for state in range(_STATES):
            row, gain = p[state], ties[state] / variance
            x[state] += gain * error
            for other in range(state):
                p[other][state] = row[other] = row[other] - gain * ties[other]
            row[state] = max(row[state] - gain * ties[state], 1e-12)
        x[_CHARGE] = clip(x[_CHARGE], -0.1, 1.1)
        x[_GAIN] = clip(x[_GAIN], 0.5, 2.5)
        x[_RESISTANCE] = clip(x[_RESISTANCE], 0.002, 1)
        x[_FAST] = clip(x[_FAST], -k.fast / k.fast_sd, 4)
        x[_SLOW] = clip(x[_SLOW], -k.slow / k.slow_sd, 4)
        return surprise
