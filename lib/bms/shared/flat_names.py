"""The store's flat names of version 0.1.0, on top of its blocks. It is loaded only if a program uses one."""

from micropython import const

from bms.base.heap_reserve import load
from bms.shared import data_quality, mailbox

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.shared.store import Store

_FIELDS = {
    "scans": ("scan", "count"),
    "serial_number": ("scan", "serial_number"),
    "uncounted_ma_ms": ("scan", "flowed_ma_ms"),
    "peak_out_ma": ("scan", "peak_out_ma"),
    "output_on": ("output", "on"),
    "in_flight": ("output", "in_flight"),
    "peak_ma": ("output", "peak_ma"),
    "peak_charging": ("output", "peak_charging"),
    "emergency": ("loop", "emergency"),
    "restarts": ("loop", "restarts"),
    "state": ("machine", "state"),
    "resume": ("machine", "resume"),
    "output_live_at_start": ("machine", "live_at_start"),
    "charge": ("charging", "state"),
    "bleed": ("balancing", "bleeding"),
    "soc_pct": ("gauge", "soc_pct"),
    "capacity_known": ("gauge", "capacity_known"),
    "gauge_memory": ("gauge", "memory"),
    "cells_uohm": ("gauge", "cells_uohm"),
    "reports": ("gauge", "reports"),
    "closing": ("switch", "closing"),
    "contactors": ("switch", "feedback"),
    "interlock_closed": ("switch", "interlock_closed"),
    "switch_causes": ("switch", "causes"),
    "line_request": ("heard", "request"),
    "request_timeout": ("heard", "timeout"),
    "phase": ("lines", "phase"),
    "line": ("lines", "line"),
    "interlock_driven": ("lines", "interlock_driven"),
    "request_causes": ("lines", "causes"),
    "request": ("mailbox", "command"),
}
_REQUESTS = {
    "stop_wanted": mailbox.STOP,
    "shunt_test_wanted": mailbox.TEST_SHUNT,
    "save_wanted": mailbox.SAVE,
    "save_at_rest": mailbox.SAVE_AT_REST,
    "measuring": mailbox.FEED_WATCHDOG,
    "request_watched": mailbox.TRUST_CAN,
    "rested": mailbox.READ_CELLS,
    "charge_given": mailbox.TAKE_CHARGE,
}
# Each flag is a case of the latest scan's outcome. The second value is the case when the flag is cleared.
_OUTCOMES = {
    "stale": (data_quality.STALE, data_quality.FRESH),
    "slow": (data_quality.UNGUARDED, data_quality.FRESH),
    "current_alone": (data_quality.CURRENT_ONLY, data_quality.NONE),
}


def read(store: "Store", name: str) -> object:
    if name == "lock":
        return None
    # In version 0.1.0, a store made these two by itself. Now the application hands them to it.
    if name == "output":
        store.output = load("bms.safety.output").OutputState()
        return store.output
    if name == "protection":
        store.protection = load("bms.safety.protection").Protection()
        return store.protection
    if name == "scanned_with":
        return store.scan.limits if store.has_data() else None
    if name == "contactors":
        return store.closed_contactors()
    if name == "capacity_known":
        return store.knows_capacity()
    if name in _FIELDS:
        return getattr(getattr(store, _FIELDS[name][0]), _FIELDS[name][1])
    if name in _REQUESTS:
        return store.mailbox.holds(_REQUESTS[name])
    if name in _OUTCOMES:
        return store.scan.outcome == _OUTCOMES[name][0]
    raise AttributeError(name)


def write(store: "Store", name: str, value: object) -> bool:
    """False if it is no such name."""
    scan = store.scan
    if name == "scanned_with":
        setattr(scan, "limits", value)  # noqa: B010 (the value has no type here)
        if (value is None) != (scan.outcome <= data_quality.CURRENT_ONLY):
            scan.outcome = data_quality.NONE if value is None else data_quality.FRESH
    elif name in _FIELDS:
        setattr(getattr(store, _FIELDS[name][0]), _FIELDS[name][1], value)
        if name == "capacity_known":
            store.mailbox.take(mailbox.TAKE_CAPACITY)
        elif name == "bleed":
            setattr(store.balancing, "wanted", value)  # noqa: B010
    elif name in _REQUESTS:
        store.mailbox.put(_REQUESTS[name], bool(value))
    elif name in _OUTCOMES:
        case, cleared = _OUTCOMES[name]
        if value and (scan.outcome <= data_quality.CURRENT_ONLY) == (case == data_quality.CURRENT_ONLY):
            scan.outcome = case
        elif not value and scan.outcome == case:
            scan.outcome = cleared
    else:
        return False
    return True
