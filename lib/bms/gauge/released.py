"""The gauge's inner names of version 0.1.0, on top of today's gauge. The firmware does not use them.

Its modules kalman, layered, load, model, phosphate, sodium and tuning are all this one.
"""

from array import array
from math import exp

from micropython import const

from bms.base.curve import Curve, interpolate
from bms.gauge import cell_model, ekf
from bms.gauge.constants import Plateau, Sloping
from bms.gauge.load_profile import LoadProfile

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator, Sequence

CHARGE = cell_model.CHARGE
GAIN = cell_model.GAIN
OFFSET = cell_model.OFFSET
RESISTANCE = cell_model.RESISTANCE
STATES = cell_model.STATES
KNOTS = cell_model.KNOTS
clip = ekf.clip
triangle = ekf.triangle


class Layered(Sloping):
    """The constants that were taken out. They can be read and set, and have no effect."""

    r0 = 0.045
    r0_sd = 0.055
    r_walk = 0.045
    ohmic = 0.72
    warm = 0.035
    warm_sd = 0.5
    bend = 0.17
    fast_sd = 0.32
    slow_sd = 0.25
    lag_s = 150.0
    knee = 0.14
    knee_rise = 0.35
    knee_sd = 0.6
    share_span = 5.0
    cold_sag = 0.017
    noise_slow = 0.82
    knee_doubt = 2.7
    top_doubt = 5.4
    noise_knee = 0.8
    noise_lag = 1.3
    table_v = 0.0042
    table_cold = 2.0
    table_z = 0.004
    table_span = 0.2
    table_depth = 0.014
    shift_span = 0.5
    shift_life = 50.0
    generic_v = 0.0062
    generic_detail = 0.006
    generic_z = 0.01
    generic_spread = 0.82
    reach = 0.02
    curved = 1.6
    leap = 0.3
    near_empty = 0.2
    margin = 1.15
    cap_sd = 0.11
    least_gain = 0.9
    worn = 0.115
    worn_sd = 0.1
    swap_share = 0.05
    swap_sd = 0.08
    cap_walk = 0.017
    off_sd = 0.0051
    count_walk = 0.004
    blind_load = 0.72
    blind_v = 2.1
    blind_s = 66.0
    blind_pull = 1.1
    blind_r = 0.025
    blind_sd = 0.27
    peak_share = 1.2
    lasting_share = 0.84
    miss_share = 0.5
    miss_span = 0.3
    most_caution = 0.038
    cold_caution = 0.04


class Phosphate(Plateau, Layered):
    pass


class Sodium(Layered):
    pass


BY_TYPE = (Layered, Phosphate, Phosphate, Layered, Sodium, Layered)  # indexed by battery-type


class Filter(ekf.KalmanFilter):
    def link(self, state: int, lower: int, covariance: float) -> None:
        self.add_covariance(state, lower, covariance)

    def tie(self, slopes: "Sequence[float]") -> "tuple[list[float], float]":
        return self.project(slopes)

    def update(self, ties: "list[float]", error: float, variance: float, kept: float) -> None:
        self.innovate(ties, error, variance, kept)


class Model(cell_model.CellModel, Filter):
    stage = 0
    anchor_variance = 1.0
    miss = 0.0

    def __init__(
        self,
        tuning: "type[Sloping]",
        curve: Curve,
        generic: bool,
        spread: "Sequence[float] | None" = None,
        room: "array | None" = None,
    ) -> None:
        super().__init__(tuning, curve, (spread or [0.03] * 7) if generic else None, room)
        self._back = 0.0

    @property
    def p(self) -> "list[list[float]]":
        return [self.column(state)[0] for state in range(STATES)]

    @property
    def lagging(self) -> float:
        return self.slow

    @property
    def factor(self) -> float:
        return self._arrhenius

    @property
    def cold(self) -> float:
        return (self._lag - self.k.lag) / self.k.lag_cold

    def start(self, load: float, volts: float, resting: bool, charge: "float | None", sd: float) -> None:
        self.begin(0.0 if resting else load)
        if charge is None:
            self.reset(CHARGE, 0.6, 0.3)
            self.observe(*self.measurement(volts, load, self.fast, self.slow, 0.0))
        elif sd:
            self.reset(CHARGE, charge, sd)
        else:
            self.x[CHARGE] = charge

    def place(self, charge: float) -> float:
        return interpolate(self.charges, KNOTS, charge)

    def predict(self, seconds: float, moved: float, load: float, dead: bool, back: float) -> float:
        self.polarise(seconds, load)
        step = self.advance(seconds, moved, dead)
        self._back = back * step
        return step

    def bent(self, load: float) -> float:
        return load * self.factor

    def felt(self, load: float, fast: float, slow: float) -> float:
        return self.overpotential(load, fast, slow) / self.drop(0.0)

    def lag(self, lagging: float) -> float:
        return -self.held_back(0.0, lagging)

    def surface(self, charge: float, lag: float) -> float:
        return charge + lag * (1 - clip(charge, 0.0, 1.0)) ** 2

    def drop(self, charge: float) -> float:
        return exp(self.x[RESISTANCE])

    def bias(self) -> float:
        return self.x[cell_model.RELAXATION]

    def linearise(
        self, charge: float, place: float, slope: float, load: float, fast: float, slow: float, lag: float
    ) -> "list[float]":
        volts = self.curve.millivolts(100 * place) / 1000 + self.overpotential(load, fast, slow)
        jacobian = self.measurement(volts, load, fast, slow, self.x[CHARGE] - charge)[0]
        return [slope * each for each in jacobian]

    def compare(self, load: float, volts: float) -> "tuple[list[float], float, float]":
        return self.measurement(volts, load, self.fast, self.slow, self._back)

    def correct(self, slopes: "Sequence[float]", error: float, variance: float) -> float:
        return self.observe(list(slopes), error, variance)

    def correcting(
        self, slopes: "Sequence[float]", error: float, variance: float
    ) -> "Generator[None, None, float]":
        yield
        return self.observe(list(slopes), error, variance)


class Load(LoadProfile):
    lasting = 0.0

    def hold(self, seconds: float, drawn: float, span: float, peak: float, polarising: float) -> None:
        self.expect(seconds, self.mean, peak, exp(-drawn / span))
