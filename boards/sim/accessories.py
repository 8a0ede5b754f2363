"""What hangs on the simulated board's two I2C buses, and the events and failures that concern it."""

from binascii import hexlify

from micropython import const

from boards.sim.chips.a1007 import A1007Model
from boards.sim.chips.ntag5 import Ntag5Model
from boards.sim.chips.ssd1306 import Ssd1306Model
from boards.sim.clock import CLOCK
from boards.sim.i2c import I2c
from boards.sim.peripherals import Pin
from boards.sim.smbus import Smbus

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

_TIMEOUT_US = const(2000)  # as the real boards set it
_TAP_US = const(1_000_000)
_BATTERY = const(0x0B)
_TAG = const(0x54)


class _FieldPin(Pin):
    """NFC_ED. The phone's leaving is no event, so the level is worked out whenever it is read."""

    def __init__(self, field: "Callable[[], bool]") -> None:
        super().__init__(1)
        self._field = field

    def value(self, level: "int | None" = None) -> int:
        return super().value(int(not self._field()))


class Accessories:
    def __init__(self, emit: "Callable[[list], None]") -> None:
        self._emit = emit
        self.panel, self.tag, self.authenticator = Ssd1306Model(), Ntag5Model(CLOCK), A1007Model(CLOCK)
        self.nfc_ed = _FieldPin(lambda: _TAG in self.i2c.devices and self.tag.signals_field())
        self.smbus = Smbus()
        self.i2c = I2c(_TIMEOUT_US)
        self._parts: dict = {
            "display-gone": (0x3C, self.panel, self.panel.power_cycle),
            "nfc-gone": (_TAG, self.tag, lambda: self.tag.reset(0)),
            "authenticator-gone": (0x50, self.authenticator, self.authenticator.power_cycle),
        }
        for address, chip, _ in self._parts.values():
            self.i2c.devices[address] = chip

    def lose_power(self) -> None:
        for _, _, power_cycle in self._parts.values():
            power_cycle()

    def set_failure(self, name: str, failing: bool) -> None:
        if name == "i2c-stuck":
            self.i2c.stuck = failing
        elif name == "smbus-hang" and failing:
            self.smbus.hang(_BATTERY)
        elif name in self._parts:
            address, chip, power_cycle = self._parts[name]
            if failing:
                power_cycle()
                self.i2c.devices.pop(address, None)
            else:
                self.i2c.devices[address] = chip

    def apply(self, key: str, value: "Any") -> None:  # from JSON; the key says what it is
        if key == "smbus_read":
            command, count, address = (list(value) + [_BATTERY])[:3]
            data = bytearray(count)
            answer = (
                [hexlify(bytes(data)).decode().upper()]
                if self.smbus.read(address, command, data, count)
                else []
            )
            self._emit(["smbus", CLOCK.us // 1000 / 1000, f"{command:02X}"] + answer)
        elif value:
            self.nfc_ed.value()
            memory = self.tag.tap(_TAP_US) if _TAG in self.i2c.devices else b""
            self.nfc_ed.value()
            self._emit(["nfc", hexlify(memory).decode()])
