"""Rows of the trace: the circuit's truth beside the firmware's belief."""

from micropython import const

from bms.base import faults
from bms.shared.store import Store
from boards.sim.clock import CLOCK
from boards.sim.hardware import Hardware

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable


class Trace:
    def __init__(self, hardware: Hardware, emit: "Callable[[list], None]") -> None:
        self._hardware = hardware
        self._emit = emit
        self._seen: tuple = ()
        self._held: list = []
        self._limits: object = None
        self.store: Store | None = None  # None while no firmware runs
        self.stopped_state = "SELF_TEST"
        self.stopped_soc_pct = 0

    def _marked(self) -> tuple:
        store, hardware = self.store, self._hardware
        if store is None:
            return hardware.circuit.line, hardware.monitor.bleeding, self.stopped_state, "", 0, False
        return (
            hardware.circuit.line,
            hardware.monitor.bleeding,
            store.machine.state,
            store.charging.state,
            store.faults.latched,
            store.output.in_flight,
        )

    def observe(self) -> None:
        """Write a row if a marked column has changed."""
        if self._marked() != self._seen:
            self.write()

    def end_millisecond(self) -> None:
        self.observe()
        if self._held:
            self.flush()

    def write(self) -> None:
        row = self.row()
        self._seen = self._marked()
        # The last word on a millisecond stands, unless that would hide a switching of the output.
        if self._held and self._held[:2] != row[:2]:
            self.flush()
        self._held = row
        if self.store and self.store.limits is not self._limits:
            self._limits = self.store.limits
            self._emit(["settings", row[0], self.store.values.copy()])

    def flush(self) -> None:
        if self._held:
            self._emit(["row", self._held])
            self._held = []

    def row(self) -> list:
        self._hardware.catch_up()
        circuit = self._hardware.circuit
        line, channels, state, charge, latched, in_flight = self._marked()
        bleeding = " ".join(
            str(at + 1) for at, channel in enumerate(circuit.channels) if channels >> channel - 1 & 1
        )
        row = [
            CLOCK.us // 1000 / 1000,
            int(circuit.on),
            line,
            bleeding,
            _rounded(circuit.current_a, 1000),
        ]
        row += [_rounded(volts, 10_000) for volts in circuit.cells_v]
        row.append(_rounded(min(cell.soc_pct for cell in circuit.cells), 100))
        soc_pct = self.stopped_soc_pct if self.store is None else self.store["s-charge"]
        return row + [state, charge, " ".join(faults.names(latched)), int(in_flight), soc_pct]


def _rounded(value: float, parts: int) -> float:
    """round(value, digits) differs between the two runtimes."""
    return round(value * parts) / parts
