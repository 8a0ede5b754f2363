"""Which cells to bleed, and for how long."""

from bms.timers import Stopwatch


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
