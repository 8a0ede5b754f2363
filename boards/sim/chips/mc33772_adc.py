"""The measuring half of the MC33772B model: conversions, threshold comparators and the coulomb counter."""

from boards.sim.chips import mc33772_map as reg
from boards.sim.chips.mc33772_map import DATA_RDY, MEAS_ISENSE1, MEAS_ISENSE2, NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Analog(Protocol):
        """The chip's inputs. The lists are replaced, never changed, and `revision` grows at each change."""

        channel_v: list[float]
        stack_v: float
        shunt_v: float
        an_v: list[float]
        die_c: float
        shunt_open: bool
        revision: int


NOISE_SIZE = 1021  # a prime, so that every register meets every entry
_COUNTS_PER_V = 32768 / 5
_CURRENT_COUNTS_PER_V = 1 / 0.6e-6
_CURRENT_FULL_SCALE = 1 << 18
_OPEN_WIRE_LOAD = 950 / (950 + 2 * 5000)  # the test switch against the filter resistors of two leads


class Converter:
    """A conversion only notes its inputs; a result is worked out when it is read."""

    def __init__(self, registers: list[int], analog: "Analog", noise: list[float], quirks: set[str]) -> None:
        self._registers = registers
        self._analog = analog
        self._noise = noise
        self._quirks = quirks
        self._noise_at = 0
        self.wild_counts: int | None = None
        self.reset()

    def reset(self) -> None:
        self.ready = 0  # DATA_RDY of the voltage results
        self.diagnosing = False
        self._inputs: tuple[list[float], float, list[float], float] | None = None
        self._noisy = False
        self._gain = 0
        self._limits_v: list[tuple[int, int, float, float]] | None = None
        self.reconfigure()

    def reconfigure(self, limits: bool = True) -> None:
        """Forget what was cached, after a register write."""
        registers = self._registers
        self._revision = -1
        self._measures_current = registers[reg.SYS_CFG1] & reg.I_MEAS_EN
        self._offset = ((registers[reg.ADC2_OFFSET_COMP] & 0xFF) ^ 0x80) - 0x80
        self._diagnosis = registers[reg.SYS_DIAG] if self.diagnosing else 0
        if limits:
            self._limits_v = None

    def current_counts(self) -> float:
        """The current channel's input, free of noise and not yet clipped."""
        if self._diagnosis & reg.I_MUX:
            return self._offset
        return self._analog.shunt_v * _CURRENT_COUNTS_PER_V + self._offset

    def convert(self, noisy: bool) -> None:
        """End a conversion on the present inputs."""
        analog = self._analog
        registers = self._registers
        if analog.revision != self._revision:
            self.compare()
        self._inputs = self._present
        self._noisy = noisy
        self._noise_at = noise_at = (self._noise_at + 37) % NOISE_SIZE
        self.ready = DATA_RDY
        if not self._measures_current:
            return
        counts = round(self._counts + 3 * self._noise[noise_at] if noisy else self._counts)
        if self.wild_counts is not None:
            counts, self.wild_counts = self.wild_counts, None
        gain = registers[reg.ADC_CFG] >> 8 & 7
        if gain > 3:
            size = abs(counts)
            gain = 3 if size < 2048 else 2 if size < 8192 else 1 if size < 32768 else 0
        flags = DATA_RDY | gain << 8
        full_scale = _CURRENT_FULL_SCALE >> 2 * gain
        if not -full_scale < counts < full_scale - 1:
            counts = -full_scale if counts < 0 else full_scale - 1
            flags |= reg.ADC2_SAT
        if self._quirks:
            if gain != self._gain and "gain_change_flagged" in self._quirks:
                flags |= reg.PGA_GCHANGE
            if "current_flags_latch" in self._quirks:
                flags |= registers[MEAS_ISENSE2] & (reg.ADC2_SAT | reg.PGA_GCHANGE)
            self._gain = gain
        registers[MEAS_ISENSE1] = DATA_RDY | counts >> 4 & 0x7FFF
        registers[MEAS_ISENSE2] = flags | counts & 15

    def voltage_result(self, address: int) -> int:
        """Any MEAS register but the two for the current."""
        if self._inputs is None:
            return 0
        channel_v, stack_v, an_v, die_c = self._inputs
        noise_counts = 1.5
        if address == reg.MEAS_STACK:
            counts = stack_v * (32768 / 80)
        elif address <= reg.MEAS_CELL1:
            counts = channel_v[reg.MEAS_CELL1 - address] * _COUNTS_PER_V
            noise_counts = 0.0004 * _COUNTS_PER_V
        elif address <= reg.MEAS_AN0:
            counts = an_v[reg.MEAS_AN0 - address] * _COUNTS_PER_V
        elif address == reg.MEAS_IC_TEMP:
            counts = (die_c + 273.15) / 0.032
        else:
            counts = 1.18 * _COUNTS_PER_V
        if self._noisy:
            counts += noise_counts * self._noise[(self._noise_at + address) % NOISE_SIZE]
        return self.ready | min(max(round(counts), 0), 0x7FFF)

    def compare(self) -> int:
        """Raise the voltage and temperature flags; give their causes as FAULT1_STATUS bits."""
        analog = self._analog
        if analog.revision == self._revision:
            return self._causes
        self._revision = analog.revision
        channel_v = analog.channel_v
        if self._diagnosis & (reg.CT_OL_ODD | reg.CT_OL_EVEN):
            switches = (self._diagnosis & reg.CT_OL_ODD, self._diagnosis & reg.CT_OL_EVEN)
            channel_v = [channel_v[n] * (_OPEN_WIRE_LOAD if switches[n & 1] else 1) for n in range(6)]
        self._present = (channel_v, analog.stack_v, analog.an_v, analog.die_c)
        self._counts = self.current_counts()
        if self._limits_v is None:
            self._limits_v = self._read_limits()
        inputs_v = channel_v + analog.an_v
        low = high = 0
        for index, bit, low_v, high_v in self._limits_v:
            volts = inputs_v[index]
            if volts < low_v:
                low |= bit
            if volts > high_v:
                high |= bit
        registers = self._registers
        if "flags_self_clear" in self._quirks:
            registers[reg.CELL_OV_FLT] = registers[reg.CELL_UV_FLT] = registers[reg.AN_OT_UT_FLT] = 0
        self._causes: int = 0
        if low or high:
            over, under, thermal = high & 0x3F, low & 0x3F, low >> 6 << 8 | high >> 6
            registers[reg.CELL_OV_FLT] |= over
            registers[reg.CELL_UV_FLT] |= under
            registers[reg.AN_OT_UT_FLT] |= thermal
            self._causes = summary(over, under, thermal)
        return self._causes

    def _read_limits(self) -> list[tuple[int, int, float, float]]:
        """For each watched input (six channels, then seven AN pins): index, bit, lowest and highest volts."""
        registers = self._registers
        enabled = registers[reg.OV_UV_EN]
        codes = []
        for channel in range(6):
            if enabled >> channel & 1:
                over = registers[reg.TH_ALL_CT if enabled & 0x8000 else reg.TH_CT1 - channel] >> 8
                under = registers[reg.TH_ALL_CT if enabled & 0x4000 else reg.TH_CT1 - channel] & 0xFF
                codes.append((channel, under, over, 128))
        for pin in range(7):
            if not registers[reg.GPIO_CFG1] >> 2 * pin & 2:
                codes.append((6 + pin, registers[reg.TH_AN0_OT - pin], registers[reg.TH_AN0_UT - pin], 32))
        limits = []
        equal = "equal_trips" in self._quirks
        for index, low, high, step in codes:
            # Half a count either way, because it is the rounded reading that is compared.
            low_counts = (low + 1 if equal else low) * step - 0.5
            high_counts = high * step + (-0.5 if equal else 0.5)
            limits.append((index, 1 << index, low_counts / _COUNTS_PER_V, high_counts / _COUNTS_PER_V))
        return limits


def summary(over: int, under: int, thermal: int) -> int:
    """The low four bits of FAULT1_STATUS, from CELL_OV_FLT, CELL_UV_FLT and AN_OT_UT_FLT."""
    return (
        (8 if thermal >> 8 else 0) | (4 if thermal & 0xFF else 0) | (2 if over else 0) | (1 if under else 0)
    )


class CoulombCounter:
    def __init__(self, registers: list[int]) -> None:
        self._registers = registers
        self.reset()

    def reset(self) -> None:
        self.next_us = NEVER
        self._period_us = 0
        self.frozen: tuple[int, int, int] | None = None
        self.restart()

    def restart(self) -> None:
        self._samples = 0
        self._sum = 0.0  # keeps fractions of a count, as the noise on real samples does

    def pace(self, now_us: int, period_us: int) -> None:
        """Sample with this period from now on; 0 stops."""
        if period_us != self._period_us:
            self._period_us = period_us
            self.next_us = now_us + period_us if period_us else NEVER

    def run(self, now_us: int, counts: float) -> int:
        """Add the samples of a steady current that are due; give the flags that this newly raises."""
        added = (now_us - self.next_us) // self._period_us + 1
        self.next_us += added * self._period_us
        if not -_CURRENT_FULL_SCALE < counts < _CURRENT_FULL_SCALE - 1:
            counts = -_CURRENT_FULL_SCALE if counts < 0 else _CURRENT_FULL_SCALE - 1
        samples = self._samples + added
        total = self._sum + added * counts
        registers = self._registers
        config = registers[reg.ADC2_OFFSET_COMP]
        limit = registers[reg.TH_COULOMB_CNT_MSB] << 16 | registers[reg.TH_COULOMB_CNT_LSB]
        flags = reg.CC_OVT if limit and abs(total) > limit else 0
        if samples > 0xFFFF:
            flags |= reg.SAMP_OVF
            samples = samples & 0xFFFF if config & reg.FREE_CNT else 0xFFFF
        if not -0x80000000 <= total <= 0x7FFFFFFF:
            flags |= reg.CC_P_OVF if total > 0 else reg.CC_N_OVF
            if config & reg.FREE_CNT:
                total = (total + 0x80000000) % 0x100000000 - 0x80000000
            else:
                total = 0x7FFFFFFF if total > 0 else -0x80000000
        self._samples = samples
        self._sum = total
        registers[reg.ADC2_OFFSET_COMP] = config | flags
        return flags & ~config

    def words(self) -> tuple[int, int, int]:
        """CC_NB_SAMPLES, COULOMB_CNT1 and COULOMB_CNT2."""
        total = round(self._sum)
        return self._samples, total >> 16 & 0xFFFF, total & 0xFFFF
