"""Judges from the current whether the vehicle is flying."""

from micropython import const

from bms import data
from bms.faults import CUTS_IN_FLIGHT
from bms.timers import Held

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.store import Store

_TAKE_OFF_MS = const(450)
LANDING_MS = const(10_000)  # longer than a dive, a flip or a burst of regeneration


class Flight:
    def __init__(self) -> None:
        self._taking_off = Held()
        self._landing = Held()

    def flying(self, store: "Store", elapsed_ms: int) -> bool:
        if not (store["flight-mode-enable"] and store.output.on) or store.faults.latched & CUTS_IN_FLIGHT:
            self._taking_off.reset()
            return False
        if store.data == data.NONE:  # no data is no evidence of a landing
            return store.output.in_flight
        low, high = store.limits.flight_ma, store.limits.out_ma
        mean, now = -store.mean.value, -store.sample.current_ma
        if store.output.in_flight:
            self._taking_off.reset()
            resting = mean <= max(low, store.limits.idle_ma) and not store.mean.unseen_ms
            return not self._landing.held(resting, elapsed_ms, LANDING_MS)
        self._landing.reset()
        if store.faults.latched:  # a load on a pack in recovery is no take-off
            self._taking_off.reset()
            return False
        # The mean alone would pass through the band on its way to an overload.
        low = max(low, store.limits.idle_ma)
        return self._taking_off.held(low < mean < high and low < now < high, elapsed_ms, _TAKE_OFF_MS)
