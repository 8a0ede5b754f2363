"""Teensy 4.1 in a large pack: cell modules, analog sensors and contactors. See docs/hardware/wiring.md."""

from machine import ADC, UART, Pin

from boards import teensy41
from boards.mcu import output, pulled_down, pulled_up

PORT = "mimxrt"
ARCH = "armv7m"

# Plus, precharge and minus of the main line, then of the charge line. Without one, keep the first three.
_COILS = ("D2", "D3", "D4", "D5", "D6", "D10")
_FEEDBACK = ("D24", "D25", "D30", "D31", "D36", "D37")


class Board(teensy41.Board):
    def fit_pack(self) -> None:
        from bms.drivers.contactors import Contactors

        coils, feedback = tuple(output(pin, 0) for pin in _COILS), tuple(map(pulled_up, _FEEDBACK))
        self.switch = Contactors(coils, feedback, output("D38", 0), pulled_down("D39"))

        from bms.drivers.cell_chain import CellChain
        from boards.ratings import RATINGS

        # Pin.IN switches off the pad's bus keeper, which would make readings jump near mid-scale.
        current, output_v, thermistor = (ADC(Pin(name, Pin.IN)) for name in ("D20", "D21", "D15"))
        ring = UART(2, 9600, timeout=0, rxbuf=512)
        self.front_end = CellChain(ring, current=current, output=output_v, thermistor=thermistor)
        self.ratings = RATINGS["cell-chain"]
