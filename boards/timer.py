"""The guard's timer on a real board: a hard interrupt every millisecond."""

import machine
import micropython
from micropython import const

from bms.safety.guard import Timer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.viper import ptr8


class HardTimer(Timer):
    interrupts = True

    def __init__(self) -> None:
        self._timer = machine.Timer(-1)
        self._left_ms = bytearray(1)

    def start(self, tick: "Callable[[bool], int]") -> None:
        self._tick, self._left_ms[0] = tick, 1
        self._timer.init(mode=machine.Timer.PERIODIC, period=1, callback=self._interrupt, hard=True)

    def stop(self) -> None:
        self._timer.deinit()

    @micropython.viper
    def _interrupt(self, timer):  # type: ignore[no-untyped-def]
        left_ms = ptr8(self._left_ms)
        if left_ms[0] > 1:
            left_ms[0] -= 1
            return
        try:
            left_ms[0] = int(self._tick(True))
        except Exception:
            pass  # MicroPython would stop the timer for good. The scans report a bus that keeps failing.
