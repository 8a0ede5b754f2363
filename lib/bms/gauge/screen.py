"""Tells the readings that a cell can give from those of a bad contact, a glitch or another pack."""

from math import exp, sqrt

from micropython import const

from bms.gauge.cell_model import CHARGE, RESISTANCE, REST_C, CellModel

_GLITCH_S = const(5)
_SETTLE_S = const(20)  # for this long after a load, a cold or empty cell rebounds in leaps
_SAG_S = const(60)
_JUMP_V = 0.12  # no cell moves further between two readings, unless its current does
_REBOUND = 0.15  # a rebound ends below the open-circuit voltage at this much more charge than is expected
_STEEPEST = const(40)  # volts for the whole charge, at the very end of a discharge
_LEAP_C = const(3)  # a change of current this large must show in the voltage
LEAST_RESISTANCE = 0.001  # no cell is stiffer, in volts for each C


class Screen:
    def __init__(self) -> None:
        self.begin(0.0, 0.0)

    def begin(self, load: float, volts: float) -> None:
        self.load, self.volts = load, volts  # the last reading that was believed
        self.doubted_s = 0.0  # the time since then
        self._unsettled_s = 0.0 if abs(load) < REST_C else _SETTLE_S
        self._odd_load = self._withheld = 0.0  # a current that was doubted, and the charge that it gave

    def check(self, model: CellModel, seconds: float, moved: float, load: float, volts: float) -> float:
        """Judges a reading. moved is the charge that was counted before it. Returns what is to be counted."""
        change, rise = load - self.load, volts - self.volts
        self.doubted_s += seconds
        if abs(change) > _LEAP_C and rise / change < LEAST_RESISTANCE and self.doubted_s <= _GLITCH_S:
            if abs(moved * 3600 / seconds - load) < abs(load) / 4:  # the count has the same error
                self._odd_load, self._withheld = load, self._withheld + moved - self.load * seconds / 3600
                return self.load * seconds / 3600
            return moved
        if abs(load - self._odd_load) < abs(change):  # the current was true, and the voltage late
            moved += self._withheld
        self._withheld = 0.0

        self._unsettled_s = max(self._unsettled_s - seconds, 0.0) if abs(load) < REST_C else _SETTLE_S
        by_load = change * 3 * model.resistance() * exp(2 * sqrt(model.variance(RESISTANCE)))
        slack = _JUMP_V + _STEEPEST * abs(moved)
        most = max(by_load, 0.0) + slack
        if rise > most and self._unsettled_s:
            most = model.rested_volts(model.x[CHARGE] + _REBOUND) - self.volts
        if min(by_load, 0.0) - slack <= rise <= most:
            self.load, self.volts, self.doubted_s = load, volts, 0.0
        return moved

    def is_unsettled(self) -> bool:
        """Whether the cell is under load, or has just been."""
        return self._unsettled_s > 0

    def is_glitch(self) -> bool:
        """Whether the reading is doubted, and has not been so for long."""
        return 0 < self.doubted_s <= _GLITCH_S

    def is_lasting(self, volts: float) -> bool:
        """Whether a doubted voltage has to be believed after all. A sag under load is waited for longest."""
        loaded_s = _SAG_S if volts < self.volts else _SETTLE_S
        return self.doubted_s > (loaded_s if self._unsettled_s else _GLITCH_S)
