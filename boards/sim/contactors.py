"""Two lines of contactors, a precharge resistor, and the load's capacitor behind them."""

from math import exp

from micropython import const

from boards.sim.peripherals import Pin, Sense

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from boards.sim.hardware import Hardware

_PRECHARGE_OHM = 100
_DISCHARGE_OHM = 2000  # the load's own resistor
_WIRING_OHM = 0.005  # with the switch and the capacitor's own
_INRUSH_STEP_S = 40e-6  # its mean is the current after the 20 us that the short-circuit detector takes
_SETTLED_V = 0.001


class Link:
    """The load's side of the switch, with its capacitor."""

    def __init__(self, farads: float = 0.001) -> None:
        self.farads = farads
        self.volts = 0.0
        self.precharging = False
        self.precharge_ohm = _PRECHARGE_OHM
        self.shorted = False

    def flow(self, seconds: float, pack_v: float, load_a: float = 0) -> bool:
        """While the switch is open. Returns whether anything has changed."""
        goal_v, ohm = (pack_v, self.precharge_ohm) if self.precharging else (0.0, _DISCHARGE_OHM)
        before_v = self.volts
        self.volts = goal_v + (before_v - goal_v) * exp(-seconds / (ohm * self.farads))
        if load_a > 0 and not self.precharging:
            self.volts -= load_a * seconds / self.farads
        if self.shorted or self.volts < _SETTLED_V:
            self.volts = 0.0
        return self.volts != before_v

    def amps(self, pack_v: float) -> float:
        return (self.volts - pack_v) / self.precharge_ohm if self.precharging else 0.0

    def inrush(self, gap_v: float, pack_ohm: float) -> "tuple[float, float]":
        """Through a closed switch: the mean current of the next step, and that step's seconds."""
        constant_s = (pack_ohm + _WIRING_OHM) * self.farads
        step_s = max(_INRUSH_STEP_S, constant_s / 10)
        return self.farads * gap_v * (1 - exp(-step_s / constant_s)) / step_s, step_s


class Bank:
    """Plus, precharge and minus of the main line, then of the charge line. They move at once."""

    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self.coils = tuple(Pin(0, self._coil_changed) for _ in range(6))
        self.feedback = tuple(map(self._contact, range(6)))
        self.interlock_out = Pin(0)
        self.interlock_in = Sense(lambda: int(self.interlock_out.level and not self._interlock_broken))
        self._interlock_broken = False
        self.closed = 0
        self.worst_gap_v = 0.0  # across a line at the moment that it closed

    def _contact(self, bit: int) -> Sense:
        return Sense(lambda: ~self.closed >> bit & 1)

    def drop(self) -> None:
        """The MCU's pins have let go."""
        for pin in self.coils + (self.interlock_out,):
            pin.value(0)

    def _coil_changed(self, level: int) -> None:
        self._hardware.catch_up()
        self._hardware.settle()

    def settle(self, failures: "set[str]") -> None:
        circuit = self._hardware.circuit
        assert circuit.link
        if "switch-stuck" not in failures:
            welded = self.closed & 0x09 if "plus-welded" in failures else 0
            self.closed = welded | sum(self.coils[bit].level << bit for bit in range(6))
        self._interlock_broken = "interlock-open" in failures
        main, charge = self.closed & 7, self.closed >> 3
        was_on = circuit.on
        circuit.on = main & 5 == 5 or charge & 5 == 5
        circuit.link.precharging = not circuit.on and 6 in (main, charge)
        circuit.link.shorted = "precharge-stuck" in failures
        if circuit.on:
            circuit.line = "main" if main & 5 == 5 else "charge"
        else:
            circuit.line = "precharge" if circuit.link.precharging else "open"
        if circuit.on and not was_on:
            self.worst_gap_v = max(self.worst_gap_v, circuit.stack_v - circuit.link.volts)
