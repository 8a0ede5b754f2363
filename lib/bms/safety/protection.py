"""Compares each scan with the limits, and confirms by time what it finds."""

from micropython import const

from bms.base import faults
from bms.base.faults import beyond
from bms.base.sample import Sample
from bms.base.timers import Held
from bms.config.limits import LIVE_MV, NOISE_MA, Limits
from bms.safety.braking import Braking
from bms.safety.sense_wire import SenseWire

_STACK_TOLERANCE_MV = const(400)  # for each cell
_FOLLOWS_MV = const(25)  # an output that moves no more than this against the pack is still connected to it
_DIVIDER_ERROR_MV = const(500)
_CHARGE_MA = const(30)  # however wide the idle band is set
_LEAK_MA = const(200)
# How far inside a limit a reading must be before auto-recover clears its fault.
OVER_HYSTERESIS_MV = const(50)
UNDER_HYSTERESIS_MV = const(100)
_HYSTERESIS_DC = const(30)
_BOARD_SENSORS = ("shunt", "MOSFETs", "cell monitor")
_AT_ONCE = faults.DISCHARGE_OVERCURRENT | faults.CHARGE_OVERCURRENT  # a one-second mean is its own filter


class Protection:
    def __init__(self) -> None:
        self.present = 0  # limits that the last scan broke, confirmed or not
        self.near = 0  # the same, hysteresis included
        self.causes: dict[int, str] = {}
        self._timers: dict[int, Held] = {}
        self._proven_cells = 0
        self._error_mv = 0  # by which the output read above the pack while it was on
        self._may_be_stuck = self._had_charger = False
        self.one_way = False  # one of two MOSFETs is blocked
        self._wire = SenseWire()
        self.braking = Braking()

    def check(self, sample: Sample, mean_ma: int, on: "bool | None", limits: Limits, elapsed_ms: int) -> int:
        """The faults that have now lasted long enough. `on` is what the switch was told; None as it moves."""
        before, self.present, self.near = self.present, 0, 0
        self.braking.step(sample.mean_ma, limits, elapsed_ms)
        if self._wiring_agrees(sample, limits):
            self._voltages(sample, limits)
        self._temperatures(sample, limits)
        if -mean_ma > limits.out_ma:
            self._found(faults.DISCHARGE_OVERCURRENT, beyond("mean", -mean_ma, limits.out_ma // 20 * 20, "A"))
        elif mean_ma > limits.charge_ma and not self.braking.excused:
            self._found(faults.CHARGE_OVERCURRENT, beyond("mean", mean_ma, limits.charge_ma // 20 * 20, "A"))
        if on is not None:
            self._switch(sample, on, limits)

        confirmed = self.present & _AT_ONCE
        if before or self.present:
            for fault, timer in self._timers.items():
                if timer.held(self.present & fault, elapsed_ms, limits.hold_ms):
                    confirmed |= fault
        return confirmed

    def _found(self, fault: int, cause: str) -> None:
        self.present |= fault
        self.near |= fault
        self.causes[fault] = cause
        if fault not in self._timers:
            self._timers[fault] = Held()

    def _high(self, fault: int, what: str, reading: int, limit: int, hysteresis: int, unit: str) -> None:
        if reading > limit:
            self._found(fault, beyond(what, reading, limit, unit))
        elif reading > limit - hysteresis:
            self.near |= fault

    def _low(self, fault: int, what: str, reading: int, limit: int, hysteresis: int, unit: str) -> None:
        if reading < limit:
            self._found(fault, beyond(what, reading, limit, unit))
        elif reading < limit + hysteresis:
            self.near |= fault

    def _wiring_agrees(self, sample: Sample, limits: Limits) -> bool:
        cells = limits.cells
        if sample.cells_found == cells:
            self._proven_cells = cells
        elif sample.cells_found > cells or self._proven_cells != cells:
            # Once all the cells have been seen, a missing one is a dead cell and not a wrong setting.
            self._found(faults.CELL_COUNT, f"{sample.cells_found} cells found, n-cells is {cells}")
            return False
        if abs(sample.sum_mv - sample.stack_mv) > _STACK_TOLERANCE_MV * cells:
            cause = f"cells add up to {sample.sum_mv} mV, the stack reads {sample.stack_mv} mV"
            self._found(faults.SENSOR, cause)
        return True

    def _voltages(self, sample: Sample, limits: Limits) -> None:
        high, low, total = sample.highest_mv, sample.lowest_mv, sample.sum_mv
        below = self._wire.check(sample)
        if below:  # the two cells that share the wire are not judged
            self._found(
                faults.SENSOR, f"loose sense wire: check the wiring between cells {below} and {below + 1}"
            )
            others = sample.cells_mv[: below - 1] + sample.cells_mv[below + 1 :]
            high, low = max(others), min(others)
        elif sample.open_wire:
            self._found(faults.SENSOR, f"open sense wire: check the wiring of cell {sample.open_wire}")
        if sample.high_alarm:
            self._found(faults.CELL_OVERVOLTAGE, f"cell {sample.high_alarm} is above its module's high alarm")
        if sample.low_alarm:
            self._found(faults.CELL_UNDERVOLTAGE, f"cell {sample.low_alarm} is below its module's low alarm")
        if high > limits.over_mv - OVER_HYSTERESIS_MV:
            cell = f"cell {sample.cells_mv.index(high) + 1}"
            self._high(faults.CELL_OVERVOLTAGE, cell, high, limits.over_mv, OVER_HYSTERESIS_MV, "V")
        if low < limits.under_mv + UNDER_HYSTERESIS_MV:
            cell = f"cell {sample.cells_mv.index(low) + 1}"
            self._low(faults.CELL_UNDERVOLTAGE, cell, low, limits.under_mv, UNDER_HYSTERESIS_MV, "V")
        hysteresis = OVER_HYSTERESIS_MV * limits.cells
        self._high(faults.PACK_VOLTAGE, "pack", total, limits.pack_high_mv, hysteresis, "V")
        self._low(faults.PACK_VOLTAGE, "pack", total, limits.pack_low_mv, hysteresis, "V")

    def _temperatures(self, sample: Sample, limits: Limits) -> None:
        for index in range(len(sample.board_dc)):
            dc, what = sample.board_dc[index], _BOARD_SENSORS[index]
            if dc is None:
                self._found(faults.SENSOR, f"thermistor at the {what} is broken")
                continue
            self._high(faults.BOARD_OVERTEMPERATURE, what, dc, limits.board_hot_dc, _HYSTERESIS_DC, "C")
            self._low(faults.BOARD_UNDERTEMPERATURE, what, dc, limits.board_cold_dc, _HYSTERESIS_DC, "C")
        if not limits.pack_sensor:
            return
        dc = sample.pack_dc
        if dc is None:
            self._found(faults.SENSOR, "pack thermistor is open or shorted")
            return
        charging = sample.mean_ma >= min(limits.idle_ma, _CHARGE_MA) and sample.current_ma > 0
        charging |= sample.current_ma >= limits.idle_ma  # a burst of load can make the mean negative
        charging &= not self.braking.excused
        hot = limits.charge_hot_dc if charging else limits.hot_dc
        cold = limits.charge_cold_dc if charging else limits.cold_dc
        self._high(faults.CELL_OVERTEMPERATURE, "pack", dc, hot, _HYSTERESIS_DC, "C")
        self._low(faults.CELL_UNDERTEMPERATURE, "pack", dc, cold, _HYSTERESIS_DC, "C")

    def _switch(self, sample: Sample, on: bool, limits: Limits) -> None:
        if self.one_way:
            leak_ma, self._may_be_stuck = sample.current_ma if on else -sample.current_ma, False
            if leak_ma > _LEAK_MA:
                self._found(faults.SWITCH, f"one direction is blocked, but {leak_ma} mA flow in it")
            return
        above_mv = sample.output_mv - sample.stack_mv
        if on:
            self._error_mv = above_mv
            # A charger may hold the output at the pack's voltage: after a charge, or if the pack is full.
            if not -limits.idle_ma < sample.mean_ma <= NOISE_MA:
                self._had_charger = sample.mean_ma > 0
            full = sample.sum_mv >= limits.cells * (limits.full_mv - limits.margin_mv)
            follows = abs(above_mv) < _DIVIDER_ERROR_MV  # false if the hardware has just cut the output
            self._may_be_stuck = limits.gate_check and follows and not (self._had_charger or full)
            if sample.output_mv < min(LIVE_MV, sample.stack_mv // 2):
                self._found(faults.SWITCH, "told to be on, but the output is dead")
            return
        if abs(above_mv - self._error_mv) > _FOLLOWS_MV:
            self._may_be_stuck = False
            self._had_charger = above_mv > self._error_mv
        if abs(sample.current_ma) > _LEAK_MA:
            self._found(faults.SWITCH, f"told to be off, but {abs(sample.current_ma)} mA flow")
        elif self._may_be_stuck:
            self._found(faults.SWITCH, "told to be off, but the output still follows the pack")


def unfit_to_charge(sample: Sample, limits: Limits, with_hysteresis: bool = False) -> int:
    """The temperature fault that charge current would raise now, or 0."""
    dc, inside = sample.pack_dc, _HYSTERESIS_DC if with_hysteresis else 0
    if dc is None:
        return 0
    if dc > limits.charge_hot_dc - inside:
        return faults.CELL_OVERTEMPERATURE
    return faults.CELL_UNDERTEMPERATURE if dc < limits.charge_cold_dc + inside else 0
