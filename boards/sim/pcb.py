"""The BMS's own circuit board: what it draws from the cells, and how warm it gets."""

from math import exp

_USUAL_A = 0.04
_K_PER_W = 12
_WARMING_S = 60
_SETTLED_K = 0.001


class Pcb:
    def __init__(self, drain_ma: "list[float] | None", heating: bool) -> None:
        """drain_ma is what it draws awake, in SLEEP and in DEEP_SLEEP."""
        self._drain_ma = drain_ma
        self.heating = heating
        self.awake_a = drain_ma[0] / 1000 if drain_ma else _USUAL_A
        self.drain_a = self.awake_a if drain_ma else 0.0
        self.rise_k = 0.0

    def enter(self, state: str) -> None:
        if self._drain_ma:
            self.drain_a = self._drain_ma[1 if state == "SLEEP" else 2 if state == "DEEP_SLEEP" else 0] / 1000

    def warm(self, watts: float, seconds: float) -> bool:
        """Returns whether its temperature has changed."""
        before_k, settled_k = self.rise_k, watts * _K_PER_W
        gap_k = (before_k - settled_k) * exp(-seconds / _WARMING_S)
        self.rise_k = settled_k + gap_k if abs(gap_k) > _SETTLED_K else settled_k
        return self.rise_k != before_k
