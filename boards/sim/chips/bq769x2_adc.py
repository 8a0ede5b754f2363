"""What a BQ769x2 has measured, and when. Each reading keeps its value until its next turn."""

import struct

from boards.sim.chips import bq769x2_map as reg
from boards.sim.chips.bq769x2_map import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Analog(Protocol):
        revision: int  # changes with any of the others
        channel_v: list[float]  # from input 1 up
        stack_v: float
        output_v: float  # at the pins PACK and LD
        shunt_v: float  # positive when charging
        shunt_open: bool
        pin_c: list[float]  # what each of the nine pins would read as a thermistor
        die_c: float


OPEN_PIN_C = -60.0  # a pin with nothing on it
_ADSCAN, _FULLSCAN = 0x02, 0x80
_CC2_US = 3000
_COUNT_V = 7.5684e-6
_RANGE_V = 0.2
_NOISE_V = 4e-6
_TOP_V = 6.06
_MA_PER_UNIT = (0.1, 1, 10, 100)


def _word(value: float) -> int:
    return max(-0x8000, min(0x7FFF, round(value)))


class Converter:
    def __init__(self, analog: "Analog", inputs: int, noise: "list[float]", quirks: "set[str]") -> None:
        self.analog = analog
        self.inputs = inputs
        self.noisy = True
        self.open_wire = 0  # the input whose upper wire is open
        self._drained_v = 0.0
        self._noise = noise
        self._quirks = quirks
        self._loop_us = 45_000 if "short_loop" in quirks or inputs <= 10 else 63_000

    def reset(self, memory: bytearray) -> None:
        self._memory = memory
        self.alarms = self.scanned = 0  # the scan bits, as they latch and as they stay
        self.charge = 1 << 31  # in 2**-32 user ampere-hours
        self.seconds = 0
        self.clear()
        self.halt()
        self.calibrate()

    def clear(self) -> None:
        self.cells_v = [0.0] * self.inputs
        self.stack_v = self.output_v = self.die_c = self._cc2_v = 0.0
        self.pin_c = [-273.15] * 9
        self.cc1_ma = 0.0

    def calibrate(self) -> None:
        """Takes the gains and units from data memory."""
        memory = self._memory
        self._gain, self._capacity_gain = struct.unpack_from("<ff", memory, reg.CC_GAIN - reg.MEMORY_START)
        units = memory[reg.UNITS - reg.MEMORY_START]
        self.unit_ma, self._unit_v = _MA_PER_UNIT[units & 3], 0.01 if units & 4 else 0.001

    def halt(self) -> None:
        self._cc2_at_us = self._loop_at_us = self._full_at_us = NEVER
        self._summed_v_us, self._summed_us = 0.0, 0

    def run(self, now: int) -> None:
        self._cc2_at_us = now + _CC2_US
        self._loop_at_us, self._full_at_us = now + self._loop_us, now + 3 * self._loop_us

    def running(self) -> bool:
        return self._cc2_at_us != NEVER

    def shunt_v(self) -> float:
        analog = self.analog
        if analog.shunt_open:
            return _RANGE_V if "open_shunt_rails" in self._quirks else 0.0
        return analog.shunt_v

    def ma(self, volts: float) -> float:
        return max(-_RANGE_V, min(_RANGE_V, volts)) / _COUNT_V * self._gain

    def advance(self, before_us: int, now: int) -> None:
        """Over a time in which the inputs were steady."""
        volts = self.shunt_v()
        self._summed_v_us += volts * (now - before_us)
        self._summed_us += now - before_us
        if now < self._cc2_at_us:
            return
        self._cc2_at_us = now + _CC2_US - (now - self._cc2_at_us) % _CC2_US
        self._cc2_v = volts
        if now >= self._loop_at_us:
            self._loop_at_us = now + self._loop_us - (now - self._loop_at_us) % self._loop_us
            self.measure_cells()
            if now >= self._full_at_us:
                self._full_at_us = now + 3 * self._loop_us - (now - self._full_at_us) % (3 * self._loop_us)
                self.measure_rest()

    def measure_cells(self) -> None:
        cells_v = self.analog.channel_v + [0.0] * (self.inputs - len(self.analog.channel_v))
        if self.open_wire:
            cells_v[self.open_wire - 1] -= self._drained_v
            if self.open_wire < self.inputs:
                cells_v[self.open_wire] += self._drained_v
        self.cells_v = cells_v
        self.alarms |= _ADSCAN
        self.scanned |= _ADSCAN

    def measure_rest(self) -> None:
        analog = self.analog
        self.stack_v, self.output_v, self.die_c = analog.stack_v, analog.output_v, analog.die_c
        self._cc2_v = self.shunt_v()
        self.alarms |= _FULLSCAN
        self.scanned |= _FULLSCAN

    def count(self, with_pins: bool) -> None:
        """Every 250 ms: the mean current CC1, the charge, and the thermistors."""
        mean_v = self._summed_v_us / self._summed_us if self._summed_us else 0.0
        counts = round(max(-_RANGE_V, min(_RANGE_V, mean_v)) / _COUNT_V)
        self._summed_v_us, self._summed_us = 0.0, 0
        self.cc1_ma = counts * self._gain
        self.charge += round(counts * self._capacity_gain / self.unit_ma)
        if with_pins:
            self.pin_c = self.analog.pin_c

    def check_wires(self) -> None:
        step_v = 0.1 if "slow_open_wire" in self._quirks else 0.4
        most_v = self.analog.channel_v[self.open_wire - 1] + 0.2 if self.open_wire else 0.0
        self._drained_v = min(self._drained_v + step_v, most_v)

    def _dither(self, turn: int) -> float:
        return self._noise[turn % len(self._noise)] if self.noisy else 0.0

    def cc1(self) -> int:
        return _word(self.cc1_ma / self.unit_ma)

    def cc2(self) -> int:
        return _word(
            self.ma(self._cc2_v + _NOISE_V * self._dither(self._cc2_at_us // _CC2_US)) / self.unit_ma
        )

    def cell(self, index: int) -> int:
        volts = self.cells_v[index] if index < self.inputs else 0.0
        if volts > _TOP_V:
            return -6060 if "overrange_negative" in self._quirks else 6060
        if not volts:
            return -1 if "shorted_input_negative" in self._quirks else 0
        return _word(1000 * volts + self._dither(self._loop_at_us // self._loop_us + 7 * index))

    def user_volts(self, volts: float) -> int:
        return _word(volts / self._unit_v)

    @staticmethod
    def kelvin_tenths(celsius: float) -> int:
        return _word(10 * celsius + 2731.5)
