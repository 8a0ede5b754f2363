"""A Pico 2 on NXP's FRDM33772BSPIEVB, which has no switch: it cannot cut. See docs/hardware/wiring.md."""

from machine import SPI, Pin
from micropython import const

from bms.drivers.mc33772_circuit import Circuit
from bms.drivers.no_switch import NoSwitch
from boards import pico2
from boards.mcu import output
from boards.ratings import RATINGS

PORT = "rp2"
ARCH = "armv6m"
FITTED = ("display", "can")  # also "smbus" and "nfc"

# Check each of these on your shield.
CIRCUIT = Circuit(
    shunt_uohm=500,  # the one that you fit between X1-31 and X1-32
    pull_up_ohm=6800,
    bleed_ohm=82,
    pack_input=1,  # of AN0 to AN6. Name the others too, if you find or fit thermistors there
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:  # only `ubms wiring` reads this
    WIRING = {
        "front_end": {
            "name": "FRDM33772BSPIEVB",
            "SCK": "probably D13",
            "MOSI": "probably D11",
            "MISO": "probably D12. Measure first: 3.3 V at most",
            "CS": "probably D10. 4.7 kΩ pull-up to 3V3",
            "RESET": "trace the pin. 4.7 kΩ pull-down to GND",
            "FAULT": "trace the pin. Measure first: 3.3 V at most",
            "3V3": "the header's logic supply",
        }
    }


class Board(pico2.Board):
    def __init__(self, demo: bool = False) -> None:
        super().__init__(demo, FITTED)

    def fit_pack(self) -> None:
        self.switch, self.ratings = NoSwitch(), RATINGS["frdm33772"]
        select = output(17, 1)
        spi = SPI(0, 4_000_000, phase=1, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
        self.fit_monitor(spi, select, reset=20, fault=21, circuit=CIRCUIT)
