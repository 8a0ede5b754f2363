"""The RGB LED. A low pin is lit."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import ReadablePin


class Led:
    def __init__(self, red: "ReadablePin", green: "ReadablePin", blue: "ReadablePin") -> None:
        self._pins = (red, green, blue)

    def show(self, colour: int) -> None:
        """Bit 0 is red, bit 1 green and bit 2 blue."""
        for bit in range(3):
            self._pins[bit].value(~colour >> bit & 1)

    def works(self) -> bool:
        """Whether each colour reads back from the pins. It ends on red."""
        for colour in (0, 4, 2, 1):
            self.show(colour)
            if any(self._pins[bit].value() == colour >> bit & 1 for bit in range(3)):
                return False
        return True
