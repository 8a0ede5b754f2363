"""Teensy 4.1 in a large pack: a ring of cell modules, analog sensors and contactors. See docs/wiring.md."""

from machine import ADC, UART, Pin

from bms.drivers.cell_chain import CellChain
from bms.drivers.contactors import Contactors
from boards import teensy41
from boards.mcu import output, pulled_down, pulled_up
from boards.ratings import RATINGS

PORT = "mimxrt"
ARCH = "armv7m"

# Plus, precharge and minus of the main line, then of the charge line. Without one, keep the first three.
_COILS = ("D2", "D3", "D4", "D5", "D6", "D10")
_FEEDBACK = ("D24", "D25", "D30", "D31", "D36", "D37")


class Board(teensy41.Board):
    def fit_pack(self) -> None:
        coils, feedback = tuple(output(pin, 0) for pin in _COILS), tuple(map(pulled_up, _FEEDBACK))
        self.switch = Contactors(coils, feedback, output("D38", 0), pulled_down("D39"))
        ring = UART(2, 9600, timeout=0, rxbuf=512)
        self.front_end = CellChain(
            ring, current=ADC(Pin("D20")), output=ADC(Pin("D21")), thermistor=ADC(Pin("D15"))
        )
        self.ratings = RATINGS["cell-chain"]
