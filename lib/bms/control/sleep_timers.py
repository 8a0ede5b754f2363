"""The times of a pack at rest: when its cells are read again, and when it has slept long enough."""

from micropython import const

from bms.base.timers import Stopwatch
from bms.shared.store import Store

_RELAXED_S = const(240)  # without current, before a cell's voltage says anything about its charge
_NEVER_S = const(0x3FFF_FFFF)


class Resting:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._asleep = Stopwatch()  # visits to OCV do not restart it
        self.without_current = Stopwatch()
        self.ocv_interval_s = 0

    def step(self, ms: int) -> None:
        store = self._store
        if abs(store.sample.mean_ma) < store.limits.idle_ma:
            self.without_current.add(ms)
        else:
            self.without_current.reset()

    def is_relaxed(self) -> bool:
        return self.without_current.s >= _RELAXED_S

    def fall_asleep(self, after_ocv: bool) -> None:
        """The interval between two readings of the cells grows by half each time."""
        store = self._store
        if after_ocv:
            self.ocv_interval_s += (self.ocv_interval_s + 1) // 2
        else:
            self._asleep.reset()
            self.ocv_interval_s = store["t-ocv-cyclic0"]
        self.ocv_interval_s = min(self.ocv_interval_s, store["t-ocv-cyclic1"])

    def left_s(self, ms: int) -> int:
        """Counts time asleep, and returns how much of t-sleep-timeout is left."""
        hours: int = self._store["t-sleep-timeout"]
        asleep_s = self._asleep.add(ms)
        return 3600 * hours - asleep_s if hours else _NEVER_S
