"""A Pico 2 on a Libre Solar BMS C1, v0.4.2 or later: 3 to 16 cells. See docs/hardware/build-one.md."""

from machine import I2C, Pin, SoftI2C
from micropython import const

from bms.drivers.bq769x2 import Bq769x2
from bms.drivers.bq769x2_config import Setup
from bms.drivers.bq769x2_link import Link
from bms.drivers.bq769x2_switch import Mosfets
from boards import pico2
from boards.ratings import RATINGS

PORT = "rp2"
ARCH = "armv6m"
FITTED = ("display", "can")  # also "smbus" and "nfc"

TYPE_CHECKING = const(False)
if TYPE_CHECKING:  # only `ubms wiring` reads this
    WIRING = {
        "front_end": {
            "name": "BMS C1",
            "SCL": "J2 pin 1",
            "SDA": "J2 pin 2",
            "VSYS": "J2 pin 3, through a Schottky diode with its band to the Pico",
            "GND": "J2 pin 4",
        },
        "can": {"name": "MCP2515 (optional)"},
    }


class Board(pico2.Board):
    def __init__(self, demo: bool = False) -> None:
        self._monitor: Bq769x2 | None = None
        super().__init__(demo, FITTED)

    def fit_pack(self) -> None:
        self.switch = switch = Mosfets(Link(self.i2c))
        setup = Setup(
            shunt_uohm=300,
            short_a=340,
            pack_pins=("TS1", "TS3"),
            mosfet_pin="DCHG",
            shunt_pin="DFETOFF",
            predischarge_ms=90,  # its resistor bears 100 ms into a short circuit
        )
        self.front_end = self._monitor = Bq769x2(switch, setup)
        self.ratings = RATINGS["bq76952"]

    def accessory_bus(self) -> "I2C | SoftI2C":
        """No pin of this board opens the MOSFETs, so nothing else may be able to block the monitor's bus."""
        return SoftI2C(Pin(3), Pin(2), freq=250_000, timeout=1000)

    def deep_sleep(self) -> None:
        """The monitor switches the Pico's supply. On USB, the Pico goes on to wait for its button."""
        if self._monitor:
            self._monitor.shut_down()
        super().deep_sleep()
