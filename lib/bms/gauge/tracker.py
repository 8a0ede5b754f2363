"""The gauge of one cell: counts, screens the readings, feeds the model, and gives a figure that is smooth."""

from math import sqrt

from micropython import const

from bms.gauge.model import Model, clip

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

_CHARGE = const(0)  # the model's first four states
_GAIN = const(1)
_OFFSET = const(2)
_RESISTANCE = const(3)
_BLOCK_S = const(5)  # the model sees means over this long, and a wild reading is ignored for as long
_SETTLE_S = const(20)  # after a load, a cold or empty cell rebounds in leaps
_LOST_S = const(120)
_LOST = const(16)  # four standard deviations
_REST_C = 0.05
_DEAD_C = 0.001
_SLEW = 0.002  # of the capacity, in a second
_SLACK = 0.003  # a smaller correction is not shown, so that the figure does not wander


class Tracker:
    """Call start, then step for each reading, and after each step run refine to its end."""

    def __init__(self, model: Model, capacity_ah: float, memory: "list | None" = None) -> None:
        """memory is what an earlier one's `memory` gave."""
        self._model = model
        self.travel = 0.0  # charge that has passed, in capacities, up to 1
        if memory:
            capacity_ah, gain_sd, ohm, self.travel = memory
            model.reset(_GAIN, 1.0, gain_sd)
            model.x[_RESISTANCE] = clip(ohm * capacity_ah, 0.002, 1)
        self._ah = capacity_ah

    def memory(self) -> list:
        """Capacity, its relative standard deviation, resistance at 25 C, and travel."""
        x = self._model.x
        sd = sqrt(self._model.p[_GAIN][_GAIN]) / x[_GAIN]
        return [self._ah / x[_GAIN], sd, x[_RESISTANCE] / self._ah, self.travel]

    def ohm(self) -> float:
        """At the present temperature."""
        return self._model.x[_RESISTANCE] * self._model.factor / self._ah

    def percent(self) -> float:
        x = self._model.x
        return 100 * clip(x[_CHARGE] + self._moved * x[_GAIN] - self._behind, 0.0, 1.0)

    def sigma_pct(self) -> float:
        model = self._model
        return min(100 * (model.k.margin * sqrt(model.p[_CHARGE][_CHARGE]) + abs(self._behind)), 50.0)

    def start(
        self, amps: float, volts: float, celsius: float, pct: "float | None" = None, sigma_pct: float = 0
    ) -> None:
        """Without pct it may be another pack, so what is known of the capacity counts for less."""
        model, load = self._model, amps / self._ah
        model.warm(celsius)
        if pct is None:
            self._doubt_capacity()
        if abs(load) < _DEAD_C:
            model.reset(_OFFSET, 0.0, model.k.off_sd / 5)
        model.start(load, volts, abs(load) < _REST_C, None if pct is None else pct / 100, sigma_pct / 100)
        self._load, self._volts, self._celsius = load, volts, celsius  # the last reading that was believed
        self._odd_load = self._odd_volts = self._odd_s = self._withheld = self._lost_s = 0.0
        self._unsettled_s = 0.0 if abs(load) < _REST_C else _SETTLE_S
        self._behind = self._slack = 0.0  # how far the figure is behind the model, and may stay
        self._clear()

    def _doubt_capacity(self) -> None:
        model = self._model
        gain, most = model.x[_GAIN], model.k.cap_sd**2
        model.reset(_GAIN, gain, gain * sqrt(min(model.p[_GAIN][_GAIN] / gain**2 + most / 2, most)))

    def _clear(self) -> None:
        self._seconds = self._moved = self._top = self._sum_load = self._sum_volts = 0.0
        self._readings = 0

    def doubt(self, ah: float) -> None:
        """About this much may have passed uncounted."""
        row = self._model.p[_CHARGE]
        row[_CHARGE] = max(row[_CHARGE], min((sqrt(row[_CHARGE]) + ah / self._ah) ** 2, 0.09))

    def step(self, seconds: float, mean_a: float, amps: float, volts: "float | None", celsius: float) -> None:
        """mean_a is over the whole step. amps and volts are read together at its end, if at all."""
        model, load = self._model, amps / self._ah
        moved = mean_a * seconds / (3600 * self._ah)
        if seconds >= _BLOCK_S:  # readings from before a long step are out of date
            self._sum_load = self._sum_volts = self._readings = 0
        if volts is not None and 0.5 < volts < 5:
            change, rise = abs(load - self._load), volts - self._volts
            # No cell is stiffer than 1 mV for each C, and none moves far unless its current does.
            wild_load = change > 3 and (rise if load > self._load else -rise) < 0.001 * change
            wild = wild_load or abs(rise) > 0.12 + change * (0.15 + 3 * model.x[_RESISTANCE] * model.factor)
            if wild:
                steady = abs(volts - self._odd_volts) < 0.05 or self._odd_s >= _BLOCK_S
                self._odd_s += seconds
                self._odd_volts = volts
                if self._odd_s > _BLOCK_S and steady:
                    if seconds < _BLOCK_S and abs(load) < _REST_C and not self._unsettled_s:
                        self.start(amps, volts, celsius)  # another pack
                        return
                    wild = False
                elif wild_load and abs(mean_a - amps) < abs(amps) / 4:
                    held = self._load * seconds / 3600
                    self._withheld += moved - held
                    moved, self._odd_load = held, load
            if not wild:
                if self._withheld and abs(load - self._odd_load) < change:
                    moved += self._withheld  # the current was true, and the voltage late
                self._odd_s = self._withheld = 0.0
                self._load, self._volts = load, volts
                self._sum_load += load
                self._sum_volts += volts
                self._readings += 1
        self._celsius += clip(celsius - self._celsius, -seconds, seconds)  # no cell warms faster
        self._top = max(self._top, abs(self._load))
        self._unsettled_s = _SETTLE_S if abs(self._load) >= _REST_C else max(self._unsettled_s - seconds, 0)
        self._seconds += seconds
        self._moved += moved
        most = _SLEW * seconds
        self._behind -= clip(self._behind - self._slack, -most, most)

    def refine(self) -> "Iterator[None]":
        """Yields between its slices. The figures are not to be read until it has ended."""
        seconds, readings, model = self._seconds, self._readings, self._model
        if seconds < _BLOCK_S - 0.1:
            return
        yield
        x = model.x
        before, counted = x[_CHARGE], self._moved * x[_GAIN]
        mean = self._moved * 3600 / seconds
        load = self._sum_load / readings if readings else mean
        model.warm(self._celsius)
        back = (readings - 1) / (2 * readings) if readings else 0
        step = model.predict(seconds, self._moved, load if readings > 1 else mean, self._top < _DEAD_C, back)
        self.travel = min(self.travel + abs(step), 1.0)
        if readings:
            yield
            comparison = model.compare(load, self._sum_volts / readings)
            yield
            self._lost_s = self._lost_s + seconds if model.correct(*comparison) > _LOST else 0
            if self._lost_s >= _LOST_S:
                yield
                if seconds >= _LOST_S and abs(load) < _REST_C:  # charged or swapped while nobody looked
                    self.start(self._load * self._ah, self._volts, self._celsius)
                    return
                self._lost_s = 0
                model.reset(_CHARGE, x[_CHARGE], model.k.blind_sd)
        x[_CHARGE] = clip(x[_CHARGE], -0.1, 1.1)
        self._behind = clip(self._behind + (x[_CHARGE] - before - counted), -1, 1)
        # No slack keeps the figure from reaching empty or full.
        self._slack = clip(self._behind, -clip(x[_CHARGE], 0, _SLACK), clip(1 - x[_CHARGE], 0, _SLACK))
        self._clear()
