"""Which cells to bleed, and for how long."""

from micropython import const

from bms.base import faults
from bms.base.timers import Stopwatch
from bms.shared.store import Store

_SETTLED_S = const(10)  # without current, before the cells are compared
_UNTIMED_S = const(0x3FFF_FFFF)
# A quarter of the capacity at 50 mA. A cell that still reads high after that is not overfull.
_OVERFULL_S_PER_MAH = const(18)
# With one of these faults, the readings, the limits or the board's temperature forbid bleeding.
_NO_BLEEDING = faults.BMS_ERROR | faults.BOARD_OVERTEMPERATURE


class Balancer:
    def __init__(self, bleed_ohm: int) -> None:
        """bleed_ohm is 0 if the front end cannot be told to bleed."""
        self._bleed_ohm = bleed_ohm
        self._seconds: list[int] = []
        self._clock = Stopwatch()
        self.mask = 0  # bit 0 is cell 1

    def plan(self, cells_mv: "list[int]", goal_mv: int, margin_mv: int, slope_mv_per_a_min: float) -> None:
        """Choose the cells that are above the goal by more than the margin."""
        self._clock.reset()
        self._seconds = [0] * len(cells_mv)
        self.mask = 0
        for cell, mv in enumerate(cells_mv):
            if self._bleed_ohm and mv > goal_mv + margin_mv:
                bleed_a = mv / 1000 / self._bleed_ohm
                self._seconds[cell] = 60 * int((mv - goal_mv) / slope_mv_per_a_min / bleed_a)
                self.mask |= 1 << cell

    def allow(self, seconds: int) -> None:
        """Gives every chosen cell this long, in place of the time that its voltage predicts."""
        self._seconds = [seconds] * len(self._seconds)

    def step(self, cells_mv: "list[int]", goal_mv: int, elapsed_ms: int) -> None:
        """Stop each cell whose time is up, or that has reached the goal."""
        if not self.mask:
            return
        if len(cells_mv) != len(self._seconds):
            self.stop()
            return
        seconds = self._clock.add(elapsed_ms)
        for cell in range(len(cells_mv)):
            if cells_mv[cell] <= goal_mv or seconds >= self._seconds[cell]:
                self.mask &= ~(1 << cell)

    def stop(self) -> None:
        self.mask = 0


class Balancing:
    """Decides when the pack is bled outside a charge, and tells the store which cells are."""

    def __init__(self, store: Store, bleed_ohm: int) -> None:
        self._store = store
        self.balancer = Balancer(bleed_ohm)
        self._lowering = False

    def stop(self) -> None:
        self.balancer.stop()
        self._lowering = False

    def publish(self) -> None:
        store = self._store
        store.balancing.wanted = self.balancer.mask
        store.balancing.bleeding = self.balancer.mask or store.sample.bleeding

    def at_rest(self, ms: int, without_current_s: int) -> None:
        store, sample = self._store, self._store.sample
        # Near empty, the steep curve shows differences that are not worth any charge.
        worthwhile = sample.lowest_mv >= store.limits.storage_mv and without_current_s >= _SETTLED_S
        if not (store["balance-at-rest"] and worthwhile):
            self.balancer.stop()
        elif self.balancer.mask:
            self.balancer.step(sample.cells_mv, sample.lowest_mv, ms)
        elif sample.highest_mv > sample.lowest_mv + store.limits.margin_mv and not store.protection.present:
            self._plan(sample.lowest_mv, store.limits.margin_mv)

    def plan_storage(self) -> None:
        self._plan(self._store.limits.storage_mv, self._store.limits.margin_mv)
        self.balancer.allow(_UNTIMED_S)

    def lower_overfull(self, ms: int) -> bool:
        """In FAULT: bleeds the cells down to v-cell-ov, once. Returns whether a cell is being bled."""
        store, limits = self._store, self._store.limits
        if store.protection.present & faults.CELL_OVERVOLTAGE and not self._lowering:
            self._lowering = True
            self._plan(limits.full_mv, 0)
            self.balancer.allow(_OVERFULL_S_PER_MAH * limits.capacity_mah)
        self.balancer.step(store.sample.cells_mv, limits.full_mv, ms)
        if store.faults.latched & _NO_BLEEDING or not store.faults.latched & faults.CELL_OVERVOLTAGE:
            self.stop()
        return bool(self.balancer.mask)

    def to_storage(self, ms: int) -> bool:
        """Returns whether a cell is still being bled."""
        store = self._store
        self.balancer.step(store.sample.cells_mv, store.limits.storage_mv, ms)
        return bool(self.balancer.mask and store["self-discharge-enable"])

    def _plan(self, goal_mv: int, margin_mv: int) -> None:
        store = self._store
        self.balancer.plan(store.sample.cells_mv, goal_mv, margin_mv, store["ocv-slope"])
