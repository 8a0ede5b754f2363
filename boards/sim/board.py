"""The board module of the simulated BMS772: the real drivers, on simulated buses and pins."""

from bms.drivers.edge import Edge
from bms.drivers.gate import Gate
from bms.drivers.led import Led
from bms.drivers.mc33772 import Mc33772
from bms.drivers.oled import Oled
from boards.sim.hardware import Hardware
from boards.sim.peripherals import Wire


class Reset(BaseException):
    """The MCU restarts. It unwinds the firmware, which cannot catch it."""


class DeepSleep(BaseException):
    """The MCU has cut its own supply."""


class Board:
    def __init__(self, hardware: Hardware) -> None:
        monitor = hardware.monitor
        self.front_end = Mc33772(
            hardware.spi, Wire(monitor.select), Wire(monitor.reset_pin), Wire(monitor.fault_pin)
        )
        hardware.gate_data.value(1)
        hardware.gate_clock.value(0)
        self.switch = Gate(hardware.gate_data, hardware.gate_clock, hardware.overcurrent)
        self.button = Edge(hardware.button, 0)
        self.emergency = hardware.emergency
        self.led = Led(*hardware.leds)
        self.display = Oled(hardware.i2c)
        self.unique_id = hardware.unique_id
        self.console = hardware.serial
        self.disk = hardware.disk
        self.backup = hardware.backup
        self.watchdog = hardware.watchdog
        self.watchdog.feed()

    def reset(self) -> None:
        raise Reset

    def deep_sleep(self) -> None:
        raise DeepSleep
