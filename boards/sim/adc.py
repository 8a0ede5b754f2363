"""The MCU's 12-bit converter, and the sensors that a cell-chain pack has on it."""

from boards.sim.circuit import Circuit
from boards.sim.noise import Noise

_FULL_V = 3.3
_HALL_V_PER_A = 0.005
_OUTPUT_DIVIDER = 400


class Adc:
    def __init__(self, circuit: Circuit, sensor: str, seed: int) -> None:
        """sensor is current, output or thermistor."""
        self._circuit = circuit
        self._volts = getattr(self, "_" + sensor)
        self._noise = Noise(seed).table(61)  # up to one step
        self._reads = 0

    def read_u16(self) -> int:
        self._reads = reads = (self._reads + 1) % len(self._noise)
        steps = min(max(int(self._volts() / _FULL_V * 4095 + self._noise[reads] + 0.5), 0), 4095)
        return steps << 4 | steps >> 8

    def _current(self) -> float:
        circuit = self._circuit
        return 0.0 if circuit.shunt_open else _FULL_V / 2 + circuit.current_a * _HALL_V_PER_A

    def _output(self) -> float:
        return self._circuit.output_v / _OUTPUT_DIVIDER

    def _thermistor(self) -> float:
        return self._circuit.an_v[1] * _FULL_V / 5
