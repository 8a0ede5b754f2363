"""The MOSFET switch, behind a D flip-flop that keeps its state through a reset of the MCU."""

from micropython import const

from bms.drivers.edge import Edge
from bms.safety.parts import Switch

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import InterruptPin, Pin


class Gate(Switch):
    def __init__(self, data: "Pin", clock: "Pin", overcurrent: "InterruptPin") -> None:
        """The board makes data high and clock low without a pulse, so the output stays as it was."""
        self._data = data
        self._clock = clock
        self._overcurrent = Edge(overcurrent, 1)

    def set(self, on: bool) -> None:
        self._clock.value(0)  # only a rising edge stores the data
        self._data.value(0 if on else 1)
        self._clock.value(1)
        self._clock.value(0)  # left high, it would hide the clock edge of the short-circuit detector
        self._data.value(1)  # a stray edge can now only switch off

    def short_circuit(self) -> bool:
        """Whether the detector has turned the output off since the last call. Its signal may be brief."""
        return self._overcurrent.take() or self._overcurrent.active()
