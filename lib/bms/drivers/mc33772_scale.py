"""Codes of the MC33772B to units and back, for a 0.5 mOhm shunt and 10 kOhm thermistors of beta 3900."""

from array import array
from math import exp

from micropython import const

_VALUE = const(0x7FFF)  # under DATA_RDY
_BETA = const(3900)
_HOTTEST_CODE = const(1333)  # 120 C: below it the thermistor is shorted
_COLDEST_CODE = const(32100)  # just past -40 C: above it the thermistor is open
_FIRST_DC = const(-450)


def channels(cells: int) -> "tuple[int, ...]":
    """The channel of each cell. Cells 1 and 2 stay at the bottom; the rest are pushed up against 6."""
    return (1, 2) + tuple(range(9 - cells, 7))


def channel_mask(cells: int) -> int:
    return 0x03 | 0x3F << 8 - cells & 0x3F


def cell_mv(register: int) -> int:
    return ((register & _VALUE) * 625 + 2048) >> 12


def stack_mv(register: int) -> int:
    return ((register & _VALUE) * 625 + 128) >> 8


def current_ma(isense1: int, isense2: int) -> int:
    counts = (((isense1 & _VALUE) << 4 | isense2 & 0xF) ^ 0x40000) - 0x40000
    return (counts * 6 + 2) // 5


def counter_high(before: int, low: int, after: int) -> int:
    """The high half that belongs to low, should the counter have run on between the three reads."""
    rose = after ^ 0x8000 > before ^ 0x8000
    return after if rose == (low < 0x8000) else before


def mean_ma(samples: int, high: int, low: int) -> int:
    """By long division, so that nothing leaves a small integer."""
    upper, rest = ((high ^ 0x8000) - 0x8000) // samples, ((high ^ 0x8000) - 0x8000) % samples << 16 | low
    counts = (upper << 16) + rest // samples
    return (6 * counts + (12 * (rest % samples) + 5 * samples) // (2 * samples)) // 5


def die_dc(register: int) -> int:
    return ((register & _VALUE) * 32 - 273_100) // 100


def _share(dc: int) -> float:
    """Of the divider's voltage, across the thermistor."""
    ratio = exp(_BETA * (1 / (dc / 10 + 273.15) - 1 / 298.15))
    return ratio / (1 + ratio)


# Twice the code at each degree. A formula would allocate eight floats for each thermistor.
_CODES = array("H", [round(65536 * _share(dc)) for dc in range(_FIRST_DC, 1220, 10)])


def thermistor_dc(register: int) -> "int | None":
    code, codes = register & _VALUE, _CODES
    if not _HOTTEST_CODE <= code <= _COLDEST_CODE:
        return None
    code *= 2
    cold, hot = 0, len(codes) - 1
    while hot - cold > 1:
        middle = cold + hot >> 1
        if codes[middle] >= code:
            cold = middle
        else:
            hot = middle
    span = codes[cold] - codes[hot]
    return _FIRST_DC + 10 * cold + (20 * (codes[cold] - code) + span) // (2 * span)


# Thresholds are rounded inwards: the chip only calls for a closer look, and must not call too late.


def cell_thresholds(under_mv: int, over_mv: int) -> int:
    return min(255, over_mv * 32 // 625) << 8 | min(255, (under_mv * 32 + 624) // 625)


def thermistor_threshold(dc: int, hot: bool) -> int:
    return min(0x3FF, int(1024 * _share(dc)) + hot)


def sleep_current_threshold(ma: int) -> int:
    return ma * 5 // 12


def serial_number(word_10: int, word_11: int, word_12: int) -> int:
    return word_10 << 21 | word_11 << 5 | word_12 & 0x1F
