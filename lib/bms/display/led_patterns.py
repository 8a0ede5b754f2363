"""What the LED shows: a sequence of (colour, ms) for each state."""

from micropython import const

from bms.control import charging, states
from bms.shared.store import Store

_OFF = const(0)
_RED = const(1)
_GREEN = const(2)
_BLUE = const(4)
_WHITE = const(7)
_STEADY = tuple(((colour, 1000),) for colour in range(8))
_RED_BLINKING = ((_RED, 1000), (_OFF, 1000))
_BLUE_BLINKING = ((_BLUE, 1000), (_OFF, 1000))
_RED_AND_BLUE = ((_RED, 1000), (_BLUE, 1000))
_GAUGE = tuple(((_GREEN, 500), (_OFF, 500)) * n + ((_OFF, 1000 * (6 - n)),) for n in (1, 2, 3, 4))


def pattern(store: Store) -> "tuple[tuple[int, int], ...]":
    """The same object comes back for as long as the pattern is the same."""
    state = store.machine.state
    if state == states.SLEEP:
        return _STEADY[_OFF]
    if state == states.NORMAL:
        return _GAUGE[min(max(store.values["s-charge"] // 20 - 1, 0), 3)]
    if state == states.SELF_TEST:
        return _RED_AND_BLUE if store.machine.live_at_start else _STEADY[_RED]
    if state == states.FAULT:
        return _STEADY[_RED] if store.output.on else _RED_BLINKING
    if state == states.DEEP_SLEEP:
        return _STEADY[_WHITE]
    if state in (states.INIT, states.OCV) or store.charging.state == charging.CHARGE_COMPLETE:
        return _STEADY[_GREEN]
    return _BLUE_BLINKING if store.balancing.bleeding or state == states.SELF_DISCHARGE else _STEADY[_BLUE]
