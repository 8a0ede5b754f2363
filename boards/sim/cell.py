"""One cell: an OCV curve, a series resistance and one relaxation."""

from math import exp

from bms.base.chemistry import Chemistry
from bms.base.curve import Curve
from bms.gauge import tables

_SERIES_OHM_AH = 0.003 * 4.6  # resistance falls as capacity grows
_RELAXING_OHM_AH = 0.002 * 4.6
_RELAXING_S = 30
_ACTIVATION_K = 3000  # of the Arrhenius law: 2.5 times the resistance at 0 C, 6 times at -20 C
_CYCLES_TO_DOUBLE = 500
_LIHV_AT_LIPO_FULL = 0.86  # LiPo's curve, carried on at its last slope of 9 mV a per cent up to 4.35 V


def curve_of(chemistry: Chemistry) -> Curve:
    """The chemistry's table, full at its charge voltage at most, and carried on steeply past both ends."""
    full_mv = round(chemistry.preset[0] * 1000)
    # NXP's table for NMC fits no make that has been recorded: it lies up to 32 points from their mean.
    table = tables.chosen("nmc", "")[0] if chemistry.name == "nmc" else chemistry.curve
    points = [(table.mv[at], table.pct[at]) for at in range(len(table.mv) - 1) if table.mv[at] < full_mv]
    top_mv = min(table.mv[-1], full_mv)
    points = [(0, -5), (table.mv[0] * 3 // 4, -2)] + points + [(top_mv, 100), (top_mv + 900, 120)]
    return Curve(tuple(point[0] for point in points), tuple(point[1] for point in points))


def lihv_curve(lipo: Curve) -> Curve:
    """A LiHV cell is a LiPo that bears being charged further. lipo is as curve_of gives it."""
    pct = tuple(each * _LIHV_AT_LIPO_FULL for each in lipo.pct[:-1])
    return Curve(tuple(lipo.mv[:-1]) + (4350, 5250), pct + (100, 120))


def cold_factor(celsius: float) -> float:
    """The factor on the resistance at 25 C.

    Current steps in Phillip Kollmeyer's recordings give an activation temperature of about 2600 K for a
    Panasonic 18650PF, and 3100 to 5000 K for a Turnigy LiPo.
    """
    return exp(_ACTIVATION_K * (1 / (celsius + 273.15) - 1 / 298.15))


class Cell:
    series_ohm: float

    def __init__(self, curve: Curve, capacity_ah: float, soc_pct: float, age_cycles: float = 0) -> None:
        self._curve = curve
        self._pct_per_as = 100 / 3600 / capacity_ah
        self._capacity_ah = capacity_ah
        self._age_factor = 1 + age_cycles / _CYCLES_TO_DOUBLE
        self._relaxing_v = 0.0
        self.scale_resistance(1)
        self.soc_pct = soc_pct
        self.inner_v = curve.millivolts(soc_pct) / 1000  # behind the series resistance
        self.forced_v: float | None = None

    def scale_resistance(self, factor: float) -> None:
        self.series_ohm = _SERIES_OHM_AH / self._capacity_ah * self._age_factor * factor
        self._relaxing_ohm = _RELAXING_OHM_AH / self._capacity_ah * self._age_factor * factor

    def flow(self, amps: float, seconds: float) -> None:
        if not amps and not self._relaxing_v:
            return
        self.soc_pct += amps * seconds * self._pct_per_as
        settled_v = amps * self._relaxing_ohm
        self._relaxing_v = settled_v + (self._relaxing_v - settled_v) * exp(-seconds / _RELAXING_S)
        if not amps and abs(self._relaxing_v) < 1e-6:
            self._relaxing_v = 0.0
        self.inner_v = self._curve.millivolts(self.soc_pct) / 1000 + self._relaxing_v

    def volts(self, amps: float) -> float:
        return max(0.0, self.inner_v + amps * self.series_ohm) if self.forced_v is None else self.forced_v
