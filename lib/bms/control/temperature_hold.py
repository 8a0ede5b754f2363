"""A pack that was only too hot or too cold to charge needs no reset. This tells when it may go on again."""

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.safety import conditions
from bms.shared.store import Store

_CELL_TEMPERATURE = faults.CELL_OVERTEMPERATURE | faults.CELL_UNDERTEMPERATURE
_INSIDE_DC = const(10)
_CHARGER_BELOW_MV = const(200)  # an output that is off and no lower than this below the pack has a charger
_WAIT_MS = const(3000)
_LONGEST_WAIT_MS = const(600_000)
_LOWEST_PCT = const(10)


class TemperatureHold:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._ready = Held()
        self._holding = self._saw_charger = False
        self._wait_ms = _WAIT_MS

    def begin(self) -> None:
        """On entering FAULT. A fault from before a restart has no cause, and may have been a worse one."""
        latch = self._store.faults
        self._holding, self._saw_charger = latch.latched in latch.causes, False
        self._ready.reset()

    def has_charger(self) -> bool:
        """Whether a charger is waiting, and the pack can afford to keep its board awake for it."""
        pct = self._store.gauge.soc_pct
        return self._holding and self._is_live() and (pct is None or pct > _LOWEST_PCT)

    def is_over(self, ms: int) -> bool:
        """It is over once the pack may be charged, or once the charger has been taken away."""
        store, limits, dc = self._store, self._store.limits, self._store.sample.pack_dc
        others = store.faults.latched & ~_CELL_TEMPERATURE
        if not self._holding or others or dc is None or not limits.cold_dc <= dc <= limits.hot_dc:
            self._holding = False
            return False
        self._saw_charger = self._saw_charger or self._is_live()
        fit = limits.charge_cold_dc + _INSIDE_DC <= dc <= limits.charge_hot_dc - _INSIDE_DC
        ready = (fit or (self._saw_charger and not self._is_live())) and conditions.is_safe(store)
        if not self._ready.held(ready, ms, _WAIT_MS if fit else self._wait_ms):
            return False
        # A charger that stops while it sees no battery would come back each time, so the wait grows.
        self._wait_ms = _WAIT_MS if fit else min(2 * self._wait_ms, _LONGEST_WAIT_MS)
        return True

    def _is_live(self) -> bool:
        store = self._store
        if store.output.on:
            return conditions.charger_waits(store)
        return store.sample.output_mv >= store.sample.stack_mv - _CHARGER_BELOW_MV
