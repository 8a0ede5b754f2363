"""The sums over the readings between two runs of the filter."""

from math import log, sqrt

from micropython import const

from bms.gauge.cell_model import CellModel
from bms.gauge.screen import LEAST_RESISTANCE

_STEP_C = 0.2  # a smaller change of the current is no step
_SHORTEST_STEP_S = 0.9  # readings are compared this far apart, since a vehicle's log filters them
_LONGEST_STEP_S = const(15)


class Block:
    def __init__(self) -> None:
        self.begin(0.0, 0.0)

    def begin(self, load: float, volts: float) -> None:
        self._load, self._fast, self._volts, self._age_s = load, load, volts, 0.0  # where a step would start
        self.clear()

    def clear(self) -> None:
        self.seconds = self.moved = 0.0
        self.largest = 0.0  # the size of the largest load
        self.peak = 0.0  # the heaviest discharge, as a steady load
        self.drop_readings()

    def drop_readings(self) -> None:
        self.readings = 0
        # The means at the readings. moved_before is the charge from the start of the block until then.
        self.volts = self.load = self.fast = self.slow = self.moved_before = 0.0
        self._loads_squared = self._products = self._rises_squared = 0.0  # sums over the steps

    def count(self, seconds: float, moved: float, load: float) -> None:
        self.seconds += seconds
        self._age_s += seconds
        self.moved += moved
        self.largest = max(self.largest, abs(load))

    def add(self, model: CellModel, load: float, volts: float) -> None:
        self.readings += 1
        share = 1 / self.readings
        self.volts += (volts - self.volts) * share
        self.load += (load - self.load) * share
        self.fast += (model.fast - self.fast) * share
        self.slow += (model.slow - self.slow) * share
        self.moved_before += (self.moved - self.moved_before) * share
        self.peak = min(self.peak, model.steady_load(load, model.fast))
        if self._age_s < _SHORTEST_STEP_S:
            return
        change, rise = load - self._load, volts - self._volts
        if abs(change) > _STEP_C and self._age_s < _LONGEST_STEP_S:
            change += model.fast_share() * (model.fast - self._fast)
            self._loads_squared += change * change
            self._products += change * rise
            self._rises_squared += rise * rise
        self._load, self._fast, self._volts, self._age_s = load, model.fast, volts, 0.0

    def give_steps(self, model: CellModel) -> None:
        """Gives the model the resistance that the steps of the current show.

        Noise in the current makes a regression too low, and noise in the voltage makes its inverse too high.
        This takes their geometric mean, and their ratio as its error.
        """
        if self._products > LEAST_RESISTANCE * self._loads_squared:
            low, high = self._products / self._loads_squared, self._rises_squared / self._products
            model.observe_resistance(sqrt(low * high), log(high / low) ** 2)
