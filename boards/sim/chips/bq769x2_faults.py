"""The protections of a BQ769x2: comparators with their delays, recovery, and the latches."""

from boards.sim.chips import bq769x2_map as reg
from boards.sim.chips.bq769x2_map import COV, CUV, NEVER, OCC, OCD1, OCD2, SCD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from boards.sim.chips.bq769x2_adc import Converter

_CELL_STEP_V = 0.0506
_CELL_ROLE, _FET_ROLE = 0x07, 0x0F


class Settings:
    """Data memory, by address."""

    def __init__(self, memory: bytearray) -> None:
        self.memory = memory

    def number(self, address: int, size: int = 1, signed: bool = False) -> int:
        at = address - reg.MEMORY_START
        value = self.memory[at] if size == 1 else int.from_bytes(self.memory[at : at + size], "little")
        return value - (1 << 8 * size) if signed and value >> 8 * size - 1 else value


class Protections:
    """`status` and `alerts` hold the bytes A, B and C as one number."""

    def __init__(self, settings: Settings, adc: "Converter", runs_down: bool) -> None:
        self.status = self.alerts = 0
        self.due_us = NEVER
        self.recovering = 0  # the latches that the host has asked to end
        self._number = settings.number
        self._adc = adc
        self._runs_down = runs_down
        self._trips_at_us: dict[int, int] = {}
        self._seconds: dict[int, int] = {}  # for which each fault's next step has been due
        self._counts = {reg.OCDL: 0, reg.SCDL: 0}
        self.load()

    def load(self) -> None:
        number = self._number
        self.enabled = number(reg.ENABLED, 3)
        mode = number(reg.VCELL_MODE, 2)
        self._used = [index for index in range(self._adc.inputs) if not mode or mode >> index & 1]
        # (fault, the sign of what is too much, threshold in volts, delay)
        self._on_shunt = (
            (SCD, -1, reg.SCD_MV[number(0x9286) & 15] / 1000, 15 * max(0, number(0x9287) - 1)),
            (OCD1, -1, 0.002 * number(0x9282), 3300 * (number(0x9283) + 2)),
            (OCD2, -1, 0.002 * number(0x9284), 3300 * (number(0x9285) + 2)),
            (OCC, 1, 0.002 * number(0x9280), 3300 * (number(0x9281) + 2)),
        )
        self._over_v, self._under_v = _CELL_STEP_V * number(0x9278), _CELL_STEP_V * number(0x9275)
        self._over_us, self._under_us = 3300 * (number(0x9279, 2) + 2), 3300 * (number(0x9276, 2) + 2)

    def used_cells_v(self) -> "list[float]":
        return [self._adc.cells_v[index] for index in self._used]

    def halt(self) -> None:
        self._trips_at_us, self.alerts, self.due_us = {}, 0, NEVER

    def compare_current(self, now: int) -> None:
        volts = self._adc.shunt_v()
        for fault, sign, threshold_v, delay_us in self._on_shunt:
            self._watch(fault, sign * volts > threshold_v, now + delay_us)

    def compare_cells(self, now: int) -> None:
        cells_v = self.used_cells_v()
        self._watch(COV, max(cells_v) > self._over_v, now + self._over_us)
        self._watch(CUV, min(cells_v) < self._under_v, now + self._under_us)

    def _watch(self, fault: int, beyond: bool, trips_at_us: int) -> None:
        if bool(beyond and self.enabled & fault & ~self.status) == bool(self.alerts & fault):
            return
        self.alerts ^= fault
        if self.alerts & fault:
            self._trips_at_us[fault] = trips_at_us
        else:
            del self._trips_at_us[fault]
        self.due_us = min(self._trips_at_us.values()) if self._trips_at_us else NEVER

    def expire(self, now: int) -> None:
        for fault in [fault for fault, at_us in self._trips_at_us.items() if at_us <= now]:
            self._watch(fault, False, now)
            self.status |= fault
            self._seconds[fault] = 0
            for latch, counted, limit in reg.LATCHES:
                if fault & counted:
                    self._counts[latch] += 1
                    self._seconds[latch] = 0
                    self.recovering &= ~latch
                    if self._counts[latch] >= self._number(limit) > 0:
                        self.status |= latch & self.enabled

    def temperatures(self, kind: str) -> "list[float]":
        if kind == "die":
            return [self._adc.die_c]
        role = _CELL_ROLE if kind == "cell" else _FET_ROLE
        return [self._adc.pin_c[pin] for pin in range(9) if self._number(reg.PIN_CONFIG + pin) & 15 == role]

    def _lasted(self, key: int, holds: bool, seconds: int) -> bool:
        """The first look only starts the time."""
        self._seconds[key] = looks = self._seconds.get(key, 0) + 1 if holds else 0
        if looks > seconds:
            self._seconds[key] = 0
        return looks > seconds

    def each_second(self, silent_s: int) -> None:
        number = self._number
        if self.enabled & reg.HWDF and silent_s >= number(reg.HWD_DELAY, 2):
            self.status |= reg.HWDF
        if self.enabled & 0xFF00:
            self._judge_temperatures()
        if self.status & 0xFF:
            self._recover()
        for latch, counted, limit in reg.LATCHES:
            if self._counts[latch]:
                free = self._runs_down or not self.status & latch & ~self.recovering
                if self._lasted(latch, free and not self.status & counted, number(limit + 1) - 1):
                    self._counts[latch] -= 1
                    if self._counts[latch] < number(limit):
                        self.status &= ~latch

    def _judge_temperatures(self) -> None:
        number = self._number
        for fault, address, kind, sign in reg.TEMPERATURE_FAULTS:
            readings = [sign * celsius for celsius in self.temperatures(kind)]
            if not (readings and self.enabled & fault):
                continue
            if self.status & fault:
                back = max(readings) <= sign * number(address + 2, 1, True)
                self.status ^= fault * self._lasted(fault, back, number(reg.RECOVERY_TIME))
            else:
                beyond = max(readings) >= sign * number(address, 1, True)
                self.status |= fault * self._lasted(fault, beyond, number(address + 1))
                self.alerts = self.alerts & ~fault | fault * beyond & ~self.status

    def _recover(self) -> None:
        number, adc, cells_v = self._number, self._adc, self.used_cells_v()
        charger_gone = adc.output_v <= adc.stack_v - number(0x92B0, 2) / 100
        discharge_ended = adc.cc1_ma >= number(0x928D, 2, True)
        for fault, back in (
            (SCD, True),
            (OCD1, discharge_ended),
            (OCD2, discharge_ended),
            (OCC, charger_gone or adc.cc1_ma <= number(0x9288, 2, True)),
            (COV, max(cells_v) < self._over_v - _CELL_STEP_V * number(0x927C)),
            (CUV, min(cells_v) > self._under_v + _CELL_STEP_V * number(0x927B)),
        ):
            seconds = number(0x9294 if fault == SCD else reg.RECOVERY_TIME)
            if self.status & fault and self._lasted(fault, back, seconds):
                self.status &= ~fault
