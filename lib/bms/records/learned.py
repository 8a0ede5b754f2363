"""Checks the learned values that were saved, and puts them into a store."""

from micropython import const

from bms.base.errors import Refused
from bms.shared import mailbox
from bms.shared.store import Store

UNLOADED = const(True)  # by firmware/launch.py, after the start

# The range of each value in the gauge's saved list. A new value goes at the end. An older file then gives
# the gauge a shorter list, and of a newer file's list the numbers that have no range here are left out.
_GAUGE_RANGES = ((0, 1000), (0, 50), (0.0001, 2000), (0, 1), (1e-7, 10_000), (0, 1))
_GAUGE_FEWEST = const(6)  # as the first release saved


def _plausible(learned: dict, counters: "list[str]") -> "dict | None":
    from bms.config.settings import checked, lookup

    try:
        for name in counters:
            if name in learned:
                learned[name] = checked(lookup(name), learned[name])
        sound = 0.001 <= learned["a-full"] <= 1000 and "a-factory" in learned and "known" in learned
        sound = sound and isinstance(learned["mv"], int) and 0 <= learned["mv"] <= 0xFFFF
        return learned if sound and (learned["soc"] is None or 0 <= learned["soc"] <= 100) else None
    except (KeyError, TypeError, Refused):
        return None


def _gauge_memory(saved: object) -> list:
    """Empty for a file that has none, or none that makes sense."""
    if not isinstance(saved, list) or len(saved) < _GAUGE_FEWEST:
        return []
    numbers = saved[: len(_GAUGE_RANGES)]
    for at, value in enumerate(numbers):
        if not (isinstance(value, (int, float)) and _GAUGE_RANGES[at][0] <= value <= _GAUGE_RANGES[at][1]):
            return []
    return numbers + [text for text in saved if isinstance(text, str)]  # the gauge checks its lessons itself


def restore(store: Store, learned: dict, counters: "list[str]") -> "tuple[float, int] | None":
    """Returns the state of charge and the lowest cell's millivolts, as they were saved."""
    store.values["a-full"] = store["a-factory"]
    store.mailbox.take(mailbox.TAKE_CAPACITY)
    store.gauge.restore(False, [])
    saved = _plausible(learned, counters)
    if saved is None:
        return None
    if "n-cycles" not in saved:  # the first release counted only charges
        saved["n-cycles"] = float(saved.get("n-charges-full", 0))
    for name in counters:
        store.values[name] = saved.get(name, store[name])
    if saved["a-factory"] != store["a-factory"]:  # learned under settings that were never saved
        return None
    store.values["a-full"] = saved["a-full"]
    store.gauge.restore(saved["known"], _gauge_memory(saved.get("gauge")))
    return None if saved["soc"] is None else (saved["soc"], saved["mv"])
