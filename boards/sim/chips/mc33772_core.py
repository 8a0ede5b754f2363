"""The MC33772B behind its SPI port: states, timers, registers, faults and balancing.

Nothing ticks. Each timer is a deadline, and the inputs are steady between two calls of `catch_up`,
so any stretch of time costs a handful of steps.
"""

from boards.sim.chips import mc33772_map as reg
from boards.sim.chips.mc33772_adc import NOISE_SIZE, Converter, CoulombCounter, summary
from boards.sim.chips.mc33772_map import NEVER
from boards.sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Protocol

    from boards.sim.chips.mc33772_adc import Analog

    class Clock(Protocol):
        us: int


_RESET_PULSE_US = 100
_RESET_US = 5000
_WAKE_UP_US = 440
_IDLE_AFTER_US = 60_000_000
_SILENCE_RESET_US = 1_024_000
_SILENCE_RESET_CODES = (0x9, 0xA, 0xC)
_SHUNT_TEST_US = 20_000
_GUID_WORD = 0x10


class Core:
    """`state` is INIT, IDLE, NORMAL, DIAG or SLEEP."""

    def __init__(self, clock: "Clock", analog: "Analog", seed: int, quirks: "Iterable[str]") -> None:
        self._quirks = set(quirks)
        for name in self._quirks:
            if name not in reg.QUIRKS:
                raise ValueError("unknown MC33772 quirk: " + name)
        self.clock = clock
        self.analog = analog
        self.noisy = True
        self.bleeding = 0
        self.conducting = 0
        self.on_bleed: Callable[[], None] | None = None
        self._random = Noise(seed)
        self.fuses = [0] * 32
        for word in range(_GUID_WORD, _GUID_WORD + 3):
            self.fuses[word] = self._random.below(0x10000)
        self._registers = list(reg.RESET_VALUES)
        self._adc = Converter(self._registers, analog, self._random.table(NOISE_SIZE), self._quirks)
        self._counter = CoulombCounter(self._registers)
        self._reset_high = False
        self._reset_at_us = NEVER
        self.power_cycle()

    def power_cycle(self) -> None:
        self._reset(self.clock.us, reg.POR)
        self._switch()

    def reset_pin(self, level: int) -> None:
        self.catch_up()
        if bool(level) == self._reset_high:
            return
        now = self.clock.us
        self._reset_high = bool(level)
        if not level and self._reset_at_us == NEVER:
            self._reset(now, self._registers[reg.FAULT1_STATUS])
        self._reset_at_us = now + _RESET_PULSE_US if level else NEVER
        self._plan()

    def fault_pin(self) -> int:
        self.catch_up()
        registers = self._registers
        first = self._fault1() & ~registers[reg.FAULT_MASK1]
        second = registers[reg.FAULT2_STATUS] & ~registers[reg.FAULT_MASK2]
        if "starred_bits_drive_pin" not in self._quirks:
            first &= 0x1FFF if "starred_bits_miss_pin" in self._quirks else 0xDFFF
            second &= 0xFE7F
        third = self._fault3() & ~registers[reg.FAULT_MASK3]
        return 1 if first or second or third or registers[reg.SYS_DIAG] & reg.FAULT_DIAG else 0

    def wild_current(self, counts: int) -> None:
        """Make the next conversion, and only that, report this current."""
        self.catch_up()
        self._adc.wild_counts = counts

    def catch_up(self) -> None:
        """Bring the chip to the clock's time. Call it before changing the inputs."""
        now = self.clock.us
        while self._due_us <= now or self._cycle_at_us <= now:
            at_us = min(self._due_us, self._cycle_at_us)
            if self._converted_at_us <= at_us:
                self._converted()
            if self._cycle_at_us == at_us:
                self._cycle(at_us, now)
            else:
                self._count(at_us)
                self._expire(at_us)
        if self._converted_at_us <= now:
            self._converted()
        if self._counter.next_us <= now:
            self._count(now)
        if self._shunt_tested_at_us <= now and self.analog.shunt_open:
            self._registers[reg.FAULT1_STATUS] |= reg.IS_OL_FLT
        if self._switches_stale:
            self._switch()

    def _lose_answer(self, keep_stale: bool) -> None:
        """The SPI port's part in a reset or a wake-up."""
        raise NotImplementedError

    def _reset(self, now: int, cause: int) -> None:
        registers = self._registers
        registers[:] = reg.RESET_VALUES
        if "other_reset_values" in self._quirks:
            for address, value in reg.OTHER_RESET_VALUES:
                registers[address] = value
        registers[reg.FAULT1_STATUS] = cause
        if "i2c_error_after_reset" in self._quirks:
            registers[reg.FAULT1_STATUS] |= reg.I2C_ERR_FLT
        self._adc.reset()
        self._counter.reset()
        self._cid = self._tag = self._cycle_us = 0
        self._converted_at_us = self._cycle_at_us = self._sleep_at_us = self._diag_ends_us = NEVER
        self._stop_balancing()
        self._listens_at_us = NEVER if self._reset_high else now + _RESET_US
        self._lose_answer(False)
        self._enter("INIT", now)

    def _enter(self, state: str, now: int) -> None:
        self.state = state
        self._heard_us = self._entered_us = now
        self._loss_noted_us = -1
        self._sleep_current_cycles = 0
        self._shunt_tested_at_us = NEVER
        if state != "DIAG":
            self._diag_ends_us = NEVER
        if state in ("SLEEP", "IDLE"):
            self._listens_at_us = NEVER
        if state == "SLEEP":
            self._cycle_us = -1  # the first cycle comes a whole period after falling asleep
            if "balancing_stops_asleep" in self._quirks:
                self._stop_balancing()
        self._adc.diagnosing = state == "DIAG"
        self._configure(now)

    def _configure(self, now: int) -> None:
        """Act on the state and on the system registers."""
        config = self._registers[reg.SYS_CFG1]
        cycle_us = 0 if self.state in ("INIT", "IDLE") else reg.CYCLE_US[config >> 13]
        if cycle_us != self._cycle_us:
            self._cycle_us = cycle_us
            self._cycle_at_us = now + cycle_us if cycle_us else NEVER
        if not config & reg.I_MEAS_EN:
            sample_us = 0
        elif self.state == "SLEEP":
            sample_us = 0 if "counter_stops_asleep" in self._quirks else cycle_us
        else:
            sample_us = 1000 if "slow_counter" in self._quirks else 100
        self._counter.pace(now, sample_us)
        testing = self.state == "DIAG" and self._registers[reg.SYS_DIAG] & reg.ISENSE_OL_DIAG
        if testing and not config & reg.I_MEAS_EN:
            self._shunt_tested_at_us = min(self._shunt_tested_at_us, now + _SHUNT_TEST_US)
        else:
            self._shunt_tested_at_us = NEVER
        self._adc.reconfigure(False)
        self._plan()

    def _silence_deadlines(self) -> tuple[int, int]:
        """When COM_LOSS_FLT is set and when the chip resets itself, unless a frame comes first."""
        if self.state not in ("NORMAL", "DIAG"):
            return NEVER, NEVER
        config = self._registers[reg.SYS_CFG2]
        heard_us = self._heard_us
        return (
            NEVER if self._loss_noted_us == heard_us else heard_us + (32_000 << (config >> 4 & 3)),
            heard_us + _SILENCE_RESET_US if config >> 6 & 15 in _SILENCE_RESET_CODES else NEVER,
        )

    def _plan(self) -> None:
        """Find the next deadline. Frames move the silence deadlines without this, so it may come early."""
        loss_us, reset_us = self._silence_deadlines()
        idle_us = self._entered_us + _IDLE_AFTER_US if self.state == "INIT" else NEVER
        self._due_us: int = min(
            loss_us,
            reset_us,
            idle_us,
            self._reset_at_us,
            self._sleep_at_us,
            self._diag_ends_us,
            self._pause_ends_us,
            min(self._bleed_ends_us),
        )

    def _expire(self, now: int) -> None:
        registers = self._registers
        loss_us, reset_us = self._silence_deadlines()
        if self._reset_at_us <= now or reset_us <= now:
            if self._reset_at_us <= now:
                self._reset_at_us = NEVER
            self._reset(now, reg.RESET_FLT)
            return
        if loss_us <= now:
            registers[reg.FAULT1_STATUS] |= reg.COM_LOSS_FLT
            self._loss_noted_us = self._heard_us
        if self._pause_ends_us <= now:
            self._pause_ends_us: int = NEVER
            self._switches_stale = True
        if min(self._bleed_ends_us) <= now:
            for channel in range(6):
                if self._bleed_ends_us[channel] <= now:
                    self._bleed_ends_us[channel] = NEVER
                    self._switches_stale = True
                    registers[reg.FAULT3_STATUS] |= 1 << channel
                    self._wake_on(1 << channel, reg.WAKEUP_MASK3, now)
        if self._diag_ends_us <= now:
            if self._shunt_tested_at_us <= now and self.analog.shunt_open:
                registers[reg.FAULT1_STATUS] |= reg.IS_OL_FLT
            registers[reg.FAULT3_STATUS] |= reg.DIAG_TO_FLT
            self._configure_diag(False, now)
        if self._sleep_at_us <= now:
            self._sleep_at_us = NEVER
            self._enter("SLEEP", now)
        elif self.state == "INIT" and self._entered_us + _IDLE_AFTER_US <= now:
            registers[reg.FAULT2_STATUS] |= reg.IDLE_MODE_FLT
            self._enter("IDLE", now)
        else:
            self._plan()

    def _configure_diag(self, wanted: bool, now: int) -> None:
        timeout_us = reg.DIAG_US[self._registers[reg.SYS_CFG1] >> 10 & 7]
        if wanted and timeout_us and self.state == "NORMAL":
            self.state = "DIAG"
            self._diag_ends_us = now + timeout_us
        elif not wanted and self.state == "DIAG":
            self.state = "NORMAL"
            self._diag_ends_us = NEVER
        self._adc.diagnosing = self.state == "DIAG"
        self._configure(now)

    def _converted(self) -> None:
        self._converted_at_us = NEVER
        self._adc.convert(self.noisy)

    def _cycle(self, at_us: int, now: int) -> None:
        """One cyclic measurement, standing for all until `now`: on the same inputs they would add nothing."""
        causes = self._adc.compare()
        if "cyclic_refreshes_results" in self._quirks and self._converted_at_us == NEVER:
            self._adc.convert(self.noisy)
        if self.state == "SLEEP":
            self._sleep_current_cycles = self._sleep_current_cycles + 1 if self._sleep_current() else 0
            if self._sleep_current_cycles >= (3 if "sleep_current_filtered" in self._quirks else 1):
                self._registers[reg.FAULT1_STATUS] |= reg.IS_OC_FLT
                causes |= reg.IS_OC_FLT
            elif self._sleep_current_cycles:
                now = at_us  # the filter counts each cycle
            if causes:
                self._count(at_us)
                self._wake_on(causes, reg.WAKEUP_MASK1, at_us)
        self._cycle_at_us = now + self._cycle_us - (now - at_us) % self._cycle_us

    def _sleep_current(self) -> bool:
        counts = self._adc.current_counts()
        if abs(counts) <= 2 * self._registers[reg.TH_ISENSE_OC]:
            return False
        if "sleep_current_needs_i_meas" in self._quirks and not self._registers[reg.SYS_CFG1] & reg.I_MEAS_EN:
            return False
        blind = "sleep_current_discharge_only" if counts > 0 else "sleep_current_charge_only"
        return blind not in self._quirks

    def _count(self, now: int) -> None:
        if self._counter.next_us <= now and self._counter.run(now, self._adc.current_counts()):
            if "counter_fault_latches" in self._quirks:
                self._registers[reg.FAULT3_STATUS] |= reg.CC_OVR_FLT
            self._wake_on(reg.CC_OVR_FLT, reg.WAKEUP_MASK3, now)

    def _wake_on(self, flags: int, mask_address: int, now: int) -> None:
        if self.state == "SLEEP" and flags & ~self._registers[mask_address]:
            self._wake(now)

    def _wake(self, now: int) -> None:
        self._listens_at_us = now + _WAKE_UP_US
        self._lose_answer(True)
        self._enter("NORMAL" if self._cid else "INIT", now)

    def _stop_balancing(self) -> None:
        self._bleed_ends_us = [NEVER] * 6
        self._pause_ends_us = NEVER
        self._switches_stale = True

    def _switch(self) -> None:
        """Set the balancing switches. Always the last step, because `on_bleed` may call `catch_up`."""
        self._switches_stale = False
        config = self._registers[reg.SYS_CFG1]
        bleeding = 0
        if config & reg.CB_DRVEN:
            for channel in range(6):
                if self._bleed_ends_us[channel] != NEVER:
                    bleeding |= 1 << channel
        # The automatic pause of a timed cycle is too short to matter; that of continuous cycles never ends.
        measuring = config >> 13 == 1 or self._pause_ends_us != NEVER
        paused = config & reg.CB_MANUAL_PAUSE or (config & reg.CB_AUTO_PAUSE and measuring)
        conducting = 0 if paused else bleeding
        if bleeding != self.bleeding or conducting != self.conducting:
            self.bleeding = bleeding
            self.conducting = conducting
            if self.on_bleed:
                self.on_bleed()

    def _fault1(self) -> int:
        registers = self._registers
        sources = summary(registers[reg.CELL_OV_FLT], registers[reg.CELL_UV_FLT], registers[reg.AN_OT_UT_FLT])
        return registers[reg.FAULT1_STATUS] | sources

    def _fault3(self) -> int:
        overflow = reg.CC_OVR_FLT if self._registers[reg.ADC2_OFFSET_COMP] & reg.CC_FLAGS else 0
        return self._registers[reg.FAULT3_STATUS] | overflow

    def _content(self, address: int) -> int:
        """What a register holds, without the side effects of reading it."""
        value = self._registers[address]
        if address == reg.FAULT1_STATUS:
            return self._fault1()
        if address == reg.FAULT3_STATUS:
            return self._fault3()
        if address == reg.SYS_CFG1 and self.state == "DIAG":
            return value | reg.GO2DIAG
        if address == reg.ADC_CFG and self._converted_at_us != NEVER:
            return value | reg.SOC
        if reg.CB1_CFG <= address <= reg.CB6_CFG and self.conducting >> address - reg.CB1_CFG & 1:
            return value | reg.CB_EN
        if address == reg.CB_DRV_STS:
            return self.conducting
        if address == reg.GPIO_STS:
            return self._gpio_status()
        if reg.CC_NB_SAMPLES <= address <= reg.COULOMB_CNT2:
            return (self._counter.frozen or self._counter.words())[address - reg.CC_NB_SAMPLES]
        if address > reg.MEAS_ISENSE2 and reg.is_result(address):
            return self._adc.voltage_result(address)
        if address == reg.FUSE_MIRROR_DATA:
            return self.fuses[self._registers[reg.FUSE_MIRROR_CNTL] >> 8]
        return value

    def _gpio_status(self) -> int:
        registers = self._registers
        levels = 0
        for pin in range(7):
            mode = registers[reg.GPIO_CFG1] >> 2 * pin & 3
            if mode == 3:
                levels |= registers[reg.GPIO_CFG2] & 1 << pin
            elif mode == 2 and self.analog.an_v[pin] > 2.5:
                levels |= 1 << pin
        registers[reg.GPIO_STS] |= levels << 8
        return registers[reg.GPIO_STS] | levels

    def _read(self, address: int) -> int:
        counter = self._counter
        if not reg.CC_NB_SAMPLES <= address <= reg.COULOMB_CNT2:
            counter.frozen = None
            return self._content(address)
        if not counter.frozen and "no_counter_snapshot" not in self._quirks:
            counter.frozen = counter.words()
        value = self._content(address)
        if self._registers[reg.ADC2_OFFSET_COMP] & reg.CC_RST_CFG:
            counter.restart()
        return value

    def _write(self, address: int, data: int, now: int) -> None:
        """Any register but ADC_CFG. The caller sets the switches afterwards."""
        registers = self._registers
        before = registers[address]
        writable = reg.WRITABLE[address]
        registers[address] = before & ~writable & (data | ~reg.CLEARABLE[address]) | data & writable
        if address == reg.INIT:
            self._cid = data & 15
            if bool(self._cid) == (self.state == "INIT"):
                self._enter("NORMAL" if self._cid else "INIT", now)
        elif address == reg.SYS_CFG_GLOBAL:
            if data & 1 and self.state != "INIT":
                self._sleep_at_us = now if self._converted_at_us == NEVER else self._converted_at_us
                self._due_us = min(self._due_us, self._sleep_at_us)
        elif address == reg.SYS_CFG1:
            if data & reg.SOFT_RST:
                self._reset(now, reg.RESET_FLT)
                return
            if before & ~data & reg.CB_DRVEN and "drven_clears_timers" in self._quirks:
                self._stop_balancing()
            self._switches_stale = True
            self._configure_diag(bool(data & reg.GO2DIAG), now)
        elif address in (reg.SYS_CFG2, reg.SYS_DIAG):
            self._configure(now)
        elif reg.CB1_CFG <= address <= reg.CB6_CFG:
            run_us = (data & 0x1FF) * 60_000_000 or 30_000_000
            self._bleed_ends_us[address - reg.CB1_CFG] = now + run_us if data & reg.CB_EN else NEVER
            self._switches_stale = True
            self._plan()
        else:
            self._adc.reconfigure(address in (reg.OV_UV_EN, reg.GPIO_CFG1) or address >= reg.TH_ALL_CT)
