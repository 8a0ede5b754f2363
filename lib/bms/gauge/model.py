"""One cell as an extended Kalman filter, in the units of layered.py. See docs/reference/gauge-accuracy.md.

Errors of the curve and of the polarisation are states, not noise. They last for many readings, so as
noise they would average out, and the filter would grow sure of a wrong charge.
"""

from array import array
from math import exp, sqrt

from micropython import const

from bms.base.curve import Curve, interpolate
from bms.gauge.kalman import Filter, triangle

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator, Sequence

    from bms.gauge.layered import Layered

CHARGE = const(0)
GAIN = const(1)  # configured capacity over true capacity
OFFSET = const(2)  # of the current sensor
RESISTANCE = const(3)  # at 25 C
# These are errors of the constants in layered.py, each in units of its own standard deviation.
_ALONG = const(4)  # the curve's fine detail along its charge axis, which is soon forgotten
_ACROSS = const(5)  # the same, along its voltage axis
_FAST = const(6)
_SLOW = const(7)
_WARM = const(8)
_KNEE = const(9)
_LAG = const(10)
_SHIFT = const(11)  # from here on: how far this pack's curve lies along the charge axis, at each inner knot
_ANCHOR = const(15)  # the shift in the middle of the curve
_SHIFTS = const(7)
STATES = const(18)
_ANCHORED = const(3)  # the last stage
_LOST_VARIANCE = 0.0064  # a standard deviation of 8 points

# Places on the curve's table. At each but the two ends, the pack's charge is the table's less a shift.
KNOTS = (0.0, 0.06, 0.15, 0.28, 0.43, 0.58, 0.73, 0.88, 1.0)


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class Model(Filter):
    def __init__(
        self,
        tuning: "type[Layered]",
        curve: Curve,
        generic: bool,
        spread: "Sequence[float] | None" = None,
        room: "array | None" = None,
    ) -> None:
        """generic says that the curve is the chemistry's, and spread how far makes of cell lie from it.

        room is a `triangle` to use again, since a heap that has been in use has no block for a new one.
        """
        super().__init__(STATES, room or triangle(STATES))
        self.k = k = tuning
        self.curve, self.generic = curve, generic
        self._spread = array("f", KNOTS[1:-1])  # the doubt of each shift, before anything is learned
        for at in range(_SHIFTS):
            of_makes = k.generic_z + k.generic_spread * (spread[at] if spread else 0.03)
            self._spread[at] = k.table_depth * (1 - KNOTS[at + 1]) + generic * of_makes
        self.fast = self.slow = self.lagging = 0.0  # the load, through three low-pass filters
        self._charges = array("f", KNOTS)  # the pack's, at each knot; `restrain` keeps them up to date
        self.stage = 0  # 1 once it has been full, 2 once it has then been used, and 3 when full again
        self.anchor_variance = 1.0
        self._steady = False  # whether the last voltage was under a steady discharge
        self._near_empty = False  # whether it pointed below the first inner knot
        self.miss = 0.0  # the recent voltage, less the model's
        self._carry = self._side = self._age_s = self._blind = self._back = 0.0
        self._fast_before = self._slow_before = 0.0
        self.forget(1.0)
        self.reset(GAIN, 1.0, k.cap_sd)
        self.reset(OFFSET, 0.0, k.off_sd)
        self.reset(RESISTANCE, k.r0, k.r0_sd)
        self.warm(25.0)

    @property
    def p(self) -> "list[list[float]]":
        """A copy of the whole covariance."""
        return [self.column(state)[0] for state in range(STATES)]

    def forget(self, share: float) -> None:
        """Takes the doubt of the curve and of the resistance this share of the way back to a new pack's."""
        keep, spread = sqrt(1 - share), self._spread
        self.fade(RESISTANCE, keep, (self.x[RESISTANCE] / 2) ** 2)
        for state in range(_ALONG, STATES):
            self.fade(state, keep, 1.0 if state < _SHIFT else 0.0)
        for one in range(_SHIFTS):
            for two in range(one + 1):
                alike = exp((KNOTS[two + 1] - KNOTS[one + 1]) / self.k.shift_span)
                self.link(_SHIFT + one, _SHIFT + two, share * alike * spread[one] * spread[two])

    def warm(self, celsius: float) -> None:
        k, celsius = self.k, clip(celsius, -30.0, 60.0)
        self._below = below = (25 - celsius) * 298 / (273 + celsius)  # kelvins, as Arrhenius's law has them
        self._kinetic = (1 - k.ohmic) * exp(k.warm * below * (1 + k.warm_sd * self.x[_WARM]))
        self.factor = k.ohmic + self._kinetic  # on the resistance
        self.cold = max(below, 0.0) / 25  # about 1 at 0 C

    def start(self, load: float, volts: float, resting: bool, charge: "float | None", sd: float) -> None:
        """From a charge that is known, or else from the voltage. With no sd, the charge keeps its doubt."""
        k, x = self.k, self.x
        self._carry = self.miss = 0.0
        self._side = 0.5 if resting else -1.0 if load < 0 else 1.0  # 1 after a charge, -1 after a discharge
        self.fast = self.slow = self.lagging = 0.0 if resting else k.blind_load * self._side
        self._age_s = k.slow_s if resting else k.blind_s
        self._blind = k.blind_v
        drop = x[RESISTANCE] * self.factor
        if charge is not None:
            x[CHARGE] = charge
            if sd:
                self.reset(CHARGE, charge, sd)
            # At rest, a cell that is off its curve is taken to be relaxing still.
            off_v = volts - self.rested_volts(self.surface(charge, 0.0)) - self.bias()
            self.fast = clip(off_v / (drop * k.fast), -30.0, 30.0) if resting else load
            return
        self.reset(_ALONG, 0.0, 1.0)
        self.reset(_ACROSS, 0.0, 1.0)
        mv = 1000 * (volts - drop * (load + self.fast))
        place = self.curve.percent(mv) / 100
        found = interpolate(KNOTS, self._charges, place)
        if not resting:
            if self.variance(RESISTANCE) > k.blind_r**2:  # a steady load cannot tell it from the charge
                self.reset(RESISTANCE, x[RESISTANCE], k.blind_r)
            self.reset(CHARGE, (found + 0.55 * k.blind_pull) / (1 + k.blind_pull), k.blind_sd)
            return
        # The look-up is one measurement of the charge plus the curve's errors, which ties them together.
        across_mv = 2000 * self._across()
        band = (self.curve.percent(mv + across_mv) - self.curve.percent(mv - across_mv)) / 400
        unsettled = min(1.0, 10 * (1 - found))  # a cell that reads full has not just been under load
        self._blind *= unsettled
        self.reset(CHARGE, found, 0.5)
        slopes = self._along_slopes(place, 1.0)
        slopes[_ACROSS] = band
        ties, variance = self.tie(slopes)
        self.update(ties, 0.0, variance + band * band + 1e-5 + (0.02 * unsettled) ** 2, 0.0)

    def rested_volts(self, charge: float) -> float:
        """This pack's curve, as far as it has been learned."""
        return self.curve.millivolts(100 * (self.place(charge) + self._along() * self.x[_ALONG])) / 1000

    def place(self, charge: float) -> float:
        """Where on the table a charge lies."""
        return interpolate(self._charges, KNOTS, charge)

    def _along(self) -> float:
        return self.k.table_z + self.k.generic_detail * self.generic

    def _across(self) -> float:
        k = self.k
        own = k.table_v * (1 + k.table_cold * self.cold) + k.hysteresis * max(self._side, 0.0)
        return own + k.generic_v * self.generic

    def _along_slopes(self, place: float, slope: float) -> "list[float]":
        """The slopes against the states that move the cell along its curve, and 0 for the others."""
        slopes, at = [0.0] * STATES, 0
        while at < _SHIFTS and place > KNOTS[at + 1]:
            at += 1
        width = KNOTS[at + 1] - KNOTS[at]
        share = (place - KNOTS[at]) / width
        slopes[_ALONG] = slope * self._along()
        slope *= width / (self._charges[at + 1] - self._charges[at])
        slopes[CHARGE] = slope
        if at:
            slopes[_SHIFT + at - 1] = slope * (1 - share)
        if at < _SHIFTS:
            slopes[_SHIFT + at] = slope * share
        return slopes

    def predict(self, seconds: float, moved: float, load: float, dead: bool, back: float) -> float:
        """Returns the change of charge. dead says that the sensor has read zero, and so has no offset.

        The voltage that follows is a mean, and back is how far before the end its middle lies, as a share.
        """
        k, x = self.k, self.x
        hours = seconds / 3600
        by_offset = 0.0 if dead else -hours
        moved += by_offset * x[OFFSET]
        step = moved * x[GAIN]
        before, due = x[CHARGE], step + self._carry
        x[CHARGE] = before + due
        self._carry = due - (x[CHARGE] - before)  # what a 32-bit float has rounded away
        slopes, travel = [0.0] * STATES, min(abs(step), 1.0)
        slopes[GAIN], slopes[OFFSET] = moved, by_offset * x[GAIN]
        ties, variance = self.tie(slopes)
        for state in range(STATES):
            self.link(state, CHARGE, ties[state])
        self.widen(CHARGE, ties[CHARGE] + variance + k.count_walk**2 * travel + 1e-7 * hours)

        fast, slow = self.fast, self.slow
        self._age_s = min(self._age_s + seconds, k.slow_s)  # after a blind start, the load so far stands in
        self.fast = load + (fast - load) * exp(-seconds / k.fast_s)
        self.slow = load + (slow - load) * exp(-seconds / self._age_s)
        self.lagging = load + (self.lagging - load) * exp(-seconds / k.lag_s)
        self._fast_before = self.fast + (fast - self.fast) * back
        self._slow_before = self.slow + (slow - self.slow) * back
        self._back = back * step
        self._blind *= exp(-seconds / k.blind_s)
        self._side = clip(self._side + 15 * step, -1.0, 1.0)

        # Doubt grows as charge passes, so that a long rest on a plateau does not make the gauge sure.
        self.widen(GAIN, travel * k.cap_walk**2)
        self.widen(RESISTANCE, travel * (k.r_walk * x[RESISTANCE]) ** 2)
        for state in range(_FAST, STATES):
            most, span = (
                (1.0, k.share_span) if state < _SHIFT else (self._spread[state - _SHIFT] ** 2, k.shift_life)
            )
            self.widen(state, travel / span * max(most - self.variance(state), 0.0))
        keep = exp(-hours / (0.02 if dead else 50.0))
        x[OFFSET] *= keep
        self.fade(OFFSET, keep, (k.off_sd / 5 if dead else k.off_sd) ** 2)
        keep = exp(-travel / k.table_span)
        for state in range(_ALONG, _FAST):
            x[state] *= keep
            self.fade(state, keep, 1.0)
        return step

    def bent(self, load: float) -> float:
        """The load times the resistance's factor. The kinetic part gives way under a heavy load."""
        kinetic = self._kinetic
        return load * (self.k.ohmic + kinetic / sqrt(1 + self.k.bend * kinetic * abs(load)))

    def felt(self, load: float, fast: float, slow: float) -> float:
        """The drop of voltage for each unit of resistance."""
        k, x = self.k, self.x
        by_fast, by_slow = k.fast + k.fast_sd * x[_FAST], k.slow + k.slow_sd * x[_SLOW]
        return self.bent(load) + by_fast * self.bent(fast) + by_slow * self.bent(slow)

    def lag(self, lagging: float) -> float:
        """How far the surface of a nearly empty cell's electrodes runs ahead of their bulk, unlearned."""
        k = self.k
        return k.lag * lagging + k.lag_cold * self.cold * lagging / (abs(lagging) + k.lag_load)

    def surface(self, charge: float, lag: float) -> float:
        """The charge that the voltage shows."""
        return charge + lag * (1 - clip(charge, 0.0, 1.0)) ** 2 * (1 + self.k.lag_sd * self.x[_LAG])

    def drop(self, charge: float) -> float:
        """The resistance at this charge and 25 C."""
        k, x = self.k, self.x
        rise = (k.knee_rise + k.knee_sd * x[_KNEE]) * exp(-clip(charge, 0.0, 1.0) / k.knee)
        return x[RESISTANCE] * (1 + rise)

    def bias(self) -> float:
        """What is added to the curve's voltage, whatever the load."""
        return self._across() * self.x[_ACROSS] + self.k.cold_sag * self.cold * min(self._side, 0.0)

    def linearise(
        self, charge: float, place: float, slope: float, load: float, fast: float, slow: float, lag: float
    ) -> "list[float]":
        """How the voltage depends on each state, at this charge and load, and this place on the table."""
        k, x = self.k, self.x
        depth, felt, drop = 1 - clip(charge, 0.0, 1.0), self.felt(load, fast, slow), self.drop(charge)
        slopes = self._along_slopes(place, slope)
        slopes[RESISTANCE] = felt * drop / x[RESISTANCE]
        slopes[_ACROSS] = self._across()
        slopes[_FAST] = drop * k.fast_sd * self.bent(fast)
        slopes[_SLOW] = drop * k.slow_sd * self.bent(slow)
        slopes[_WARM] = drop * felt * self._kinetic / self.factor * k.warm * k.warm_sd * self._below
        slopes[_KNEE] = x[RESISTANCE] * felt * k.knee_sd * exp((depth - 1) / k.knee)
        slopes[_LAG] = slopes[CHARGE] * lag * depth * depth * k.lag_sd
        return slopes

    def compare(self, load: float, volts: float) -> "tuple[list[float], float, float]":
        """How the voltage depends on each state, how far it is from the model's, and its variance."""
        k, curve = self.k, self.curve
        charge, fast, slow = self.x[CHARGE] - self._back, self._fast_before, self._slow_before
        lag, felt, drop = self.lag(self.lagging), self.felt(load, fast, slow), self.drop(charge)
        surface = self.surface(charge, lag)
        place = expected = self.place(surface)
        detail = self._along() * self.x[_ALONG]
        open_v = volts - self.bias() - drop * felt
        drop *= self.factor
        ends = 1 + k.knee_doubt * exp(-place / k.knee) + k.top_doubt * exp(20 * (place - 1))
        loaded = k.noise_load**2 * (load * load + (load - fast) ** 2) + (k.noise_slow * slow) ** 2
        variance = k.noise**2 + drop * drop * (ends * ends * loaded + self._blind**2)

        # An error that the load cannot explain says that the cell is elsewhere on its curve, perhaps where
        # it is far steeper. So the curve is taken as straight there, and not at the charge that was expected.
        error = open_v - curve.millivolts(100 * (place + detail)) / 1000
        doubt = variance + self._across() ** 2 + felt * felt * self.variance(RESISTANCE)
        place = curve.percent(1000 * (open_v - error * doubt / (doubt + k.leap * error * error))) / 100
        reach = max(k.reach, k.spread * sqrt(self.variance(CHARGE)))
        low, high = max(place - reach, 0.0), min(place + reach, 1.0)
        low_v, place_v = curve.millivolts(100 * low) / 1000, curve.millivolts(100 * place) / 1000
        slope = (curve.millivolts(100 * high) / 1000 - low_v) / (high - low)
        variance += (k.curved * (low_v + slope * (place - low) - place_v)) ** 2
        # Under a heavy load, or in the cold, a cell collapses before it is empty.
        variance += (slope * exp(-place / k.knee) * (k.noise_knee * drop * fast + k.noise_lag * lag)) ** 2
        # The shifts are taken where the cell was expected. Where the voltage points, they would be tied to
        # its errors, and the capacity would creep up. Only near empty is the voltage the better guide.
        expected += min(place - expected, 0.0) * clip((k.near_empty - place) / (k.near_empty / 2), 0.0, 1.0)
        self._near_empty, self._steady = place < KNOTS[1], abs(load - fast) < -0.2 * load
        slopes = self.linearise(charge, expected, slope, load, fast, slow, lag)
        error = open_v - place_v - slope * (expected + detail - place)
        error -= slopes[CHARGE] * (surface - interpolate(KNOTS, self._charges, expected))
        if charge < 0.9:  # the lag grows as the charge falls
            slopes[CHARGE] *= 1 + 2 * (charge - surface) / (1 - charge)
        return slopes, error, variance

    def _hold_anchor(self, anchor: float) -> None:
        """Once the curve has been learned, only a nearly empty cell may move its middle.

        Elsewhere, a larger capacity with a stretched curve gives the same voltages, and small errors that
        repeat in every flight would carry both away.
        """
        charge, variance = self.x[CHARGE], self.variance(_ANCHOR)
        if self.stage < _ANCHORED:
            self.stage += charge < 0.7 if self.stage == 1 else charge > 0.93
        if self.stage < _ANCHORED or self._near_empty:
            self.anchor_variance = variance
        else:
            grown = variance > 1.1 * self.anchor_variance
            self.impose(_ANCHOR, anchor, self.anchor_variance if grown else variance)

    def correct(self, slopes: "Sequence[float]", error: float, variance: float) -> float:
        """Returns the square of the error in standard deviations. Beyond two, it counts ever less."""
        slices = self.correcting(slopes, error, variance)
        try:
            while True:
                next(slices)
        except StopIteration as end:
            return float(end.value)

    def correcting(
        self, slopes: "Sequence[float]", error: float, variance: float
    ) -> "Generator[None, None, float]":
        """As correct, but it yields between slices."""
        ties, of_states = self.tie(slopes)
        yield
        # After a blind start, a steady load cannot tell charge from resistance, and the filter may tie them
        # the wrong way round. It waits rather than let a sagging voltage raise the charge.
        if self._steady and error < 0 and ties[CHARGE] < 0 and self.variance(CHARGE) > _LOST_VARIANCE:
            self.miss = error
            return 0.0
        surprise = error * error / (variance + of_states)
        variance = (variance + of_states) * max(1.0, surprise / 4)
        anchor = self.x[_ANCHOR]
        self.update(ties, error, variance, 0.0)
        yield
        self._hold_anchor(anchor)
        self.miss += (error * (1 - of_states / variance) - self.miss) * self.k.miss_share
        self.restrain()
        return surprise

    def _bound(self, state: int, low: float, high: float) -> None:
        """What seemed to put the state beyond its bounds is put down to the others.

        If it were only clipped, they would go on moving as though it had taken its share, and run away.
        """
        if not low <= self.x[state] <= high:
            self.impose(state, clip(self.x[state], low, high), self.variance(state))

    def restrain(self) -> None:
        """Keeps each state to what a cell can do."""
        k, x = self.k, self.x
        self._bound(_FAST, -k.fast / k.fast_sd, 4.0)
        self._bound(_SLOW, -k.slow / k.slow_sd, 4.0)
        self._bound(_WARM, -1 / k.warm_sd, 3.0)
        self._bound(_KNEE, -k.knee_rise / k.knee_sd, 6.0)
        self._bound(_LAG, -1 / k.lag_sd, 4.0)
        self._bound(GAIN, k.least_gain, 2.5)  # no pack holds much more than it is said to
        x[CHARGE] = clip(x[CHARGE], -0.1, 1.1)
        x[RESISTANCE] = clip(x[RESISTANCE], 0.002, 1.0)
        below = 0.0
        for at in range(1, _SHIFTS + 1):  # the learned curve must still rise, and stay below full
            least = below + (KNOTS[at] - KNOTS[at - 1]) / 8
            below = clip(KNOTS[at] - x[_SHIFT + at - 1], least, 1 - (1 - KNOTS[at]) / 8)
            x[_SHIFT + at - 1] = KNOTS[at] - below
            self._charges[at] = below
