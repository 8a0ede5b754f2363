"""How much charge, and how much time, is left before the cell reaches its cut-off under the recent load."""

from math import exp, sqrt

from micropython import const

from bms.gauge.load import Load
from bms.gauge.model import CHARGE, GAIN, Model, clip

_HALVINGS = const(6)


class Forecast:
    """Charge is in configured capacities. Call `search` and then `settle` after each change of the model."""

    def __init__(self) -> None:
        self.cutoff_v = 0.0  # with none, all the charge is usable
        self.load = Load()
        self.usable = -1.0  # negative until it has been worked out
        self.pace = 1.0  # the current on the way to the cut-off, over the current now
        self._distance = self._floor_v = 0.0

    def _loads(self, model: Model) -> "tuple[float, float, float, float]":
        """At the peak that will reach the cut-off: the load, the two polarising loads, and the lag."""
        k, load = model.k, self.load
        usual = load.usual
        hours = clip(self.usable / max(-usual, 0.01), 0.0, 10.0)
        slow = usual + (model.slow - usual) * exp(-3600 * hours / k.slow_s)
        peak = usual + k.peak_share * min(load.peak - usual, 0.0)
        fast = usual + k.lasting_share * min(load.lasting - usual, 0.0)
        return peak, fast, slow, model.lag(usual)

    def _room(self, model: Model, charge: float, felt: float, lag: float) -> float:
        """Volts above the cut-off, at this charge. What the model misses now counts while that is near."""
        near = exp(min(charge - model.x[CHARGE], 0.0) / model.k.miss_span)
        volts = model.rested_volts(model.surface(charge, lag))
        return volts + model.drop(charge) * felt + near * model.miss - self._floor_v

    def search(self, model: Model) -> None:
        """Finds how far the charge is from the cut-off, or from empty if that comes first."""
        if not self.cutoff_v:
            return
        peak, fast, slow, lag = self._loads(model)
        felt, charge = model.felt(peak, fast, slow), model.x[CHARGE]
        self._floor_v = self.cutoff_v - model.bias()
        low, high = 0.0, max(charge, 0.0)
        low_v, high_v = self._room(model, low, felt, lag), self._room(model, high, felt, lag)
        if high_v <= 0:
            low = high
        elif low_v < 0:
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                room = self._room(model, middle, felt, lag)
                if room < 0:
                    low, low_v = middle, room
                else:
                    high, high_v = middle, room
            low += (high - low) * low_v / (low_v - high_v)
        self._distance = max(charge - low, 0.0)

    def settle(self, model: Model, gain_shift: float) -> None:
        """Takes a reserve for the model's doubt off what `search` found, and moves `usable` toward the rest.

        gain_shift is how far the best guess of the capacity's gain lies from the filter's.
        """
        k, charge, distance = model.k, model.x[CHARGE], self._distance
        if not self.cutoff_v:
            self.usable = 10.0  # more than there is
            return
        peak, fast, slow, lag = self._loads(model)
        end = min(model.place(model.surface(charge - distance, lag)), 0.9)
        slope = (model.curve.millivolts(100 * end + 6) - model.curve.millivolts(100 * end)) / 60
        slopes = model.linearise(charge - distance, end, slope, peak, fast, slow, lag)
        slope = slopes[CHARGE]
        slopes[GAIN] = -slope * distance / model.x[GAIN]
        ties, variance = model.tie(slopes)
        sd = sqrt(variance) / slope
        ahead = distance + gain_shift * ties[GAIN] / (model.variance(GAIN) * slope)
        # However unsure the model is, some charge is left for as long as the voltage is above the cut-off.
        reserve = min(k.caution * sd, k.most_caution) + k.cold_caution * min(model.cold, 1.0)
        ahead -= min(reserve, distance / 3)
        usable = clip(ahead, 0.0, 1.5 * distance) / model.x[GAIN]
        share = 1.0 if self.usable < 0 else 0.6 if usable < self.usable else 0.2  # bad news comes sooner
        self.usable += (usable - self.usable) * share
        # Motors draw a constant power, so their current rises as the voltage falls.
        self.pace = model.rested_volts(charge) / model.rested_volts(charge - distance / 2)
