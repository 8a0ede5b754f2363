"""Supervises the charge of a pack that is below its voltage limits."""

from micropython import const

from bms.base.timers import Held, Stopwatch
from bms.config.limits import NOISE_MA
from bms.safety.protection import UNDER_HYSTERESIS_MV
from bms.shared.store import Store

GOING_ON = const(0)
RECOVERED = const(1)
STALLED = const(2)

_RECOVERED_MS = const(5000)
# An empty cell must gain _RISE_MV whenever _RISE_S have passed and it has had a thousandth of its capacity.
_RISE_S = const(60)
_RISE_MV = const(3)
_MA_S_PER_THOUSANDTH_MAH = 3.6


class RecoveryCharge:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._recovered = Held()
        self._since_mark = Stopwatch()
        self._mark_mv = 0
        self._ma_s = 0.0  # since the mark
        self.has_gained = False

    def begin(self) -> None:
        self._recovered.reset()
        self.has_gained = False
        self._mark()

    def step(self, ms: int) -> int:
        store = self._store
        sample, limits, inside = store.sample, store.limits, not store.protection.present
        self._ma_s += sample.mean_ma * ms / 1000
        if sample.mean_ma > NOISE_MA:
            self.has_gained = True
        has_risen = sample.lowest_mv >= limits.under_mv + UNDER_HYSTERESIS_MV
        if self._recovered.held(inside and has_risen, ms, _RECOVERED_MS):
            return RECOVERED
        no_room = sample.highest_mv >= limits.full_mv or sample.sum_mv >= limits.pack_high_mv
        if sample.lowest_mv < limits.floor_mv or no_room or (self._fails_to_rise(ms) and not has_risen):
            return RECOVERED if inside else STALLED
        return GOING_ON

    def _fails_to_rise(self, ms: int) -> bool:
        enough_ma_s = _MA_S_PER_THOUSANDTH_MAH * self._store.limits.capacity_mah
        if self._since_mark.add(ms) < _RISE_S or self._ma_s < enough_ma_s:
            return False
        failed = self._store.sample.lowest_mv < self._mark_mv + _RISE_MV
        self._mark()
        return failed

    def _mark(self) -> None:
        self._since_mark.reset()
        self._mark_mv, self._ma_s = self._store.sample.lowest_mv, 0.0
