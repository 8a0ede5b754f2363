"""A Pico 2 on TI's BQ76952EVM: the bench build, for 6 A at most. See docs/hardware/build-one.md."""

from micropython import const

from bms.drivers.bq769x2 import Bq769x2
from bms.drivers.bq769x2_config import Setup
from bms.drivers.bq769x2_link import Link
from bms.drivers.bq769x2_switch import Mosfets
from boards import pico2
from boards.mcu import output
from boards.ratings import RATINGS

PORT = "rp2"
ARCH = "armv6m"
FITTED = ("display",)  # also "can", "smbus" and "nfc"

TYPE_CHECKING = const(False)
if TYPE_CHECKING:  # only `ubms wiring` reads this
    WIRING = {
        "front_end": {
            "name": "BQ76952EVM",
            "SCL": "J17: trace the pin. 4.7 kΩ pull-up to 3V3",
            "SDA": "J17: trace the pin. 4.7 kΩ pull-up to 3V3",
            "DFETOFF": "optional; on the header. 4.7 kΩ pull-down to GND",
            "GND": "VSS on a header. NOT the ground pin of J17",
        }
    }


class Board(pico2.Board):
    def __init__(self, demo: bool = False) -> None:
        super().__init__(demo, FITTED)

    def fit_pack(self) -> None:
        self.switch = switch = Mosfets(Link(self.i2c), off_pin=output(2, 0))
        setup = Setup(shunt_uohm=1000, short_a=10, pack_pins=("TS1",), mosfet_pin="TS3")
        self.front_end = Bq769x2(switch, setup)
        self.ratings = RATINGS["bq76952evm"]
