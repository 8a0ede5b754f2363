"""The board module of the simulated rigs: the real drivers, on simulated buses and pins."""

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
from bms.safety import parts
from bms.safety.guard import Guard
from boards.ratings import RATINGS
from boards.sim.chips.mc33772 import Mc33772Model
from boards.sim.hardware import Hardware
from boards.sim.peripherals import DeepSleep, Reset, Sense, Spi, Timer, Wire
from boards.sim.ring import Ring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from boards.sim.chips.bq769x2 import Bq769x2Model


class Board(parts.Board):
    def __init__(self, hardware: Hardware) -> None:
        self._shut_down: Callable[[], None] | None = None
        monitor = hardware.monitor
        if isinstance(monitor, (Ring, Mc33772Model)):
            self._fit_front_end(hardware, monitor)
            self._fit_switch(hardware)
        else:
            self._fit_bq769x2(hardware, monitor)
        self.ratings, sbc = RATINGS[hardware.rig], hardware.sbc
        self.sbc = Uja1169(Spi(sbc, None), Wire(sbc.select)) if sbc else None
        self.button = Edge(hardware.button, 0)
        self.emergency = hardware.emergency
        self.led = Led(*hardware.leds)
        fitted, i2c = hardware.accessories, SharedI2c(hardware.i2c)
        self.display = Oled(i2c)
        self.nfc = Ntag5(i2c, Wire(fitted.tag.hpd_pin), fitted.nfc_ed)
        self.authenticator = A1007(i2c, Wire(fitted.authenticator.wake_pin))
        self.smbus = fitted.smbus.target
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

    def _fit_front_end(self, hardware: Hardware, monitor: "Ring | Mc33772Model") -> None:
        if isinstance(monitor, Ring):
            self.front_end = CellChain(monitor, *hardware.adcs)
            return
        select, bus, circuit = Wire(monitor.select), None, None
        if hardware.rig == "frdm33772":
            from bms.drivers.mc33772_circuit import Circuit

            circuit = Circuit(shunt_uohm=500, pull_up_ohm=6800, bleed_ohm=82, pack_input=1)
            bus = circuit.bus(hardware.spi, select)
        reset, fault = Wire(monitor.reset_pin), Sense(monitor.fault_pin)
        self.front_end = Mc33772(hardware.spi, select, reset, fault, bus, circuit)

    def _fit_switch(self, hardware: Hardware) -> None:
        bank = hardware.contactors
        if bank:
            self.switch = Contactors(bank.coils, bank.feedback, bank.interlock_out, bank.interlock_in)
        elif hardware.rig == "frdm33772":
            from bms.drivers.no_switch import NoSwitch

            self.switch = NoSwitch()
        else:
            hardware.gate_data.value(1)
            hardware.gate_clock.value(0)
            self.switch = Gate(hardware.gate_data, hardware.gate_clock, hardware.overcurrent)

    def _fit_bq769x2(self, hardware: Hardware, monitor: "Bq769x2Model") -> None:
        from bms.drivers.bq769x2 import Bq769x2
        from bms.drivers.bq769x2_config import Setup
        from bms.drivers.bq769x2_link import Link
        from bms.drivers.bq769x2_switch import Mosfets

        link = Link(hardware.monitor_i2c)
        if hardware.rig == "bq76952evm":
            self.switch = switch = Mosfets(link, Wire(monitor.off_pin))
            self.front_end = Bq769x2(switch, Setup(1000, 10, mosfet_pin="TS3"))
        else:
            setup = Setup(300, 340, 0, ("TS1", "TS3"), "DCHG", "DFETOFF", predischarge_ms=90)
            self.switch = switch = Mosfets(link)
            self.front_end = front_end = Bq769x2(switch, setup)
            self._shut_down = front_end.shut_down

    def reset(self) -> None:
        raise Reset

    def deep_sleep(self) -> None:
        if self._shut_down:
            self._shut_down()
        raise DeepSleep
