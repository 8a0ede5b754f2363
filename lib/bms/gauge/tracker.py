"""The gauge of one cell: counts, screens the readings, feeds the model, and gives a figure that is smooth."""

from math import exp, sqrt

from micropython import const

from bms.gauge import lessons
from bms.gauge.forecast import Forecast
from bms.gauge.model import CHARGE, GAIN, OFFSET, RESISTANCE, Model, clip

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

_BLOCK_S = const(10)  # the model sees means over this long
_WILD_S = const(5)  # a wild reading is ignored for this long
_SETTLE_S = const(20)  # after a load, a cold or empty cell rebounds in leaps
_LOST_S = const(120)
_LOST = const(16)  # four standard deviations
_REST_C = 0.05
_DEAD_C = 0.001
_SAME_V = 0.012
_TRUSTED_TRAVEL = 0.4
_UNSEEN = 0.3  # how far a load that is not measured may be from the recent one, as a share
_SLEW = 0.002  # of the capacity, in a second
_SLACK = 0.003  # a smaller correction is not shown, so that the figure does not wander


class Tracker:
    """Call start, then step for each reading, and after each step run refine to its end."""

    def __init__(self, model: Model, capacity_ah: float, memory: "list | None" = None) -> None:
        """memory is what an earlier one's `memory` gave. recall.py takes what its `lessons` gave."""
        self.model = model
        self.forecast = Forecast()
        self.travel = 0.0  # charge that has passed, in capacities, up to 1
        self._as_rated = 1 / (1 + model.k.worn_odds)  # the chance that the pack holds about its rating
        self.recalled = False  # whether it has been given lessons
        self._gain_shift = self._charge_shift = self._variance = self._gain_variance = 0.0  # see _weigh
        if memory:
            capacity_ah, gain_sd, ohm, self.travel = memory[:4]
            model.reset(GAIN, 1.0, clip(gain_sd, 0.001, model.k.cap_sd))
            model.x[RESISTANCE] = clip(ohm * capacity_ah, 0.002, 1.0)
            self._as_rated = 0.0
        self._ah = capacity_ah
        self._load = self._volts = self._celsius = 0.0  # the last reading that was believed
        self._odd_load = self._odd_volts = self._odd_s = self._withheld = self._lost_s = 0.0
        self._unsettled_s = 0.0
        self._swapped = False  # for another pack
        self._behind = self._slack = 0.0  # how far the figure is behind the model, and may stay
        self._clear()
        self._weigh()

    def resume(self, capacity_ah: float, as_rated: float) -> None:
        """Goes on from lessons that have been put into the model."""
        self._ah, self._as_rated, self.recalled = capacity_ah, as_rated, True
        self._weigh()

    def memory(self) -> list:
        """Capacity, its relative standard deviation, resistance at 25 C, and travel."""
        sd = sqrt(self._gain_variance) / self._gain()
        return [self.capacity_ah(), sd, self.model.x[RESISTANCE] / self._ah, self.travel]

    def lessons(self) -> "list[str]":
        """All else that has been learned: the pack's curve, its resistance, and its usual load."""
        return lessons.written(self.model, self.forecast.load, self._ah, self._as_rated)

    def _gain(self) -> float:
        return self.model.x[GAIN] + self._gain_shift

    def capacity_ah(self) -> float:
        """The configured one at first, which gives way to the estimate as charge passes."""
        trust = min(self.travel / _TRUSTED_TRAVEL, 1.0) if self._as_rated else 1.0
        return self._ah / (1 + trust * (self._gain() - 1))

    def ohm(self) -> float:
        """At the present temperature, and under the usual load."""
        load = min(self.forecast.load.usual, -_REST_C)
        return self.model.x[RESISTANCE] * self.model.bent(load) / load / self._ah

    def percent(self) -> float:
        charge = self.model.x[CHARGE] + self._charge_shift
        return 100 * clip(charge + self._moved * self._gain() - self._behind, 0.0, 1.0)

    def sigma_pct(self) -> float:
        return min(100 * (self.model.k.margin * sqrt(self._variance) + abs(self._behind)), 50.0)

    def usable_ah(self) -> float:
        """What can be drawn before the cell reaches forecast.cutoff_v."""
        return clip(self.forecast.usable * self._ah, 0.0, self.percent() / 100 * self.capacity_ah())

    def empty_s(self) -> float:
        """The time until then, or 0 unless the cell is being discharged."""
        return self.forecast.load.seconds(self.usable_ah() / self._ah) / self.forecast.pace

    def agrees(self, pct: float, saved_volts: float, volts: float) -> bool:
        """Whether a charge that was saved at one voltage (0 if unknown) can still be true at another.

        A cell that was still relaxing is now somewhere between its voltage then and its curve.
        """
        model, charge = self.model, pct / 100 - self._charge_shift
        doubt = 0.01 if model.generic else 0.0
        low, high = model.rested_volts(charge - doubt), model.rested_volts(charge + doubt)
        return min(low, saved_volts or low) - _SAME_V <= volts <= max(high, saved_volts) + _SAME_V

    def start(
        self, amps: float, volts: float, celsius: float, pct: "float | None" = None, sigma_pct: float = 0
    ) -> None:
        """Without pct it may be another pack, so what has been learned counts for less.

        With pct and no sigma_pct, the charge is as sure as it was in the lessons.
        """
        for _ in self.starting(amps, volts, celsius, pct, sigma_pct):
            pass

    def starting(
        self, amps: float, volts: float, celsius: float, pct: "float | None", sigma_pct: float
    ) -> "Iterator[None]":
        """As start, but it yields between slices."""
        model, load = self.model, amps / self._ah
        model.warm(celsius)
        if abs(load) < _DEAD_C:
            model.reset(OFFSET, 0.0, model.k.off_sd / 5)
        if pct is None:
            yield from self._doubt_pack()
            model.start(load, volts, abs(load) < _REST_C, None, 0.0)
        elif sigma_pct or not self.recalled:
            model.start(load, volts, abs(load) < _REST_C, pct / 100, max(sigma_pct, 0.1) / 100)
        else:
            model.start(load, volts, abs(load) < _REST_C, pct / 100 - self._charge_shift, 0.0)
        self._load, self._volts, self._celsius = load, volts, celsius
        self._odd_load = self._odd_volts = self._odd_s = self._withheld = self._lost_s = 0.0
        self._unsettled_s = 0.0 if abs(load) < _REST_C else _SETTLE_S
        self._behind = self._slack = 0.0
        self._clear()
        self._weigh()
        self.forecast.load.start(load)
        self.forecast.load.hold(3600.0, 0.0, 1.0, load, load)  # as after a long rest
        self.forecast.usable = -1.0
        self._swapped = False
        yield
        self.forecast.search(model)
        yield
        self.forecast.settle(model, self._gain_shift)

    def _doubt_pack(self) -> "Iterator[None]":
        model = self.model
        if self._as_rated and self.travel >= _TRUSTED_TRAVEL:  # or the curve would forget how it was weighed
            model.impose(GAIN, self._gain(), self._gain_variance)
            model.restrain()
            self._as_rated = 0.0
            yield
        model.forget(model.k.swap_share)
        yield
        most = (model.k.cap_sd * model.x[GAIN]) ** 2 - model.variance(GAIN)
        model.widen(GAIN, clip(most, 0.0, (model.k.swap_sd * model.x[GAIN]) ** 2))

    def _weigh(self) -> None:
        """Most packs hold about what they are said to, and the others are worn by an unknown amount.

        The filter can only assume one wide bell curve for the capacity. So take its evidence, weigh
        the two cases by it, and note how far that moves the capacity and the charge.
        """
        model = self.model
        k, mean, variance = model.k, model.x[GAIN] - 1, model.variance(GAIN)
        best, best_variance = mean, variance
        if self._as_rated:
            evidence, pull = max(1 / variance - 1 / k.cap_sd**2, 0.0), mean / variance
            rated_variance, worn_variance = 1 / (evidence + k.rated_sd**-2), 1 / (evidence + k.worn_sd**-2)
            rated, worn = pull * rated_variance, (pull + k.worn / k.worn_sd**2) * worn_variance
            against = worn * worn / worn_variance - (k.worn / k.worn_sd) ** 2 - rated * pull
            odds = exp(clip(against / 2, -20.0, 20.0)) * sqrt(worn_variance / rated_variance)
            odds *= k.rated_sd / k.worn_sd * (1 / self._as_rated - 1)
            share = odds / (1 + odds)
            best = clip(rated + share * (worn - rated), -0.5, 1.5)
            best_variance = rated_variance + share * (worn_variance - rated_variance)
            best_variance += share * (1 - share) * (worn - rated) ** 2
        tie = model.column(GAIN)[0][CHARGE] / variance
        self._gain_shift, self._gain_variance = best - mean, best_variance
        self._charge_shift = tie * self._gain_shift
        self._variance = max(model.variance(CHARGE) + tie * tie * (best_variance - variance), 1e-8)

    def _clear(self) -> None:
        self._seconds = self._moved = self._top = self._peak = self._sum_load = self._sum_volts = 0.0
        self._readings = 0

    def doubt(self, ah: float) -> None:
        """About this much may have passed uncounted."""
        model = self.model
        variance = model.variance(CHARGE)
        more = max(min((sqrt(variance) + ah / self._ah) ** 2, 0.09) - variance, 0.0)
        model.widen(CHARGE, more)
        self._variance += more

    def coast(self, seconds: float) -> float:
        """A step with no measurement, in which the recent load is taken to go on. Returns that in amperes."""
        amps = self.forecast.load.recent() * self._ah
        self.step(seconds, amps, amps, None, self._celsius)
        self.doubt(-_UNSEEN * amps * seconds / 3600)
        return amps

    def step(self, seconds: float, mean_a: float, amps: float, volts: "float | None", celsius: float) -> None:
        """mean_a is over the whole step. amps and volts are read together at its end, if at all."""
        model, load = self.model, amps / self._ah
        moved = mean_a * seconds / (3600 * self._ah)
        if seconds >= _BLOCK_S:  # readings from before a long step are out of date
            self._sum_load = self._sum_volts = self._readings = 0
        if volts is not None and 0.5 < volts < 5:
            change, rise = abs(load - self._load), volts - self._volts
            # No cell is stiffer than 1 mV for each C, and none moves far unless its current does.
            wild_load = change > 3 and (rise if load > self._load else -rise) < 0.001 * change
            wild = wild_load or abs(rise) > 0.12 + change * (0.15 + 3 * model.x[RESISTANCE] * model.factor)
            if wild:
                steady = abs(volts - self._odd_volts) < 0.05 or self._odd_s >= _WILD_S
                self._odd_s += seconds
                self._odd_volts = volts
                if self._odd_s > _WILD_S and steady:
                    if seconds < _WILD_S and abs(load) < _REST_C and not self._unsettled_s:
                        self._swapped, self._load, self._volts = True, load, volts  # refine starts it anew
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
                self._peak = min(self._peak, load)
        self._celsius += clip(celsius - self._celsius, -seconds, seconds)  # no cell warms faster
        size = abs(load if volts is None else self._load)
        self._top = max(self._top, size)
        self._unsettled_s = _SETTLE_S if size >= _REST_C else max(self._unsettled_s - seconds, 0)
        self._seconds += seconds
        self._moved += moved
        self.forecast.usable = max(self.forecast.usable + moved, 0.0)
        most = _SLEW * seconds
        self._behind -= clip(self._behind - self._slack, -most, most)

    def refine(self) -> "Iterator[None]":
        """Yields between its slices. The figures are not to be read until it has ended."""
        seconds, readings, model, forecast = self._seconds, self._readings, self.model, self.forecast
        if self._swapped:
            yield from self.starting(self._load * self._ah, self._volts, self._celsius, None, 0.0)
            return
        if seconds < _BLOCK_S - 0.1 and not (readings and forecast.load.outdated(self._load)):
            return
        yield
        x = model.x
        before, counted = x[CHARGE] + self._charge_shift, self._moved * self._gain()
        mean = self._moved * 3600 / seconds
        load = self._sum_load / readings if readings else mean
        model.warm(self._celsius)
        back = (readings - 1) / (2 * readings) if readings else 0.0
        step = model.predict(seconds, self._moved, load if readings > 1 else mean, self._top < _DEAD_C, back)
        moved, self._moved = self._moved, 0.0  # now, so that an exception below cannot have it counted twice
        self.travel = min(self.travel + abs(step), 1.0)
        if readings:
            yield
            slopes, error, variance = model.compare(load, self._sum_volts / readings)
            yield
            surprise = yield from model.correcting(slopes, error, variance)
            self._lost_s = self._lost_s + seconds if surprise > _LOST else 0.0
            if self._lost_s >= _LOST_S:
                yield
                if seconds >= _LOST_S and abs(load) < _REST_C:  # charged or swapped while nobody looked
                    yield from self.starting(self._load * self._ah, self._volts, self._celsius, None, 0.0)
                    return
                self._lost_s = 0
                model.reset(CHARGE, x[CHARGE], model.k.blind_sd)
        yield
        x[CHARGE] = clip(x[CHARGE], -0.1, 1.1)
        self._weigh()
        charge = x[CHARGE] + self._charge_shift
        self._behind = clip(self._behind + (charge - before - counted), -1.0, 1.0)
        # No slack keeps the figure from reaching empty or full.
        self._slack = clip(self._behind, -clip(charge, 0.0, _SLACK), clip(1 - charge, 0.0, _SLACK))
        peak = min(self._peak, mean)
        forecast.load.follow(seconds, mean, peak, self._load if readings else mean)
        forecast.load.hold(seconds, max(-moved, 0.0), model.k.peak_span, peak, model.fast)
        self._clear()
        yield
        forecast.search(model)
        yield
        forecast.settle(model, self._gain_shift)
