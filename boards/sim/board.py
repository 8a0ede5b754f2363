"""The board module of the simulated rigs: the real drivers, on simulated buses and pins."""

from bms import seams
from bms.drivers.a1007 import A1007
from bms.drivers.cell_chain import CellChain
from bms.drivers.contactors import Contactors
from bms.drivers.edge import Edge
from bms.drivers.gate import Gate
from bms.drivers.led import Led
from bms.drivers.mc33772 import Mc33772
from bms.drivers.ntag5 import Ntag5
from bms.drivers.oled import Oled
from bms.drivers.shared_i2c import SharedI2c
from bms.drivers.uja1169 import Uja1169
from bms.guard import Guard
from boards.ratings import RATINGS
from boards.sim.hardware import Hardware
from boards.sim.peripherals import DeepSleep, Reset, Sense, Spi, Timer, Wire
from boards.sim.ring import Ring


class Board(seams.Board):
    def __init__(self, hardware: Hardware) -> None:
        monitor = hardware.monitor
        if isinstance(monitor, Ring):
            self.front_end = CellChain(monitor, *hardware.adcs)
        else:
            self.front_end = Mc33772(
                hardware.spi, Wire(monitor.select), Wire(monitor.reset_pin), Sense(monitor.fault_pin)
            )
        self.ratings = RATINGS[hardware.rig]
        bank, sbc = hardware.contactors, hardware.sbc
        if bank:
            self.switch = Contactors(bank.coils, bank.feedback, bank.interlock_out, bank.interlock_in)
        else:
            hardware.gate_data.value(1)
            hardware.gate_clock.value(0)
            self.switch = Gate(hardware.gate_data, hardware.gate_clock, hardware.overcurrent)
        self.sbc = Uja1169(Spi(sbc, None), Wire(sbc.select)) if sbc else None
        self.button = Edge(hardware.button, 0)
        self.emergency = hardware.emergency
        self.led = Led(*hardware.leds)
        parts, i2c = hardware.accessories, SharedI2c(hardware.i2c)
        self.display = Oled(i2c)
        self.nfc = Ntag5(i2c, Wire(parts.tag.hpd_pin), parts.nfc_ed)
        self.authenticator = A1007(i2c, Wire(parts.authenticator.wake_pin))
        self.smbus = parts.smbus.target
        self.can = hardware.can.open
        self.unique_id = hardware.unique_id
        self.collect = hardware.collect
        self.console = hardware.serial
        self.disk = hardware.disk
        self.backup = hardware.backup
        self.watchdog = hardware.watchdog
        self.timer = Timer()
        if self.switch.holds and self.front_end.sensor:
            self.guard = Guard(self.front_end.sensor, self.switch, self.backup, self.timer)
            self.guard.resume()

    def reset(self) -> None:
        raise Reset

    def deep_sleep(self) -> None:
        raise DeepSleep
