"""One cell as an extended Kalman filter, in the units of constants.py.

The filter's measurement is the place on the curve that the voltage shows, once the overpotential is taken
off. Errors of the curve and of the polarisation are states, not noise. They last for many readings, so as
noise they would average out, and the filter would grow sure of a wrong charge.
"""

from array import array
from math import exp, log, sqrt

from micropython import const

from bms.base.curve import Curve, interpolate
from bms.gauge.ekf import KalmanFilter, clip, triangle

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence

    from bms.gauge.constants import Sloping

CHARGE = const(0)
GAIN = const(1)  # the configured capacity over the true one
OFFSET = const(2)  # of the current sensor
RESISTANCE = const(3)  # its logarithm, at 25 C
RELAXATION = const(4)  # volts of polarisation from before the start
DETAIL = const(5)  # the error of the curve's fine detail, in standard deviations
FAST = const(6)  # these three are the relative errors of the constants of the same names
SLOW = const(7)
LAG = const(8)
SHIFT = const(9)  # from here on: how far this pack's curve lies along the charge axis, at each inner knot
STATES = const(16)

# Places on the curve's table. At each but the two ends, the pack's charge is the place less a shift.
KNOTS = (0.0, 0.06, 0.15, 0.28, 0.43, 0.58, 0.73, 0.88, 1.0)
REST_C = 0.05  # a smaller load is a rest
RECENT = 0.03  # the charge over which a recent mean is taken
_BELOW_EMPTY = const(30)  # the slope of the curve beyond its ends, in volts for the whole charge
_ABOVE_FULL = const(2)
_BOW = const(3)  # the weight of the curve's bow as noise, since it lasts for several readings
_OUTLIER = const(9)  # an innovation of over three standard deviations counts ever less
_RELAXATION_S = const(60)
_OFFSET_S = const(180_000)  # the sensor's offset drifts over about two days
_COUNT_SD = 0.004  # the error of counting one capacity
_HYSTERESIS_SPAN = 0.07  # the charge that takes a cell from one side of its hysteresis to the other


class CellModel(KalmanFilter):
    """Call `polarise` for each step of time, and now and then `advance`, `measurement` and `observe`."""

    def __init__(
        self,
        constants: "type[Sloping]",
        curve: Curve,
        spread: "Sequence[float] | None" = None,
        buffer: "array | None" = None,
    ) -> None:
        """spread is how far makes of cell lie from a built-in curve, and None for the cell's own curve.

        buffer is a `triangle` to use again, since a heap that has been in use has no block for a new one.
        """
        super().__init__(STATES, buffer or triangle(STATES))
        self.k = k = constants
        self.curve, self.generic = curve, spread is not None
        self.prior_sd = sd = array("f", bytes(4 * STATES))  # of the states that are learned
        sd[RESISTANCE], sd[LAG] = k.resistance_sd, k.lag_sd
        sd[FAST] = sd[SLOW] = k.polarisation_sd
        for at in range(STATES - SHIFT):
            taper = 2 * sqrt(KNOTS[at + 1] * (1 - KNOTS[at + 1]))  # every curve is empty and full at its ends
            sd[SHIFT + at] = taper * (k.spread * spread[at] if spread else k.own_curve_sd)
        self.charges = array("f", KNOTS)  # the pack's, at each knot; `restrain` keeps them up to date
        self.fast = self.slow = 0.0  # the load, through two low-pass filters
        self.shown = 0.0  # the place that the last voltage showed
        self._charged = 0.0  # 1 after a charge, and 0 after a discharge
        self._band, self._renewed = 0.0, 1.0  # the curve's error of voltage as charge, and the share to renew
        self._carry = 0.0  # what a 32-bit float has rounded away from the charge
        self.forget(1.0)
        self.reset(GAIN, 1.0, k.rated_sd)
        self.reset(OFFSET, 0.0, k.offset_sd)
        self.x[RESISTANCE] = log(k.resistance)
        self.warm(25.0)

    def forget(self, share: float) -> None:
        """Takes the covariance of the learned states this share of the way back to a new pack's."""
        keep, sd = sqrt(1 - share), self.prior_sd
        for state in range(STATES):
            if sd[state]:
                self.fade(state, keep, sd[state] ** 2)
        for one in range(SHIFT, STATES):
            for two in range(SHIFT, one):
                correlation = exp((KNOTS[two - SHIFT + 1] - KNOTS[one - SHIFT + 1]) / self.k.curve_span)
                self.add_covariance(one, two, share * correlation * sd[one] * sd[two])

    def warm(self, celsius: float) -> None:
        k, celsius = self.k, clip(celsius, -30.0, 60.0)
        below = (25 - celsius) * 298 / (273 + celsius)  # kelvins, as Arrhenius's law has them
        self._arrhenius = exp(k.activation * below)
        self.slow_s = k.slow_s * self._arrhenius
        self._lag = k.lag + k.lag_cold * max(below, 0.0) / 25

    def resistance(self) -> float:
        """At the present temperature."""
        return exp(self.x[RESISTANCE]) * self._arrhenius

    def fast_share(self) -> float:
        return self.k.fast * (1 + self.x[FAST])

    def overpotential(self, load: float, fast: float, slow: float) -> float:
        return self.resistance() * (load + self.fast_share() * fast + self.k.slow * (1 + self.x[SLOW]) * slow)

    def steady_load(self, load: float, fast: float) -> float:
        """The steady load that would give the same overpotential, leaving out the slow part."""
        share = self.fast_share()
        return (load + share * fast) / (1 + share)

    def held_back(self, charge: float, slow: float) -> float:
        """How far the charge at the surface of the electrodes is below that of their bulk."""
        load = max(-slow, 0.0)
        depth = 1 - clip(charge, 0.0, 1.0)
        return self._lag * (1 + self.x[LAG]) * load / (load + self.k.lag_load) * depth * depth

    def place_of(self, volts: float) -> float:
        """Where an open-circuit voltage lies on the table."""
        mv = self.curve.mv
        beyond = volts - clip(volts, mv[0] / 1000, mv[-1] / 1000)
        return self.curve.percent(1000 * volts) / 100 + beyond / (_BELOW_EMPTY if beyond < 0 else _ABOVE_FULL)

    def rested_volts(self, charge: float) -> float:
        """This pack's curve, as far as it has been learned."""
        volts = self.curve.millivolts(100 * interpolate(self.charges, KNOTS, charge)) / 1000
        return volts + _BELOW_EMPTY * min(charge, 0.0)

    def loaded_volts(self, charge: float, load: float, fast: float, slow: float) -> float:
        return self.rested_volts(charge - self.held_back(charge, slow)) + self.overpotential(load, fast, slow)

    def begin(self, load: float) -> None:
        """The present load is taken to have lasted. The doubt of that grows with the load."""
        k = self.k
        if self.variance(RESISTANCE) > 0.9 * k.resistance_sd**2:  # it has not been learned
            self.x[RESISTANCE] = log(k.resistance / (1 + k.resistance * abs(load) / k.usual_drop))
        self.fast = self.slow = load
        self._renewed = 1.0
        self._charged, self._carry = clip(load / REST_C - 1, 0.0, 1.0), 0.0
        self.reset(RELAXATION, 0.0, k.relaxation_sd * self.resistance() * (abs(load) + 4 * REST_C))

    def polarise(self, seconds: float, load: float) -> None:
        self.fast = load + (self.fast - load) * exp(-seconds / self.k.fast_s)
        self.slow = load + (self.slow - load) * exp(-seconds / self.slow_s)

    def advance(self, seconds: float, moved: float, dead: bool) -> float:
        """The filter's prediction. Returns the change of charge.

        moved is what the sensor has counted. dead says that it has read zero, and so has no offset.
        """
        k, x = self.k, self.x
        by_offset = 0.0 if dead else -seconds / 3600
        moved += by_offset * x[OFFSET]
        step = moved * x[GAIN]
        before, due = x[CHARGE], step + self._carry
        x[CHARGE] = before + due
        self._carry = due - (x[CHARGE] - before)
        self._charged = clip(self._charged + step / _HYSTERESIS_SPAN, 0.0, 1.0)
        jacobian, travel = [0.0] * STATES, min(abs(step), 1.0)
        self._renewed = min(travel / RECENT, 1.0)
        jacobian[GAIN], jacobian[OFFSET] = moved, by_offset * x[GAIN]
        cross, variance = self.project(jacobian)
        for state in range(STATES):
            self.add_covariance(state, CHARGE, cross[state])

        # The process noise comes with the charge that passes, so a long rest does not make the gauge sure.
        self.widen(CHARGE, cross[CHARGE] + variance + _COUNT_SD**2 * (travel + seconds / _OFFSET_S))
        self.widen(GAIN, travel * (k.capacity_walk * x[GAIN]) ** 2)
        self.widen(RESISTANCE, travel * k.resistance_walk**2)
        for state in range(FAST, STATES):
            learned = max(self.prior_sd[state] ** 2 - self.variance(state), 0.0)
            self.widen(state, learned * travel / k.memory_span)
        if dead:
            self.reset(OFFSET, 0.0, k.offset_sd / 5)
        self._decay(OFFSET, seconds / _OFFSET_S, k.offset_sd)
        self._decay(RELAXATION, seconds / _RELAXATION_S, 1e-4)
        self._decay(DETAIL, travel / k.detail_span, 1.0)
        return step

    def _decay(self, state: int, time_constants: float, sd: float) -> None:
        keep = exp(-time_constants)
        self.x[state] *= keep
        self.fade(state, keep, sd * sd)

    def measurement(
        self, volts: float, load: float, fast: float, slow: float, since: float
    ) -> "tuple[list[float], float, float]":
        """The Jacobian, the innovation and the noise of a voltage. `since` has been counted after it."""
        k, x, resistance = self.k, self.x, self.resistance()
        jacobian = [0.0] * STATES
        jacobian[RESISTANCE] = overpotential = self.overpotential(load, fast, slow)
        jacobian[FAST], jacobian[SLOW] = resistance * k.fast * fast, resistance * k.slow * slow
        jacobian[RELAXATION] = 1.0
        noise_v = k.noise_load**2 * (overpotential**2 + (resistance * (load - fast)) ** 2)
        detail_v = k.curve_v**2 + (k.hysteresis * self._charged) ** 2

        # The curve is taken as straight across the doubt of the voltage, and its bow there as an error.
        reach = sqrt(self.project(jacobian)[1] + noise_v + detail_v)
        open_v = volts - overpotential - x[RELAXATION]
        low, place, high = self.place_of(open_v - reach), self.place_of(open_v), self.place_of(open_v + reach)
        self.shown = place
        per_volt, bow = (high - low) / (2 * reach), (low + high) / 2 - place
        for state in range(RESISTANCE, LAG):
            jacobian[state] *= per_volt

        charge = x[CHARGE] - since
        held_back, depth = self.held_back(charge, slow), max(1 - charge, 0.01)
        jacobian[CHARGE], jacobian[LAG] = 1 + 2 * held_back / depth, -held_back / (1 + x[LAG])
        expected, unlearned = charge - held_back, 0.0
        for at in range(1, STATES - SHIFT + 1):  # each shift counts fully at its knot, and not at the next
            width = KNOTS[at] - KNOTS[at - 1] if place < KNOTS[at] else KNOTS[at + 1] - KNOTS[at]
            jacobian[SHIFT + at - 1] = share = max(1 - abs(place - KNOTS[at]) / width, 0.0)
            expected += share * x[SHIFT + at - 1]
            unlearned += share * self.variance(SHIFT + at - 1)

        # The band follows slowly. Else, on a plateau, the filter would fit the detail to the voltage's noise.
        self._band += (sqrt(detail_v) * per_volt - self._band) * self._renewed
        jacobian[DETAIL] = sqrt(self._band**2 + k.detail**2 * unlearned)
        expected += jacobian[DETAIL] * x[DETAIL]
        return jacobian, place - expected, noise_v * per_volt**2 + k.noise**2 + (_BOW * bow) ** 2

    def surprise(self, jacobian: "Sequence[float]", innovation: float, noise: float) -> float:
        """The square of the innovation, in standard deviations."""
        return innovation * innovation / (self.project(jacobian)[1] + noise)

    def observe(self, jacobian: "list[float]", innovation: float, noise: float) -> float:
        """Both halves of the correction at once. Returns the surprise."""
        return self.take_in(*self.projected(jacobian, innovation, noise))

    def projected(
        self, jacobian: "list[float]", innovation: float, noise: float
    ) -> "tuple[list[float], float, float]":
        """A measurement's covariance with each state, its innovation, and the variance of that."""
        cross, variance = self.project(jacobian)
        if (
            jacobian[CHARGE] and cross[CHARGE] < 0
        ):  # a sag must never raise the charge, nor a rebound lower it
            jacobian[CHARGE] -= cross[CHARGE] / self.variance(CHARGE)
            cross, variance = self.project(jacobian)
        return cross, innovation, variance + noise

    def take_in(self, cross: "list[float]", innovation: float, variance: float) -> float:
        """The filter's correction. Returns the surprise."""
        surprise = innovation * innovation / variance
        self.innovate(cross, innovation, variance * sqrt(max(1.0, surprise / _OUTLIER)), 0.0)
        self.restrain()
        return surprise

    def observe_resistance(self, resistance: float, noise: float) -> None:
        """One far too high says that the filter was too sure. One too low is more likely a late voltage."""
        jacobian, innovation = [0.0] * STATES, log(resistance / self.resistance())
        jacobian[RESISTANCE], own = 1.0, self.variance(RESISTANCE)
        noise += self.k.step_sd**2
        self.widen(RESISTANCE, clip(innovation * abs(innovation) - 2 * (own + noise), 0.0, _OUTLIER * own))
        self.observe(jacobian, innovation, noise)

    def restrain(self) -> None:
        """Keeps each state to what a cell can do."""
        x = self.x
        for state in range(FAST, SHIFT):
            self.bound(state, -0.99, 4 * self.prior_sd[state])
        self.bound(RESISTANCE, -6.5, 0.0)  # from 1.5 mV to 1 V for each C
        self.bound(GAIN, 0.3, 3.0)
        below = 0.0
        for at in range(1, STATES - SHIFT + 1):  # the learned curve must still rise, and stay below full
            least = below + (KNOTS[at] - KNOTS[at - 1]) / 8
            below = clip(KNOTS[at] - x[SHIFT + at - 1], least, 1 - (1 - KNOTS[at]) / 8)
            x[SHIFT + at - 1] = KNOTS[at] - below
            self.charges[at] = below
