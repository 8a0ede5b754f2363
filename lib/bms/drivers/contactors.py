"""The contactor switch: coil drivers, their feedback contacts, and the interlock loop."""

from micropython import const

from bms.control.contactor_sequence import Sequencer
from bms.safety.parts import Switch
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Input, Pin

_ORDER = (1, 4, 0, 2, 3, 5)  # the precharge contactors move first


class Contactors(Switch):
    holds = False  # the coils drop out when the MCU resets
    period_ms = 50

    def __init__(
        self,
        coils: "tuple[Pin, ...]",
        feedback: "tuple[Input, ...]",
        interlock_out: "Pin",
        interlock_in: "Input",
    ) -> None:
        """Plus, precharge and minus, then the same for a charge line if there is one.

        A high coil pin closes. A feedback pin is low while its contactor is closed. The interlock loop
        leads interlock_out back to interlock_in, which is pulled down.
        """
        self._coils = coils
        self._feedback = feedback
        self._interlock_out = interlock_out
        self._interlock_in = interlock_in
        self._sequencer = Sequencer(len(coils) > 3)

    def set(self, on: bool) -> None:
        """Off acts at once. On is left to step, which follows store.output.on."""
        if not on:
            self._sequencer.open()
            self._drive()

    def step(self, store: Store, ms: int) -> None:
        self._interlock_out.value(int(store.lines.interlock_driven))
        closed = 0
        for bit in range(len(self._feedback)):
            closed |= (not self._feedback[bit].value()) << bit
        self._sequencer.step(store, ms, closed, bool(self._interlock_in.value()))
        self._drive()

    def short_circuit(self) -> bool:
        """There is no detector: a fuse has to do that."""
        return False

    def _drive(self) -> None:
        for bit in _ORDER:
            if bit < len(self._coils):
                self._coils[bit].value(self._sequencer.coils >> bit & 1)
