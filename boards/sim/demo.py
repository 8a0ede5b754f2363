"""`ubms flash --demo`: a simulated pack behind a real board's display, LED, console and CAN.

It stands in at the front end and the switch, not at the chip's registers: a small MCU could not answer
those in real time. The pack rests, flies, rests and charges, for ever.
"""

import time

from micropython import const

from bms.base.chemistry import CHEMISTRIES
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.safety.parts import Board, FrontEnd, Switch
from boards.sim.cell import Cell, curve_of

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Disk, File

_REST_S = const(15)
_LAND_PCT = const(35)
_UNPLUG_PCT = const(85)
_BOARD_DC = const(250)


class _Gate(Switch):
    holds = False
    on = False

    def set(self, on: bool) -> None:
        self.on = on


class _Pack(FrontEnd):
    bleed_ohm = 82
    settle_ms = 6
    can_doze = False  # its time passes only in a scan

    def __init__(self, gate: _Gate) -> None:
        self._gate = gate
        self._cells: list[Cell] = []
        self._shape: tuple = ()
        self._charging = False
        self._bleeding = self._ma = self._charge_ma = self._flight_ma = 0
        self._seconds = 0.0  # in this half of the cycle
        self._ticks = time.ticks_ms()

    def configure(self, limits: Limits) -> None:
        """The pack is whatever the settings say it is."""
        shape = limits.cells, limits.chemistry, limits.capacity_mah
        if shape != self._shape:
            self._shape, curve = shape, curve_of(CHEMISTRIES[limits.chemistry])
            self._cells = [Cell(curve, shape[2] / 1000, 80 - cell % 3) for cell in range(limits.cells)]
        self._flight_ma = min(4 * limits.capacity_mah, limits.out_ma // 2)
        self._charge_ma = min(limits.capacity_mah, limits.charge_ma * 9 // 10)

    def current_ma(self) -> int:
        return self._ma if self._gate.on else 0

    def scan(self, sample: Sample, limits: Limits, current_ma: int) -> None:
        now = time.ticks_ms()
        seconds, self._ticks = time.ticks_diff(now, self._ticks) / 1000, now
        amps = current_ma / 1000
        for at, cell in enumerate(self._cells):
            cell.flow(amps - (self._bleeding >> at & 1) * cell.inner_v / self.bleed_ohm, seconds)
        sample.set_cells([round(1000 * cell.volts(amps)) for cell in self._cells])
        sample.cells_found, sample.stack_mv = len(self._cells), sample.sum_mv
        sample.output_mv = sample.sum_mv if self._gate.on else 0
        sample.current_ma = sample.mean_ma = current_ma
        sample.pack_dc = _BOARD_DC if limits.pack_sensor else None
        sample.board_dc = [_BOARD_DC] * 3
        self._play(seconds)

    def _play(self, seconds: float) -> None:
        pct = min(cell.soc_pct for cell in self._cells)
        self._seconds += seconds
        if pct >= _UNPLUG_PCT if self._charging else pct <= _LAND_PCT:
            self._charging, self._seconds = not self._charging, 0.0
        if self._seconds < _REST_S:
            self._ma = 0
        elif self._charging:
            self._ma = self._charge_ma
        else:  # a climb every ten seconds
            self._ma = -self._flight_ma * (3 if self._seconds % 10 < 2 else 2) // 2

    def bleed(self, cells: int) -> None:
        self._bleeding = cells


class _Apart:
    """The demo's files have their own names, so that a real pack's settings and journal stay whole."""

    def __init__(self, disk: "Disk") -> None:
        self._disk = disk

    def open(self, name: str, mode: str) -> "File":
        return self._disk.open("demo-" + name, mode)

    def stat(self, name: str) -> "tuple[int, ...]":
        return self._disk.stat("demo-" + name)

    def rename(self, old: str, new: str) -> None:
        self._disk.rename("demo-" + old, "demo-" + new)


def simulate(board: Board) -> None:
    board.switch = gate = _Gate()
    board.front_end = _Pack(gate)
    board.disk = _Apart(board.disk)
    board.notice = "SIMULATED PACK"
