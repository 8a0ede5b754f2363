"""Full and empty, where the cell is believed before the filter, and the capacity that lies between them."""

from math import exp, sqrt

from micropython import const

from bms.gauge.cell_model import CHARGE, GAIN, REST_C, STATES, CellModel

_WELL_KNOWN_SD = 0.06
_FAR = 0.3  # a shorter count says little about the capacity
_KNEE = 0.4  # above this, the voltage sets no limit to the charge
_NEARLY_EMPTY = 0.12
_FULL_SD = 0.003
_HELD_V = 0.015  # a charger holds the cell if it is this near the full voltage
_HELD_S = const(30)
_TAPERED_C = 0.3  # a charge that stops with more current than this was cut short


class Anchors:
    def __init__(self, full_v: float) -> None:
        self.full_v = full_v  # where a charger holds the cell
        self.measured = False  # whether they have corrected the capacity
        self.least_gain = 0.0  # see hold_capacity
        self.begin(0.0, 1.0)

    def begin(self, charge: float, variance: float) -> None:
        """The count starts here, at a charge that has this variance."""
        self._count, self._start, self._start_sd = 0.0, charge, sqrt(variance)
        self._held_s = 0.0
        # The apparent resistance is the first of these sums over the second.
        self._sag = self._load = 0.0

    def resistance(self, model: CellModel) -> float:
        """What the cell has appeared to have under a steady load."""
        return self._sag / self._load if self._load else -model.overpotential(-1.0, -1.0, -1.0)

    def forget_sag(self, model: CellModel) -> None:
        self._sag = self._load = 0.0
        self.least_gain = min(self.least_gain, model.x[GAIN])

    def doubt(self, charge: float) -> None:
        """About this much may have passed uncounted."""
        self._start_sd += charge

    def count(self, model: CellModel, moved: float) -> None:
        """A cell that still gives charge was not empty. It is put halfway to what its voltage shows."""
        self._count += moved
        if model.x[CHARGE] < 0:
            self._pin(model, max(model.shown, 0.0) / 2)

    def hold_empty(self, model: CellModel, volts: float, load: float, travel: float, since: float) -> None:
        """Near empty, keeps the charge down to what the voltage shows.

        The filter could put a collapse down to the resistance. This uses the resistance that the cell
        appeared to have before, which changes only slowly.
        """
        k, charge = model.k, model.x[CHARGE] - since
        if self._load:
            open_v, held_back = volts - load * self.resistance(model), model.held_back(0.0, model.slow)
            if model.place_of(open_v + k.anchor_v) + held_back < min(charge, _KNEE):
                place = model.place_of(open_v)
                self._pin(model, max(place + model.held_back(place + held_back, model.slow) + since, 0.0))
        keep = exp(-travel / k.anchor_span)
        sag = model.rested_volts(charge - model.held_back(charge, model.slow)) - volts
        self._sag = keep * self._sag + travel * max(sag, 0.0)
        self._load = keep * self._load - travel * load

    def hold_capacity(self, model: CellModel, settled: bool) -> None:
        """A capacity does not grow. So once it has settled, only the two anchors may raise it.

        Elsewhere, a larger capacity gives the same voltages as another curve.
        """
        if min(model.shown, model.x[CHARGE]) < _NEARLY_EMPTY or not settled:
            self.least_gain = model.x[GAIN]
        model.bound(GAIN, self.least_gain, model.x[GAIN] + 1)

    def hold_full(self, model: CellModel, seconds: float, volts: float, load: float) -> None:
        """The cell is full when a charger has held it, and the current has tapered to little or nothing."""
        if self._held_s >= _HELD_S and abs(load) < REST_C:
            jacobian = [0.0] * STATES
            jacobian[CHARGE] = 1.0
            model.observe(jacobian, 1 - model.x[CHARGE], _FULL_SD**2)
            model.reset(CHARGE, 1.0, _FULL_SD)
            self._count, self._start, self._start_sd = 0.0, 1.0, _FULL_SD
            self.least_gain = min(self.least_gain, model.x[GAIN])
        held = volts >= self.full_v - _HELD_V and REST_C / 25 < load < _TAPERED_C
        self._held_s = self._held_s + seconds if held else 0.0

    def _pin(self, model: CellModel, charge: float) -> None:
        """Sets the charge. If the count began at a well-known charge, the two give the capacity."""
        count, gain = self._count, model.x[GAIN]
        if not (self._start_sd < _WELL_KNOWN_SD and abs(count) * gain > _FAR):
            sd = max(abs(charge - model.x[CHARGE]), sqrt(model.variance(CHARGE)), _WELL_KNOWN_SD)
            model.reset(CHARGE, charge, sd)
            return
        self.measured, variance = True, _WELL_KNOWN_SD**2
        model.reset(CHARGE, charge, _WELL_KNOWN_SD)
        model.reset(GAIN, (charge - self._start) / count, sqrt(variance + self._start_sd**2) / abs(count))
        model.add_covariance(GAIN, CHARGE, 0.9 * variance / count)  # what corrects the one corrects the other
        model.restrain()
        model.forget(min(abs(model.x[GAIN] / gain - 1), 1.0))  # the curve was learned with the old capacity
        self.least_gain = min(self.least_gain, model.x[GAIN])
