"""Sensors on the MCU's own converter, each given an object with `read_u16` over 3.3 V."""

from math import log

import micropython
from micropython import const

from bms.safety.guard import NO_SAMPLE, Sensor

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Adc

_FULL_MV = const(3300)
_FULL = const(65535)
_RAIL = const(1000)  # closer than this to either end, an input is clipped or its wire is broken
_MOST_SAMPLES = const(8192)  # keeps the sum within 31 bits
_READS = const(4)


class _Converter:
    """The inputs share one converter, so the guard leaves out a sample that would cut into a task's."""

    def __init__(self) -> None:
        self.busy = False

    def read(self, adc: "Adc") -> int:
        self.busy = True
        try:
            return adc.read_u16()
        finally:
            self.busy = False


_CONVERTER = _Converter()


class CurrentSensor(Sensor):
    """A Hall sensor or a shunt amplifier. Positive is charging."""

    def __init__(self, adc: "Adc") -> None:
        self._adc, self._read = adc, adc.read_u16
        self._zero = self._whole = self._part = self._beyond_ma = self._sum = self._samples = 0
        self.enabled = True

    def configure(self, mv_per_a: float, zero_mv: float, peak_ma: int) -> None:
        self._zero = round(zero_mv * _FULL / _FULL_MV)
        # mA a count, in two parts so that no product leaves 31 bits.
        self._whole, self._part = divmod(round(4096_000 * _FULL_MV / _FULL / mv_per_a), 4096)
        self._beyond_ma = peak_ma + 1000

    @micropython.native
    def _ma(self, counts: int) -> int:
        counts -= self._zero
        return counts * self._whole + (counts * self._part >> 12)

    @micropython.native
    def read_ma(self) -> int:
        """Allocates nothing. A clipped reading may be any current, so it counts as beyond the peak limit."""
        if _CONVERTER.busy or not self.enabled:
            return NO_SAMPLE
        counts = self._read()
        if self._samples < _MOST_SAMPLES:
            self._sum += counts
            self._samples += 1
        ma = self._ma(counts)
        if _RAIL < counts < _FULL - _RAIL:
            return ma
        return max(ma, self._beyond_ma) if ma > 0 else min(ma, -self._beyond_ma)

    def now_ma(self) -> int:
        """For a task."""
        return self._ma(_CONVERTER.read(self._adc))

    def take_mean_ma(self) -> int:
        """Of the readings since it was last taken."""
        _CONVERTER.busy = True  # the guard must not add a sample between these lines
        total, samples = self._sum, self._samples
        self._sum = self._samples = 0
        _CONVERTER.busy = False
        return self._ma((total + samples // 2) // samples) if samples else self.now_ma()

    def is_connected(self) -> bool:
        return _RAIL < _CONVERTER.read(self._adc) < _FULL - _RAIL


def _mean(adc: "Adc") -> int:
    total = 0
    for _ in range(_READS):
        total += _CONVERTER.read(adc)
    return total // _READS


def divided_mv(adc: "Adc", divider_milli: int, likely_mv: int) -> int:
    """The voltage ahead of a divider, or likely_mv if a 12-bit converter could not tell the two apart."""
    full_mv = divider_milli * 33 // 10
    mv = (_mean(adc) >> 4) * (full_mv >> 4) >> 8
    return likely_mv if abs(mv - likely_mv) <= full_mv >> 11 else mv


def thermistor_dc(adc: "Adc") -> "int | None":
    """10 kOhm with a B of 3900 K to ground, under 10 kOhm. None if it is open or shorted."""
    counts = _mean(adc)
    if not _RAIL // 2 < counts < _FULL - _RAIL // 2:
        return None
    return round(10 / (1 / 298.15 + log(counts / (_FULL - counts)) / 3900) - 2731.5)
