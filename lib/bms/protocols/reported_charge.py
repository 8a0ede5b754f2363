"""The charge that the vehicle is told, in every protocol. The gauge's own figures are never changed.

An autopilot acts on low charge and on little else. So after a fault in flight, `fault-action` lowers it.
"""

from micropython import const

from bms.shared.store import Store

_ALL_PCT = const(100)
_RETURN_PCT = const(6)  # by default PX4 returns below 7 %, and lands below 5 %


def _runs_on(store: Store) -> bool:
    """Whether the vehicle keeps its power through a fault."""
    return store.output.in_flight or not store.output.can_cut


def _most_pct(store: Store) -> int:
    action = store.values["fault-action"]
    if action == "none" or not (store.faults.latched and _runs_on(store)):
        return _ALL_PCT
    return _RETURN_PCT if action == "return" else 0


def full_ah(store: Store) -> float:
    """What the percentage is a share of."""
    usable_ah = 0.0 if store.values["vehicle"] == "none" else store.values["a-usable-full"]
    return float(usable_ah or store.values["a-full"])


def rated_ah(store: Store) -> float:
    """The capacity that ArduPilot's parameters are written for. With a vehicle, the whole fleet shares it."""
    return float(store.values["a-full" if store.values["vehicle"] == "none" else "a-factory"])


def _lowered_ah(store: Store, capacity_ah: float) -> float:
    most_pct, ah = _most_pct(store), store.shown_ah()
    return ah if most_pct == _ALL_PCT else min(ah, capacity_ah * most_pct / 100)


def charge_ah(store: Store) -> float:
    return _lowered_ah(store, full_ah(store))


def failsafe_ah(store: Store) -> float:
    """The charge, for ArduPilot, whose limits are in mAh. A fault lowers it to the same with every pack."""
    return _lowered_ah(store, rated_ah(store))


def whole_pct(store: Store) -> int:
    return min(store.shown_pct(), _most_pct(store))


def fine_pct(store: Store) -> float:
    """Only once the gauge has started."""
    values = store.values
    pct = store.gauge.soc_pct if values["vehicle"] == "none" else 100 * values["a-usable"] / full_ah(store)
    return float(min(pct or 0, _most_pct(store)))


def hours_left(store: Store) -> float:
    """t-empty, shortened as the charge is. It is 0 unless the pack discharges."""
    ah = store.shown_ah()
    return float(store.values["t-empty"] * charge_ah(store) / ah) if ah > 0 else 0.0


def is_uncounted(store: Store) -> bool:
    """Whether the vehicle draws a charge that nothing counts down.

    The gauge carries a blind flight on at the recent current, but only if it has measured that of the motors.
    """
    if store.has_data() or not _runs_on(store):
        return False
    return not (store.output.has_taken_off() and store.scan.limits and store.sample.has_current)


def is_frozen(store: Store) -> bool:
    """Whether a report would show that charge as it last was. Only silence warns the pilot then."""
    return is_uncounted(store) and _most_pct(store) == _ALL_PCT


def is_live(store: Store) -> bool:
    """For frames that cannot mark the charge as old: whether it is measured, counted down or lowered."""
    return store.has_data() or (_runs_on(store) and not is_frozen(store))


def has_begun(store: Store) -> bool:
    """Before this, a report would show an empty pack. A fault may keep the gauge from starting."""
    known = store.gauge.soc_pct is not None and store.scan.count
    return bool(store.gauge.reports and (known or store.faults.latched))
