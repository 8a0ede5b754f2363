"""How much charge is left before the cell reaches its cut-off under the expected load."""

from math import exp, sqrt

from micropython import const

from bms.gauge.cell_model import CHARGE, GAIN, REST_C, CellModel
from bms.gauge.ekf import clip
from bms.gauge.load_profile import LoadProfile

_HALVINGS = const(6)
_SMOOTHING_S = const(10)
_ALL = 10.0  # more charge than there is
_LIFT_V = 0.15  # with three times the ohmic drop, more than a sound cell's overpotential
_MOST_BURST = const(4)


class Forecast:
    """Charge is in configured capacities. Call `search` after each change of the model."""

    def __init__(self) -> None:
        self.cutoff_v = 0.0  # with none, all the charge is usable
        self.load = LoadProfile()
        self.usable = self._target = _ALL  # the first follows the second smoothly
        self._sagged = _ALL  # the last line while the voltage is doubted, which is also approached smoothly
        self.residual = 0.0  # the recent voltage, less the model's
        self.pace = 1.0  # the current on the way to the cut-off, over the current now

    def _headroom(self, model: CellModel, charge: float, slow: float) -> float:
        """Volts above the cut-off at this charge. The model's present error counts while that is near."""
        near, load = exp((charge - model.x[CHARGE]) / model.k.detail_span), self.load
        peak = load.peak - model.k.burst_doubt * (1 - near) * (load.peak - load.usual)
        return model.loaded_volts(charge, peak, peak, slow) + near * self.residual - self.cutoff_v

    def search(self, model: CellModel) -> None:
        """Finds how far the charge is from the cut-off, or from empty if that comes first."""
        if not self.cutoff_v:
            self._target = _ALL
            return
        charge, usual = max(model.x[CHARGE], 0.0), self.load.usual
        left_s = 3600 * min(self.usable, charge) / max(-usual, REST_C)
        slow = usual + (model.slow - usual) * exp(-left_s / model.slow_s)
        low, high = 0.0, charge
        low_v, high_v = self._headroom(model, low, slow), self._headroom(model, high, slow)
        if high_v <= 0:
            low = high
        elif low_v < 0:
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                headroom = self._headroom(model, middle, slow)
                if headroom < 0:
                    low, low_v = middle, headroom
                else:
                    high, high_v = middle, headroom
            low += (high - low) * low_v / (low_v - high_v)
        distance = charge - low
        # However unsure the model is, some charge is left for as long as the voltage is above the cut-off.
        reserve = min(model.k.caution * sqrt(model.variance(CHARGE)), distance / 3)
        self._target = (distance - reserve) / model.x[GAIN]
        # Motors draw a constant power, so their current rises as the voltage falls.
        self.pace = model.rested_volts(charge) / model.rested_volts(charge - distance / 2)

    def settle(self, model: CellModel, gain_shift: float = 0.0) -> None:
        """Goes at once to what `search` found, for a gain that is this far from the model's."""
        self.usable = self._target * model.x[GAIN] / (model.x[GAIN] + gain_shift)

    def count(self, seconds: float, moved: float) -> None:
        self._target = max(self._target + moved, 0.0)
        self.usable = max(self.usable + moved, 0.0)
        self.usable += (min(self._target, self._sagged) - self.usable) * seconds / (seconds + _SMOOTHING_S)

    def limit(self, model: CellModel, load: float, volts: float, doubted: bool) -> None:
        """The last line, which does not use the filter's charge: at the cut-off, nothing is usable.

        It is the longest stretch of the table across which the voltage falls by its height above the cut-off,
        whatever the overpotential may be. A burst will pass, so it is allowed more.
        """
        self._sagged = _ALL
        if not self.cutoff_v:
            return
        headroom, lift = max(volts - self.cutoff_v, 0.0), _LIFT_V - 3 * model.resistance() * min(load, 0.0)
        scale, most = clip(load / min(self.load.usual, -REST_C), 1, _MOST_BURST) / model.x[GAIN], 0.0
        for quarters in range(4, 0, -1):
            open_v = volts + lift * quarters / 4
            most = max(most, scale * (model.place_of(open_v) - model.place_of(open_v - headroom)))
            if most >= max(self.usable, self._target):
                return
        if doubted:
            self._sagged = most
        else:
            self.usable = min(self.usable, most)
