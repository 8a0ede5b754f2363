"""An input that remembers having been active, however briefly."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import InterruptPin


class Edge:
    def __init__(self, pin: "InterruptPin", active_level: int) -> None:
        self._pin = pin
        self._level = active_level
        self._seen = False
        pin.irq(self._interrupt, pin.IRQ_RISING if active_level else pin.IRQ_FALLING, hard=True)

    def _interrupt(self, pin: object) -> None:  # a hard interrupt: it must not allocate
        self._seen = True

    def active(self) -> bool:
        return bool(self._pin.value() == self._level)

    def take(self) -> bool:
        if not self._seen:
            return False
        self._seen = False
        return True
