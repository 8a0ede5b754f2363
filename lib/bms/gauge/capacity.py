"""What a pack is likely to hold, before it has been measured.

Most packs hold about their rating, many are worn, and a few have been given the wrong one. A Kalman filter
knows only one bell curve. So this takes the filter's evidence about the gain, weighs those cases by it, and
gives the filter their mean and variance. That is expectation propagation, with one site.
"""

from math import exp, sqrt

from micropython import const

from bms.gauge.cell_model import GAIN, CellModel
from bms.gauge.ekf import clip

# The mean and the standard deviation of the gain less 1, for a pack that is worn, smaller or larger.
_WORN = (0.13, 0.07)
_SMALLER = (0.55, 0.3)
_LARGER = (-0.5, 0.05)
_TRAVEL = const(2)  # when this many capacities have flowed, the evidence stands by itself


class CapacityPrior:
    def __init__(self, model: CellModel) -> None:
        self.left = float(_TRAVEL)  # the travel until it ends
        # The bell curve that stands for the cases in the filter: 1 / variance, and mean / variance.
        self.precision, self.pull = 1 / model.variance(GAIN), 0.0

    def weigh(self, model: CellModel, travel: float) -> None:
        self.left = max(self.left - travel, 0.0)
        if not self.left:
            return
        k, variance = model.k, model.variance(GAIN)
        precision = max(1 / variance - self.precision, 0.0)  # these two are the evidence alone
        pull = (model.x[GAIN] - 1) / variance - self.pull
        rated_fit = pull * pull / (precision + k.rated_sd**-2)
        total = first = second = 0.0
        for odds, (mean, sd) in (
            (1.0, (0.0, k.rated_sd)),
            (k.worn_odds, _WORN),
            (k.smaller_odds, _SMALLER),
            (k.larger_odds, _LARGER),
        ):
            variance = 1 / (precision + sd**-2)
            best = variance * (pull + mean / sd**2)
            if best * mean < 0:  # a smaller pack must not explain a voltage that stays high, nor the reverse
                best = 0.0
            fit = best * best / variance - (mean / sd) ** 2
            weight = odds * sqrt(variance) / sd * exp(clip((fit - rated_fit) / 2, -60.0, 60.0))
            total += weight
            first += weight * best
            second += weight * (variance + best * best)
        mean = first / total
        variance = max(second / total - mean * mean, 1e-6)
        model.impose(GAIN, 1 + mean, variance)
        model.restrain()
        self.precision, self.pull = 1 / variance - precision, mean / variance - pull
