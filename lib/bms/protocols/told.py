"""The charge that the vehicle is told, in every protocol. The gauge's own figures are never changed.

An autopilot acts on low charge and on little else. So after a fault in flight, `fault-action` lowers it.
"""

from micropython import const

from bms.store import Store

_ALL_PCT = const(100)
_RETURN_PCT = const(6)  # by default PX4 returns below 7 %, and lands below 5 %


def _most_pct(store: Store) -> int:
    action = store.values["fault-action"]
    if action == "none" or not (store.faults.latched and store.output.in_flight):
        return _ALL_PCT
    return _RETURN_PCT if action == "return" else 0


def charge_ah(store: Store) -> float:
    most_pct, ah = _most_pct(store), store.shown_ah()
    return ah if most_pct == _ALL_PCT else min(ah, float(store.values["a-full"] * most_pct / 100))


def whole_pct(store: Store) -> int:
    return min(store.shown_pct(), _most_pct(store))


def fine_pct(store: Store) -> float:
    return float(100 * charge_ah(store) / store.values["a-full"])


def hours_left(store: Store) -> float:
    """t-empty, shortened as the charge is. It is 0 unless the pack discharges."""
    ah = store.shown_ah()
    return float(store.values["t-empty"] * charge_ah(store) / ah) if ah > 0 else 0.0


def is_frozen(store: Store) -> bool:
    """Whether the vehicle flies on a charge that nothing counts down. Only silence warns its pilot then.

    The gauge carries a blind flight on at the recent current, but only if it has measured one.
    """
    if store.has_data() or not store.output.in_flight or _most_pct(store) < _ALL_PCT:
        return False
    return not (store.scan.limits and store.sample.has_current)


def has_begun(store: Store) -> bool:
    """Before this, a report would show an empty pack. A fault may keep the gauge from starting."""
    known = store.gauge.soc_pct is not None and store.scan.count
    return bool(store.gauge.reports and (known or store.faults.latched))
