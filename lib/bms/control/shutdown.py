"""Announces and times the shutdown of a pack that is left alone, before its own board drains it."""

from micropython import const

from bms.base import faults
from bms.base.timers import Stopwatch
from bms.shared.store import YELLOW, Store

_NOTICE_S = const(50)
_EMPTY_PCT = const(20)
ABOVE_FLOOR_MV = const(50)  # a cell this close to its chemistry's floor can feed the board no longer
_DRAIN_S_PER_MAH_MA = const(180)  # the board may use up a twentieth of the capacity
_SHORTEST_S = const(1800)
_NEVER_S = const(0x3FFF_FFFF)


class Shutdown:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._empty = Stopwatch()
        self._forgotten = Stopwatch()

    def cancel(self) -> None:
        self._empty.reset()
        self._forgotten.reset()
        self._store.shutdown.left_s = 0

    def is_due(self, ms: int, attended: bool) -> bool:
        """In FAULT or SELF_TEST. attended: a user, a charger or the bleeding is at work on the pack."""
        store = self._store
        if store.output.on and abs(store.sample.mean_ma) >= store.limits.idle_ma:  # the pack is in use
            self.cancel()
            return False
        if attended:
            self._forgotten.reset()
        if not self._is_empty():
            self._empty.reset()
            return self.count_down(self._forgotten_timeout_s() - self._forgotten.add(ms))
        timeout_s = self._empty_timeout_s()
        if not timeout_s:
            self.cancel()
            return False
        return self.count_down(timeout_s - self._empty.add(ms))

    def count_down(self, left_s: int) -> bool:
        """Returns whether the time is up."""
        store, shown_s = self._store, max(left_s, 1) if left_s <= _NOTICE_S else 0
        if shown_s and not store.shutdown.left_s:
            store.say(f"WARNING: shutting down in {shown_s} s; the button starts the pack again", YELLOW)
        store.shutdown.left_s = shown_s
        return left_s <= 0

    def _is_empty(self) -> bool:
        """A cell that has sagged once and come back is not empty."""
        store, pct = self._store, self._store.gauge.soc_pct
        if not store.faults.latched & faults.CELL_UNDERVOLTAGE:
            return False
        if store.protection.near & faults.CELL_UNDERVOLTAGE:
            return True
        return store.sample.lowest_mv < store.limits.storage_mv and (pct is None or pct <= _EMPTY_PCT)

    def _empty_timeout_s(self) -> int:
        """A t-fault-timeout of 0 means never, unless a cell is about to fall too low to be charged again."""
        store = self._store
        near_floor = 0 <= store.sample.lowest_mv - store.limits.floor_mv < ABOVE_FLOOR_MV
        return int(store["t-fault-timeout"]) or _NOTICE_S * near_floor

    def _forgotten_timeout_s(self) -> int:
        limits = self._store.limits
        drained_s = (
            _DRAIN_S_PER_MAH_MA * limits.capacity_mah // limits.system_ma if limits.system_ma else _NEVER_S
        )
        return min(3600 * self._store["t-sleep-timeout"] or _NEVER_S, max(drained_s, _SHORTEST_S))
