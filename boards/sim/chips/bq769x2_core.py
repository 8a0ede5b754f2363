"""A BQ769x2 behind its I2C port: power modes, MOSFETs and balancing.

The chip's own program runs every 250 ms, and its comparators act in between. The inputs are steady
between two calls of `catch_up`.
"""

from boards.sim.chips import bq769x2_map as reg
from boards.sim.chips.bq769x2_adc import OPEN_PIN_C, Converter
from boards.sim.chips.bq769x2_faults import Protections, Settings
from boards.sim.chips.bq769x2_map import CHG, DSG, NEVER, PCHG, PDSG
from boards.sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Protocol

    from boards.sim.chips.bq769x2_adc import Analog

    class Clock(Protocol):
        us: int
        due_us: int


POR, WD = 0x08, 0x10  # in Battery Status
_TICK_US = 250_000
_STARTING_US = 60_000
_FETS_AFTER_START_US = 282_000
_WAKE_V = 1.45
_SLEEP_AGAIN_US = 10_000_000
_HOTTEST_DIE_C = 120
# Bits of FET Options.
_SERIES, _CHG_IN_SLEEP, _DRIVEN, _PREDISCHARGE, _START_BLOCKED = 0x01, 0x02, 0x08, 0x10, 0x20
_FET_EN = 0x10


class Core:
    """`state` is NORMAL, SLEEP, DEEPSLEEP, CONFIG_UPDATE, SHUTDOWN, or STALLED on the way to SHUTDOWN."""

    def __init__(
        self, clock: "Clock", analog: "Analog", seed: int, quirks: "Iterable[str]", inputs: int
    ) -> None:
        self._quirks = set(quirks)
        for name in self._quirks:
            if name not in reg.QUIRKS:
                raise ValueError("unknown BQ769x2 quirk: " + name)
        self.clock = clock
        self.analog = analog
        self.fets = 0  # as in FET Status
        self.bleeding = self.conducting = 0  # the inputs being balanced; pauses to measure are not modelled
        self.on_switch: Callable[[], None] | None = None
        self.on_bleed: Callable[[], None] | None = None
        self.due_us = NEVER  # when catch_up is next needed
        self._random = Noise(seed)
        self.adc = Converter(analog, inputs, self._random.table(61), self._quirks)
        self._off_pin = 0
        self._charger_seen = False
        self._catching_up = False
        self._us = clock.us
        self.power_cycle()

    def power_cycle(self) -> None:
        self._reset(POR)

    def watchdog_reset(self) -> None:
        """What a RAM error does."""
        self._reset(WD, "watchdog_keeps_settings" in self._quirks)

    def partial_reset(self) -> None:
        """A short pulse on RST_SHUT. It spoils the charge count."""
        self.catch_up()
        if "partial_reset_loses_settings" in self._quirks:
            self._reset(POR)
        elif self.state in ("SLEEP", "DEEPSLEEP"):
            self._resume(self._us, _TICK_US)
        self.adc.charge = 0x1234 << 32

    def press_wake(self) -> None:
        """TS2 is pulled low for a moment."""
        self.catch_up()
        if self.state == "SHUTDOWN":
            self._reset(POR)

    def off_pin(self, level: int) -> None:
        """DFETOFF."""
        self.catch_up()
        self._off_pin = level
        self._drive(self._us, False)

    def _reset(self, cause: int, keep_settings: bool = False) -> None:
        now = self._us = self.clock.us
        if not keep_settings:
            self.settings = Settings(reg.default_memory("other_defaults" in self._quirks))
        self._number = self.settings.number
        self.adc.reset(self.settings.memory)
        self.faults = Protections(self.settings, self.adc, "latch_runs_down" in self._quirks)
        self._cause = cause
        self._started_us = now + _STARTING_US
        self._heard_us = now
        self._blocked = 0
        self._ticks = self._hot_s = self._low_s = 0
        self._predischarged_us = NEVER
        self._manufacturing = self._number(reg.MFG_STATUS_INIT, 2)
        self._switch(0)
        self._stop_balancing()
        self._take_comm_type()
        self._load(now, _FETS_AFTER_START_US)

    def _take_comm_type(self) -> None:
        kind = self._number(reg.COMM_TYPE)
        self.crc = kind in (0x11, 0x12) if kind else "starts_with_crc" in self._quirks

    def _load(self, now: int, first_tick_us: int) -> None:
        """The chip's program starts, with what data memory holds."""
        self.adc.calibrate()
        self.faults.load()
        self._alarm_mask = self._number(reg.DEFAULT_ALARM_MASK, 2)
        self._may_sleep = bool(self._number(reg.POWER_CONFIG, 2) & 0x100)
        if self._number(reg.FET_OPTIONS) & _START_BLOCKED:
            self._blocked = CHG | PCHG | DSG | PDSG
        self._resume(now, first_tick_us)

    def _resume(self, now: int, first_tick_us: int) -> None:
        self.state = "NORMAL"
        self._sleep_from_us = now + _SLEEP_AGAIN_US
        self._tick_us = now + first_tick_us
        self.adc.run(now)
        self._revision = -1
        self._plan()

    def _halt(self, state: str) -> None:
        self.state = state
        self._tick_us = self._predischarged_us = NEVER
        self.adc.halt()
        self.faults.halt()
        self._stop_balancing()
        self._switch(0)
        self._charger_seen = self.analog.output_v > _WAKE_V
        self._plan()

    def _shut_down(self) -> None:
        self._halt("STALLED")
        self.state = "STALLED" if self._charger_seen else "SHUTDOWN"
        self.clock.due_us = min(self.clock.due_us, self.clock.us)  # a board that it supplies goes down now

    def _leave_sleep(self, now: int) -> None:
        """Measuring starts again at the chip's next whole second."""
        if self.state == "SLEEP":
            self.state, self._sleep_from_us = "NORMAL", now + _SLEEP_AGAIN_US

    def _plan(self) -> None:
        self.due_us = min(self._tick_us, self.faults.due_us, self._predischarged_us)
        self.clock.due_us = min(self.clock.due_us, self.due_us)

    def catch_up(self) -> None:
        """Bring the chip to the clock's time. Call it before changing the inputs, and again after."""
        if self._catching_up:
            return
        now = self.clock.us
        self._catching_up = True
        try:
            while True:
                if self._revision != self.analog.revision:
                    self._sense(self._us)
                at_us = min(now, self.due_us)
                self.adc.advance(self._us, at_us)
                self._us = at_us
                if at_us < self.due_us:
                    return
                self._expire(at_us)
        finally:
            self._catching_up = False

    def _sense(self, now: int) -> None:
        self._revision = self.analog.revision
        if self.state in ("NORMAL", "SLEEP"):
            self.faults.compare_current(now)
            if self.state == "SLEEP" and abs(self._ma()) > self._number(reg.WAKE_CURRENT, 2):
                self._leave_sleep(now)
                self._drive(now, True)
            if "instant_body_diode" in self._quirks:
                self._drive(now, False, True)
            self._plan()
            return
        before, self._charger_seen = self._charger_seen, self.analog.output_v > _WAKE_V
        if self.state == "STALLED" and not self._charger_seen:
            self.state = "SHUTDOWN"
        elif self._charger_seen and not before:
            if self.state == "SHUTDOWN":
                self._reset(POR)
            elif self.state == "DEEPSLEEP" and self._number(reg.POWER_CONFIG, 2) & 0x800:
                self._resume(now, _TICK_US)

    def _ma(self) -> float:
        return self.adc.ma(self.adc.shunt_v())

    def _expire(self, now: int) -> None:
        if self.faults.due_us <= now:
            self.faults.expire(now)
            self._leave_sleep(now)
            # With any other mapping, the MOSFETs wait for the chip's program.
            fast = self._number(reg.OPENS_CHG) in (0x98, 0x18) and self._number(reg.OPENS_DSG) in (0xE4, 0x80)
            if fast:
                self._drive(now, False)
        if self._predischarged_us <= now:
            self._predischarged_us = NEVER
            if self.fets & PDSG:
                self._switch(self.fets & ~PDSG | DSG)
        if self._tick_us <= now:
            self._tick_us += _TICK_US
            self._tick(now)
        self._plan()

    def _tick(self, now: int) -> None:
        adc, faults = self.adc, self.faults
        self._ticks += 1
        whole, seconds = not self._ticks & 3, self._ticks >> 2
        measured = adc.running()
        if whole and not measured:
            if self.state == "NORMAL":
                adc.run(now)
            measured = self.state == "NORMAL" or not seconds % max(1, self._number(reg.SLEEP_PERIOD))
            if measured and self.state == "SLEEP":
                adc.measure_cells()
                adc.measure_rest()
        adc.count(measured)
        faults.compare_cells(now)
        if whole:
            adc.seconds += 1
            self._each_second(now, seconds)
        if self.state in ("NORMAL", "SLEEP"):
            if self.state == "NORMAL" or whole:
                self._drive(now, True, True)
            if self._to_balance or self.bleeding:
                self._balance(now, whole)

    def _each_second(self, now: int, seconds: int) -> None:
        adc, number = self.adc, self._number
        period_s = number(reg.OPEN_WIRE_PERIOD)
        if period_s and not seconds % period_s:
            adc.check_wires()
        self.faults.each_second((now - self._heard_us) // 1_000_000)
        self.faults.compare_current(now)
        quiet = abs(adc.cc1_ma) < number(reg.SLEEP_CURRENT, 2) and not self.faults.status
        if not quiet:
            self._leave_sleep(now)
        elif self._may_sleep and self.state == "NORMAL" and now >= self._sleep_from_us:
            self.state = "SLEEP"
            adc.halt()
        cell_mv = number(reg.SHUTDOWN_CELL, 2)
        low = 100 * adc.stack_v < number(reg.SHUTDOWN_STACK, 2)
        low = low or bool(cell_mv) and 1000 * min(self.faults.used_cells_v()) < cell_mv
        self._low_s = self._low_s + 1 if low else 0
        self._hot_s = self._hot_s + 1 if adc.die_c > number(reg.SHUTDOWN_DIE) > 0 else 0
        scorched = adc.die_c >= _HOTTEST_DIE_C and number(reg.POWER_CONFIG) & 0x80
        if self._low_s > 1 or self._hot_s > 5 or scorched:
            self._shut_down()

    def _allowed(self) -> int:
        """Which of CHG and DSG nothing holds off."""
        number, status = self._number, self.faults.status
        options = number(reg.FET_OPTIONS)
        if not (self._manufacturing & _FET_EN and options & _DRIVEN and self.state in ("NORMAL", "SLEEP")):
            return 0
        allowed = (CHG | DSG) & ~self._blocked
        if self._off_pin and number(reg.PIN_CONFIG + 1) & 3 == 2:
            allowed &= 0 if number(reg.PIN_CONFIG + 1) & 0x40 else CHG
        if (
            status
            and status & number(reg.OPENS_CHG, 3)
            or self.state == "SLEEP"
            and not options & _CHG_IN_SLEEP
        ):
            allowed &= DSG
        if status and status & number(reg.OPENS_DSG, 3):
            allowed &= CHG
        return allowed

    def _drive(self, now: int, may_turn_on: bool, spare_diode: bool = False) -> None:
        allowed, fets, number = self._allowed(), self.fets, self._number
        wanted = allowed | (PDSG if allowed & DSG else 0)
        new = fets & wanted
        if may_turn_on:
            new |= allowed & CHG
            if allowed & DSG and not fets & DSG:
                new = new & CHG | self._predischarge(now)
        if number(reg.FET_OPTIONS) & _SERIES and new and (spare_diode or fets & ~wanted):
            ma, threshold_ma = self._ma(), number(reg.BODY_DIODE, 2)
            if new & (DSG | PDSG) and ma < -threshold_ma:
                new |= CHG
            elif new & CHG and ma > threshold_ma:
                new = CHG | DSG
        if not new & PDSG:
            self._predischarged_us = NEVER
        self._switch(new)

    def _predischarge(self, now: int) -> int:
        """Which of PDSG and DSG is on next."""
        number = self._number
        if not number(reg.FET_OPTIONS) & _PREDISCHARGE:
            return DSG
        if not self.fets & PDSG:
            us = 10_000 * number(reg.PREDISCHARGE_TIME)
            if "coarse_predischarge" in self._quirks:
                us = -(-us // _TICK_US) * _TICK_US
            self._predischarged_us = now + us if us else NEVER
            return PDSG
        gap_v = number(reg.PREDISCHARGE_GAP) / 100
        return DSG if gap_v and self.analog.stack_v - self.analog.output_v <= gap_v else PDSG

    def _switch(self, fets: int) -> None:
        if fets != self.fets:
            self.fets = fets
            if self.on_switch:
                self.on_switch()

    def _ask_balancing(self, inputs: int, now: int) -> None:
        if not self._number(reg.BALANCING) & 0x10 and self.state in ("NORMAL", "SLEEP"):
            self._to_balance = inputs & (1 << self.adc.inputs) - 1
            self._balanced_us = now + 1_000_000 * self._number(reg.BALANCING + 4)
            self._balance(now, "instant_balancing" in self._quirks)

    def _balance(self, now: int, take_order: bool) -> None:
        number, faults = self._number, self.faults
        cells_c = faults.temperatures("cell")
        if "open_pin_allows_balancing" in self._quirks:
            cells_c = [celsius for celsius in cells_c if celsius > OPEN_PIN_C]
        low_c, high_c = number(reg.BALANCING + 1, 1, True), number(reg.BALANCING + 2, 1, True)
        if (
            now >= self._balanced_us
            or (faults.alerts | faults.status & ~reg.COV) & 0xFF
            or any(not low_c <= celsius <= high_c for celsius in cells_c)
            or self.adc.die_c > number(reg.BALANCING + 3, 1, True)
            or (self.state == "SLEEP" and not number(reg.BALANCING) & 0x04)
        ):
            self._stop_balancing()
        elif take_order:
            self._bleed(self._to_balance)

    def _stop_balancing(self) -> None:
        self._to_balance = 0
        self._bleed(0)

    def _bleed(self, inputs: int) -> None:
        if inputs != self.bleeding:
            self.bleeding = self.conducting = inputs
            if self.on_bleed:
                self.on_bleed()
