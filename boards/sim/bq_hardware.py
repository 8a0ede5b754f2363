"""The rigs with a BQ76952: Libre Solar's BMS C1, and TI's evaluation board."""

from boards.sim.chips.bq769x2 import ADDRESS, Bq769x2Model
from boards.sim.clock import CLOCK
from boards.sim.hardware import Hardware
from boards.sim.i2c import I2c
from boards.sim.peripherals import DeepSleep
from boards.sim.two_way_circuit import EvmCircuit, TwoWayCircuit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_TIMEOUT_US = 12_000  # as the board file sets it
_SHUT_DOWN = ("SHUTDOWN", "STALLED")


class BqHardware(Hardware):
    """On the C1 the monitor has its own bus, and switches the MCU's supply. The button also wakes it."""

    circuit: TwoWayCircuit
    monitor: Bq769x2Model

    def _fit_pack(self, job: dict, emit: "Callable[[list], None]") -> None:
        self._is_c1 = self._supplied = self.rig == "bq76952"
        self.circuit = (TwoWayCircuit if self._is_c1 else EvmCircuit)(job["pack"])
        self.monitor = Bq769x2Model(CLOCK, self.circuit, job["seed"], job.get("quirks", ()))
        self.monitor.on_switch = self._switched
        if self._is_c1:
            self.monitor_i2c = I2c(_TIMEOUT_US)
        self.monitor_i2c.devices[ADDRESS] = self.monitor

    def _switched(self) -> None:
        self._flow()
        self.settle()

    def catch_up(self) -> None:
        super().catch_up()
        self.monitor.catch_up()

    def settle(self) -> None:
        if "switch-stuck" not in self._failures:
            self.circuit.fets = self.monitor.fets
        self.circuit.solve()
        self.monitor.catch_up()
        if self.circuit.fine_step_us:
            CLOCK.due_us = min(CLOCK.due_us, CLOCK.us + self.circuit.fine_step_us)
        self._observe()

    def tend(self) -> int:
        was_supplied, self._supplied = self._supplied, self._is_c1 and self.wakes()
        if was_supplied and not self._supplied:
            raise DeepSleep
        return int(self.monitor.due_us)

    def wakes(self) -> bool:
        return self.monitor.state not in _SHUT_DOWN if self._is_c1 else super().wakes()

    def stop_mcu(self) -> None:
        super().stop_mcu()
        self._supplied = self._is_c1 and self.wakes()
        self.monitor.off_pin(0)

    def set_button(self, level: int) -> None:
        super().set_button(level)
        if not level:
            self.monitor.press_wake()
