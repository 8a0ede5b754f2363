"""Tells the front end which cells to bleed, and pauses the bleeding for each scan."""

from micropython import const

from bms.safety.parts import FrontEnd
from firmware.tick_timer import Pace

_RENEW_MS = const(10_000)  # the chip stops by itself after 30 s


class Bleeder:
    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._since_told = Pace()
        self._paused = False
        self.cells = 0

    def is_flowing(self) -> bool:
        return bool(self.cells) and not self._paused

    def forget(self) -> None:
        """The front end has been started again, and bleeds nothing."""
        self.cells, self._paused = 0, False

    def bleed(self, cells: int) -> None:
        self._front_end.bleed(cells)
        self.cells, self._paused = cells, False
        self._since_told.lap_ms()

    def pause(self) -> None:
        self._front_end.pause_bleed(True)
        self._paused = True

    def resume(self, cells: int) -> None:
        """After a scan."""
        if cells != self.cells or (cells and self._since_told.elapsed_ms() >= _RENEW_MS):
            self.bleed(cells)
        elif self._paused:
            self._front_end.pause_bleed(False)
            self._paused = False
