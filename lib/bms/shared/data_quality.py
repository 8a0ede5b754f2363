"""How good the store's sample is: the cases of `Store.data`, worst first."""

from micropython import const

NONE = const(0)  # no scan yet, or none for so long that it is a fault
CURRENT_ONLY = const(1)  # the same, but the current comes from a sensor of its own
STALE = const(2)  # the latest attempt brought nothing, which is not a fault yet
OUTDATED = const(3)  # the settings have changed since the scan
UNGUARDED = const(4)  # good, but the guard is resting, so the output must not go on
FRESH = const(5)
