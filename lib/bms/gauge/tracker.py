"""The gauge of one cell: counts, screens the readings, feeds the model, and gives figures that are smooth."""

from math import exp, log, sqrt

from micropython import const

from bms.gauge import lessons
from bms.gauge.anchors import Anchors
from bms.gauge.block import Block
from bms.gauge.capacity import CapacityPrior
from bms.gauge.cell_model import CHARGE, DETAIL, GAIN, RECENT, RESISTANCE, REST_C, CellModel
from bms.gauge.checkpoint import Checkpoint
from bms.gauge.ekf import clip
from bms.gauge.forecast import Forecast
from bms.gauge.screen import Screen

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

TRUSTED_TRAVEL = 0.4  # the charge that must flow before the capacity is given
_BLOCK_S = const(10)  # the filter sees means over this long
_LEAST_BLOCK = 0.004  # the least charge of one that ends early
_UNWATCHED_S = const(120)  # in a step this long, the pack may have been charged or swapped
_LOST = const(16)  # four standard deviations
_DEAD_C = 0.001  # a sensor that reads less has no offset
_SAME_V = 0.012
_UNKNOWN = 0.6  # a charge that nothing is known of, and the most that it is doubted
_UNKNOWN_SD = 0.3
_SWAP_SHARE = 0.02  # the share of what has been learned that is doubted when the pack may be another
_UNSEEN = 0.3  # how far a load that is not measured may be from the recent one, as a share
_SLEW = 0.002  # of the capacity in a second, or
_SLEW_COUNTS = const(4)  # this many times the count, if that is faster
_SLACK = 0.003  # a smaller correction is not shown, so that the figure does not wander
_RISE = 0.03  # on discharge, a smaller correction upward only slows the figure's fall


class Tracker:
    """Call start, then step for each reading, and after each step run refine to its end."""

    def __init__(self, model: CellModel, capacity_ah: float, memory: "list | None" = None) -> None:
        """memory is what an earlier one's `memory` gave. recall.py takes what its `lessons` gave."""
        self.model = model
        self.forecast = Forecast()
        self.anchors = Anchors(model.curve.mv[-1] / 1000)
        self.prior = CapacityPrior(model)
        self.travel = 0.0  # charge that has passed, in capacities, up to 1
        self.top = 1.0  # the charge of this pack after a finished charge
        self.recalled = False  # whether it has been given lessons
        if memory:
            capacity_ah, gain_sd, ohm, self.travel = memory[:4]
            model.reset(GAIN, 1.0, clip(gain_sd, 0.001, 0.5))
            model.reset(RESISTANCE, log(clip(ohm * capacity_ah, 0.002, 1.0)), model.k.resistance_sd / 2)
            self.prior.left, self.anchors.least_gain = 0.0, 1 - 2 * gain_sd
        self.prior.weigh(model, 0.0)
        self._ah = capacity_ah
        self._screen, self._block, self._checkpoint = Screen(), Block(), Checkpoint()
        self._load = self._volts = self._celsius = 0.0  # the last reading
        self._behind = self._slack = 0.0  # how far the figure is behind the model, and may stay

    def resume(self, capacity_ah: float, as_rated: float) -> None:
        """Goes on from lessons that have been put into the model. as_rated is the prior's `left`."""
        self._ah, self.prior.left, self.recalled = capacity_ah, as_rated, True

    def memory(self) -> list:
        """Capacity, its relative standard deviation, resistance at 25 C, and travel."""
        x, sd = self.model.x, sqrt(self.model.variance(GAIN))
        return [self.capacity_ah(), min(sd / x[GAIN], 1.0), exp(x[RESISTANCE]) / self._ah, self.travel]

    def lessons(self) -> "list[str]":
        """All else that has been learned: the pack's curve, its polarisation, and its usual load."""
        prior = self.prior
        more = prior.precision, prior.pull, self.anchors.least_gain, self.top
        return lessons.written(self.model, self.forecast.load, self._ah, prior.left, more)

    def capacity_ah(self) -> float:
        """The configured one at first, which gives way to the estimate as charge passes."""
        trust = min(self.travel / TRUSTED_TRAVEL, 1.0) if self.prior.left else 1.0
        return self._ah / (1 + trust * (self.model.x[GAIN] - 1))

    def is_collapsing(self) -> bool:
        """Whether the capacity may rest on a sag that the cell has had no time to come back from."""
        return self._checkpoint.sagging and self._screen.is_unsettled()

    def ohm(self) -> float:
        """At the present temperature."""
        return self.model.resistance() / self._ah

    def percent(self) -> float:
        x = self.model.x
        return 100 * clip(x[CHARGE] + self._block.moved * x[GAIN] - self._behind, 0.0, 1.0)

    def sigma_pct(self) -> float:
        return min(100 * (sqrt(self.model.variance(CHARGE)) + abs(self._behind)), 50.0)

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
        model, doubt = self.model, 0.01 if self.model.generic else 0.0
        low, high = model.rested_volts(pct / 100 - doubt), model.rested_volts(pct / 100 + doubt)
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
        yield from self._begin(amps, volts, celsius, pct, sigma_pct)
        self._checkpoint.copy(self.model, volts, amps / self._ah, self.anchors.resistance(self.model))

    def _begin(
        self, amps: float, volts: float, celsius: float, pct: "float | None", sigma_pct: float
    ) -> "Iterator[None]":
        model, load = self.model, amps / self._ah
        model.warm(celsius)
        model.begin(load)
        if pct is None:
            model.forget(_SWAP_SHARE)
            model.reset(CHARGE, _UNKNOWN, model.k.start_sd)
            model.reset(DETAIL, 0.0, 1.0)
            yield
            measured = model.measurement(volts, load, load, load, 0.0)
            yield
            model.observe(*measured)
            model.x[CHARGE] = clip(model.x[CHARGE], 0.0, 1.0)
            model.fade(CHARGE, _UNKNOWN_SD / sqrt(model.variance(CHARGE)), 0.0)
        elif sigma_pct or not self.recalled:
            model.reset(CHARGE, pct / 100, max(sigma_pct, 0.1) / 100)
        else:
            model.x[CHARGE] = pct / 100
        self._load, self._volts, self._celsius = load, volts, celsius
        self._behind = self._slack = self.forecast.residual = 0.0
        self._block.begin(load, volts)
        self.anchors.begin(model.x[CHARGE], model.variance(CHARGE))
        yield
        self.forecast.load.start(load)
        self.forecast.search(model)
        self.forecast.settle(model)
        self.forecast.limit(model, load, volts, False)
        self._screen.begin(load, volts)  # last, so that a new start that raises is repeated

    def doubt(self, ah: float) -> None:
        """About this much may have passed uncounted."""
        variance = self.model.variance(CHARGE)
        sd = min(sqrt(variance) + ah / self._ah, _UNKNOWN_SD)
        self.model.widen(CHARGE, max(sd * sd - variance, 0.0))
        self.anchors.doubt(ah / self._ah)

    def coast(self, seconds: float) -> float:
        """A step with no measurement, in which the recent load is taken to go on. Returns that in amperes."""
        amps = self.forecast.load.recent() * self._ah
        self.step(seconds, amps, amps, None, self._celsius)
        self.doubt(-_UNSEEN * amps * seconds / 3600)
        return amps

    def step(self, seconds: float, mean_a: float, amps: float, volts: "float | None", celsius: float) -> None:
        """mean_a is over the whole step. amps and volts are read together at its end, if at all."""
        model, screen, block, forecast = self.model, self._screen, self._block, self.forecast
        load, moved, read = amps / self._ah, mean_a * seconds / (3600 * self._ah), False
        if volts is not None and 0.5 < volts < 5:
            self._load, self._volts, read = load, volts, True
            moved = screen.check(model, seconds, moved, load, volts)
        if seconds >= _BLOCK_S:  # readings from before a long step are out of date
            block.drop_readings()
        model.polarise(seconds, moved * 3600 / seconds)
        block.count(seconds, moved, load)
        forecast.count(seconds, moved)
        if read and not screen.is_glitch():
            forecast.limit(model, load, self._volts, screen.doubted_s > 0)
            if not screen.doubted_s:
                block.add(model, load, self._volts)
        self._celsius += clip(celsius - self._celsius, -seconds, seconds)  # no cell warms faster
        self._catch_up(seconds, moved)

    def _catch_up(self, seconds: float, moved: float) -> None:
        """Moves the figure toward the model's. What it is too high by has gone when nothing is usable."""
        down = up = max(_SLEW * seconds, _SLEW_COUNTS * abs(moved))
        too_high, usable = max(-self._behind, 0.0), self.forecast.usable
        if too_high > usable:
            down += too_high * seconds / (seconds + _BLOCK_S)
        if moved < 0:
            down += too_high * moved / (moved - usable - _SLACK)
            if self._behind < _RISE:
                up = -moved * self.model.x[GAIN]
        self._behind -= clip(self._behind - self._slack, -down, up)

    def refine(self) -> "Iterator[None]":
        """Yields between its slices. The figures are not to be read until it has ended."""
        model, block, screen, load = self.model, self._block, self._screen, self.forecast.load
        if screen.is_lasting(self._volts):
            yield from self._believe_jump()
        seconds, x = block.seconds, model.x
        # A block ends early at a take-off, and when it has drawn a good part of what was usable.
        urgent = load.outdated(screen.load) or block.moved < -max(self.forecast.usable / 4, _LEAST_BLOCK)
        if seconds < _BLOCK_S - 0.1 and not (block.readings and urgent):
            return
        yield
        moved = block.moved
        before, counted, mean = x[CHARGE], moved * x[GAIN], moved * 3600 / seconds
        model.warm(self._celsius)
        travel = abs(model.advance(seconds, moved, block.largest < _DEAD_C))
        block.moved = 0.0  # now, so that an exception below cannot have it counted twice
        self.travel = min(self.travel + travel, 1.0)
        yield
        self._checkpoint.count(moved)
        self.anchors.count(model, moved)
        if block.readings:
            steady = model.steady_load(block.load, block.fast)
            self._undo_sag(block.volts, steady)
            since = (moved - block.moved_before) * x[GAIN]
            block.give_steps(model)
            yield
            measured = model.measurement(block.volts, block.load, block.fast, block.slow, since)
            if seconds >= _UNWATCHED_S and model.surprise(*measured) > _LOST:
                yield from self.starting(self._load * self._ah, self._volts, self._celsius, None, 0.0)
                return
            yield
            measured = model.projected(*measured)
            yield
            model.take_in(*measured)
            yield
            self.prior.weigh(model, self.prior.left if self.anchors.measured else travel)
            yield
            self.anchors.hold_capacity(model, not self.prior.left)
            self.anchors.hold_full(model, seconds, block.volts, mean * x[GAIN])
            if max(steady, mean) < -REST_C:
                self.anchors.hold_empty(model, block.volts, steady, travel, since)
            residual = block.volts - model.loaded_volts(x[CHARGE] - since, block.load, block.fast, block.slow)
            self.forecast.residual += (residual - self.forecast.residual) * min(travel / RECENT, 1.0)
            if not self._checkpoint.sagging:
                self._checkpoint.copy(model, block.volts, steady, self.anchors.resistance(model))
        yield
        charge = x[CHARGE] = clip(x[CHARGE], 0.0, 1.0)
        self._behind = clip(self._behind + (charge - before - counted), -1.0, 1.0)
        # No slack keeps the figure from reaching empty or full.
        self._slack = clip(self._behind, -min(charge, _SLACK), min(1 - charge, _SLACK))
        load.follow(seconds, mean, block.peak, screen.load if block.readings else mean)
        load.expect(seconds, mean, block.peak, exp(min(moved, 0.0) / model.k.peak_span))
        block.clear()
        self.forecast.search(model)

    def _undo_sag(self, volts: float, load: float) -> bool:
        undone = self._checkpoint.undoes(self.model, volts, load)
        if undone:
            self.prior.left = self.forecast.residual = 0.0
            self.anchors.forget_sag(self.model)
        return undone

    def _believe_jump(self) -> "Iterator[None]":
        """A voltage that has jumped and stayed is that of another pack, or under load of a bad contact."""
        model, amps, volts = self.model, self._load * self._ah, self._volts
        fell, loaded = volts < self._screen.volts, abs(self._load) >= REST_C
        if self._undo_sag(volts, self._load):
            sd = sqrt(model.variance(CHARGE))
            yield from self._begin(amps, volts, self._celsius, 100 * model.x[CHARGE], 100 * sd)
            return
        if loaded:
            model.widen(RESISTANCE, (2 * model.k.resistance_sd) ** 2)
        if loaded and fell:
            yield from self._begin(amps, volts, self._celsius, self.percent(), self.sigma_pct())
        else:
            yield from self._begin(amps, volts, self._celsius, None, 0.0)
