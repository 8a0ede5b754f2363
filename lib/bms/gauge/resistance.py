"""The resistance of each cell, from how far its voltage follows a step of the current. All in integers."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.sample import Sample

_SLICE_CELLS = const(24)
_MEMORY = const(16)  # steps
_ENOUGH = const(3)  # steps, before a cell is called weak
_CLEAR_MV = const(12)  # what it must lose beyond the others: more than the coarsest front end's step


class Resistances:
    def __init__(self) -> None:
        self.uohm: list[int] = []  # empty until the first step
        self.total_uohm = self.highest_uohm = 0
        self.weak = 0  # counted from 1
        self._mv: list[int] = []
        self._ma = self._steps = self._weight = 0

    def learn(self, sample: "Sample", recent: bool, least_ma: int) -> "Iterator[None]":
        """Yields between slices. recent is of the sample before; least_ma is the smallest useful step."""
        ma = sample.current_ma
        before, now, step_ma = self._mv, sample.cells_mv[:], ma - self._ma
        self._mv, self._ma = now, ma
        count = len(now)
        if len(before) != count:
            self.uohm, self.weak = [], 0
            self.total_uohm = self.highest_uohm = self._steps = self._weight = 0
            return
        if abs(step_ma) < least_ma or not recent:
            return
        weight = min(abs(step_ma) // least_ma, 32)
        self._weight += weight - self._weight // _MEMORY
        share = 256 * weight // self._weight
        uohm, total, worst = self.uohm[:] or [0] * count, 0, 0
        for cell in range(count):
            if not cell % _SLICE_CELLS:
                yield
            old = uohm[cell]
            seen = min(max(now[cell] - before[cell], -1000), 1000) * 1_000_000 // step_ma
            most = (
                min(3 * old + 1000, 2_000_000) if self._steps else 2_000_000
            )  # a wild reading moves it little
            uohm[cell] = old + ((min(max(seen, 0), most) - old) * share >> 8)
            total += uohm[cell]
            if uohm[cell] > uohm[worst]:
                worst = cell
        self.uohm, self.total_uohm, self.highest_uohm = uohm, total, uohm[worst]
        self._steps = min(self._steps + 1, _ENOUGH)
        others = (total - uohm[worst]) // max(count - 1, 1)
        excess = uohm[worst] - others
        if count < 2 or 10 * excess < 3 * others:
            self.weak = 0
        elif (
            self._steps == _ENOUGH and 2 * excess > others and excess > _CLEAR_MV * 1_000_000 // abs(step_ma)
        ):
            self.weak = worst + 1
