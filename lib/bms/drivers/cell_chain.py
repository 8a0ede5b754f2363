"""A ring of cell modules and some analog inputs, as a front end. Nothing here waits."""

import time

from micropython import const

from bms.base.errors import NoData
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.drivers import analog
from bms.drivers.cell_ring import Ring
from bms.protocols import cell_chain as protocol
from bms.safety.guard import Sensor
from bms.safety.parts import FrontEnd

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Awaitable, Callable

    from bms.base.machine_types import Adc, Uart

_COUNTING_MS = const(3000)  # a roll call goes round 255 modules in 2.4 s
_STARTING_SWEEPS = const(9)  # three are needed, and the rest are for lost answers


class CellChain(FrontEnd):
    """It cannot be told to bleed: the modules do that by their own thresholds."""

    name = "RING"
    retry_ms = 0  # the ring starts, and starts again, in a task of its own
    can_doze = False  # a module that is not polled speaks too seldom for t-ftti, and a broken ring not at all
    needs_clock = True
    is_chain = True  # for programs written for version 0.1.0

    def __init__(
        self,
        uart: "Uart",
        current: "Adc | None" = None,
        output: "Adc | None" = None,
        thermistor: "Adc | None" = None,
    ) -> None:
        """uart runs at 9600 bit/s, with timeout=0 and rxbuf=512. The others are ADCs, or None."""
        self.ring = Ring(uart)
        self._fitted = analog.CurrentSensor(current) if current else None
        self.sensor = self._fitted or Sensor()
        self._current: analog.CurrentSensor | None = None
        self._output = output
        self._thermistor = thermistor
        self._noise_ma = self._proven_cells = 0
        self._started_ms = time.ticks_ms()
        self.warming_up = True  # it is too soon after the start to expect data

    def tasks(self) -> "list[tuple[str, Callable[[], Awaitable[None]]]]":
        return [("ring", self.ring.run)]

    def report_to(self, warn: "Callable[[str], None]") -> None:
        self.ring.on_alarm = warn

    def introduce(self, sample: Sample, serial_number: int) -> str:
        return f"{sample.cells_found} cell modules"

    def is_late(self) -> bool:
        return not self.ring.is_talking()

    def scan_blind(self, sample: Sample) -> bool:
        if sample.has_current:
            self.scan_current(sample, self.current_ma())
        return sample.has_current

    def configure(self, limits: Limits) -> None:
        enabled, mv_per_a, zero_mv, self._noise_ma = limits.current_sensor
        self._current = self._fitted if enabled else None
        if self._fitted:
            self._fitted.enabled = False  # the guard must not convert with half of the new figures
            self._fitted.configure(mv_per_a, zero_mv, limits.peak_ma)
            self._fitted.enabled = bool(enabled)

    def current_ma(self) -> int:
        return self._current.now_ma() if self._current else 0

    async def shunt_is_connected(self) -> bool:
        return not self._current or self._current.is_connected()

    def scan(self, sample: Sample, limits: Limits, current_ma: int) -> None:
        """From what the ring has brought. On failure the sample is untouched."""
        self._vouch(limits)
        self.scan_current(sample, current_ma)
        ring, cells = self.ring, limits.cells
        cells_mv = sample.cells_mv if len(sample.cells_mv) == cells else [0] * cells
        cells_mv[:] = ring.cells_mv if ring.cells == cells else (ring.cells_mv + [0] * cells)[:cells]
        sample.set_cells(cells_mv)
        sample.cells_found = ring.cells
        sample.stack_mv = sample.output_mv = sample.sum_mv  # nothing else measures the stack
        sample.bleeding, sample.high_alarm, sample.low_alarm = ring.bleeding, ring.high_alarm, ring.low_alarm
        if self._output:
            sample.output_mv = analog.divided_mv(self._output, limits.divider_milli, sample.sum_mv)
        thermistor = self._thermistor
        sample.pack_dc = analog.thermistor_dc(thermistor) if thermistor and limits.pack_sensor else None
        if sample.board_dc:
            sample.board_dc = []

    def scan_current(self, sample: Sample, current_ma: int) -> None:
        """The part of a scan that needs no ring."""
        mean_ma = self._current.take_mean_ma() if self._current else 0
        sample.has_current = bool(self._current)
        quiet = abs(mean_ma) <= self._noise_ma
        sample.mean_ma = 0 if quiet else mean_ma
        sample.current_ma = 0 if quiet else current_ma

    def _vouch(self, limits: Limits) -> None:
        """Raises NoData unless every cell has a reading that is young enough. Counts again when in doubt."""
        ring = self.ring
        cells = ring.cells
        if not cells or ring.unread:
            patience_ms = _COUNTING_MS + (_STARTING_SWEEPS * protocol.sweep_ms(cells) if cells else 0)
            if time.ticks_diff(time.ticks_ms(), self._started_ms) > patience_ms:
                self._count_again()
            raise NoData("not every cell module answers" if cells else "the ring of cell modules is silent")
        if cells < limits.cells == self._proven_cells:  # protection would take the others for dead cells
            self._count_again()
            raise NoData(f"{cells} of {limits.cells} cell modules are on the ring")
        oldest_ms = max(limits.age_ms, protocol.age_ms(cells)) - protocol.round_trip_ms(cells)
        silent = ring.silent_cell(oldest_ms)
        if silent:
            why = "too slow" if ring.too_slow else "broken or garbled"
            if ring.silent_cell(
                oldest_ms + limits.hold_ms + limits.scan_period_ms
            ):  # the silence is a fault by now
                self._count_again()
            raise NoData(f"no answer from the module of cell {silent}: the ring is {why}")
        self.warming_up = False
        if cells == limits.cells:
            self._proven_cells = cells

    def _count_again(self) -> None:
        self.ring.forget()
        self._started_ms = time.ticks_ms()
        self.warming_up = False
