"""The state of function: foxBMS's derating ramps, hung on our limits, and what the resistance allows."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.sample import Sample
    from bms.config.limits import Limits

_WHOLE = const(600)
_LIMP = const(100)  # a sixth, to get home on
_RAMP_DC = const(100)


def _ramp(room: int, width: int, floor: int = 0) -> int:
    return floor + (_WHOLE - floor) * min(max(room, 0), width) // width


def available_ma(sample: "Sample", limits: "Limits", permille: int, uohm: int) -> "tuple[int, int]":
    """Out and in, both positive. permille is the state of charge, and uohm the worst cell's resistance."""
    below_mv, above_mv = sample.lowest_mv - limits.under_mv, limits.full_mv - sample.highest_mv
    out = min(_ramp(below_mv, 250), _ramp(permille - 50, 100, _LIMP))
    into = min(_ramp(above_mv, 150), _ramp(950 - permille, 100))
    dc = sample.pack_dc
    if dc is not None:
        cold = _ramp(dc - limits.cold_dc, _RAMP_DC, _LIMP) if dc >= limits.cold_dc else 0
        out = min(out, cold, _ramp(limits.hot_dc - dc, _RAMP_DC))
        into = min(into, _ramp(min(dc - limits.charge_cold_dc, limits.charge_hot_dc - dc), _RAMP_DC))
    # Held for ten seconds, a current takes up to half as much voltage again as at first.
    step = max(uohm * 3 // 20, 1)  # in tens of microohms, which keeps the products within 31 bits
    out_ma = min(limits.out_ma // 10 * out // 60, below_mv * 100_000 // step - sample.current_ma)
    into_ma = min(limits.charge_ma // 10 * into // 60, above_mv * 100_000 // step + sample.current_ma)
    return max(out_ma - 10, 0), max(into_ma - 10, 0)  # the limits have 10 mA of slack
