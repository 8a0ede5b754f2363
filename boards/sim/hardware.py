"""What is soldered to the simulated board, and outlives a reset of its MCU."""

from array import array

from micropython import const

from boards.sim.accessories import Accessories
from boards.sim.adc import Adc
from boards.sim.can_port import CanPort
from boards.sim.chips.mc33772 import Mc33772Model
from boards.sim.chips.uja1169 import Uja1169Model
from boards.sim.circuit import Circuit
from boards.sim.clock import CLOCK, NEVER
from boards.sim.contactors import Bank
from boards.sim.disk import Disk
from boards.sim.peripherals import DeepSleep, Pin, Reset, Serial, Spi, Watchdog
from boards.sim.ring import Ring

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from boards.sim.chips.bq769x2 import Bq769x2Model

_ERASE_US = const(45_000)  # nothing runs while the flash is busy
_COLOURS = {0: "off", 1: "red", 2: "green", 4: "blue", 7: "white"}


def _cut_supply() -> None:
    raise DeepSleep


class Hardware:
    def __init__(
        self, job: dict, disk: Disk, emit: "Callable[[list], None]", observe: "Callable[[], None]"
    ) -> None:
        self._observe = observe
        self._flowed_us = 0
        self._failures: set[str] = set()
        # The unit is the number of the CAN port: two runs of one scenario may share a bus.
        self.unique_id = b"sim" + job["seed"].to_bytes(5, "little") + job.get("unit", 0).to_bytes(2, "little")
        self.accessories = Accessories(emit)
        self.panel, self.i2c = self.accessories.panel, self.accessories.i2c
        self.monitor_i2c = self.i2c  # for a cell monitor that is on I2C
        self.serial = Serial(emit, bool(job["sync_ms"]))
        self.can = CanPort(emit)
        self.disk = disk
        disk.on_write = lambda: CLOCK.stall(_ERASE_US)
        self.watchdog = Watchdog()
        self.collect: Callable[[], object] | None = None
        self.backup = array("I", (0, 0, 0, 0))
        self.gate_data = Pin(1)
        self.gate_clock = Pin(0, self._gate_clocked)
        self.overcurrent = Pin(0)
        self.button = Pin(1)
        self.emergency = Pin(0)
        self.leds = (Pin(1), Pin(1), Pin(1))
        self._flip_flop_on = False
        self.rig: str = job["rig"]
        self.contactors: Bank | None = None
        self.sbc: Uja1169Model | None = None
        self.circuit: Circuit
        self.spi: Spi  # with an MC33772
        self.adcs: list[Adc]  # with a cell chain
        self.monitor: Ring | Mc33772Model | Bq769x2Model
        self._fit_pack(job, emit)
        self.monitor.on_bleed = self._bleed_changed

    def _fit_pack(self, job: dict, emit: "Callable[[list], None]") -> None:
        """The circuit, the cell monitor and the switch."""
        chain = self.rig == "cell-chain"
        self.circuit = Circuit(job["pack"], chain)
        if chain:
            self.monitor = Ring(self.circuit, job["seed"])
            self.adcs = [Adc(self.circuit, name, job["seed"]) for name in ("current", "output", "thermistor")]
        else:
            self.monitor = Mc33772Model(CLOCK, self.circuit, job["seed"], job.get("quirks", ()))
            self.spi = Spi(self.monitor, emit if job["spi_log"] else None)
        if self.rig == "bms772":
            self.sbc = Uja1169Model(CLOCK, self.pull_reset, _cut_supply)
        elif self.rig == "frdm33772":
            self.circuit.pull_up_ohm, self.circuit.on, self.circuit.line = 6800, True, "main"
            self.circuit.solve()
        else:
            self.contactors = Bank(self)
            self.circuit.fit_contactors()

    def tend(self) -> int:
        """Lets the chips act that can reset the MCU or take its supply. Returns when it is next needed."""
        if self.sbc and CLOCK.us >= self.sbc.expires_us:
            self.sbc.expire()
        return NEVER

    def wakes(self) -> bool:
        """In deep sleep: whether the MCU gets its supply back."""
        return not self.button.level

    def pull_reset(self) -> None:
        """The reset pin. As on a Pico, it clears the backup words."""
        self.forget()
        raise Reset

    def forget(self) -> None:
        for index in range(len(self.backup)):
            self.backup[index] = 0

    def stop_mcu(self) -> None:
        """Its timers stop and its pins let go."""
        CLOCK.timer_us = NEVER
        self.accessories.smbus.release()
        self.watchdog.expires_us = NEVER
        self.can.stop_mcu()
        for pin in self.leds:
            pin.value(1)
        if self.contactors:
            self.contactors.drop()

    def set_button(self, level: int) -> None:
        self.button.value(level)
        if self.sbc:
            self.sbc.wake_pin(level)

    def led(self) -> str:
        return _COLOURS.get(sum((1 - pin.level) << bit for bit, pin in enumerate(self.leds)), "off")

    def _flow(self) -> bool:
        seconds, self._flowed_us = (CLOCK.us - self._flowed_us) / 1e6, CLOCK.us
        return self.circuit.flow(seconds)

    def catch_up(self) -> None:
        """Bring chips and cells to the present. Call it before changing the circuit, and settle after."""
        self.monitor.catch_up()
        if self._flow():
            self.circuit.solve()

    def settle(self) -> None:
        circuit = self.circuit
        if self.contactors:
            self.contactors.settle(self._failures)
        elif self.rig == "bms772" and "switch-stuck" not in self._failures:
            circuit.on = self._flip_flop_on
            circuit.line = "main" if circuit.on else "open"
        circuit.solve()
        if circuit.short_circuit() and self._flip_flop_on and not self.gate_clock.level:
            self._flip_flop_on = False
            self.overcurrent.value(1)
            self.settle()
        self.overcurrent.value(int(circuit.short_circuit()))
        if circuit.fine_step_us:
            CLOCK.due_us = min(CLOCK.due_us, CLOCK.us + circuit.fine_step_us)
        self._observe()

    def _gate_clocked(self, level: int) -> None:
        on = not self.gate_data.level if level else self._flip_flop_on
        if on != self._flip_flop_on or (not level and self.circuit.short_circuit()):
            self.catch_up()
            self._flip_flop_on = on
            self.settle()

    def _bleed_changed(self) -> None:
        self._flow()
        self.circuit.bleeding_channels = self.monitor.conducting

    def lose_power(self) -> None:
        self.catch_up()
        self._flip_flop_on = False
        self.monitor.power_cycle()
        self.accessories.lose_power()
        self.can.chip.reset()
        self.serial.typed = b""
        if self.sbc:
            self.sbc.power_cycle()
        self.forget()
        self.settle()

    def set_failure(self, name: str, failing: bool) -> None:
        if name == "front-end-reset" and failing:
            self.monitor.power_cycle()
        elif name == "chain-broken" and isinstance(self.monitor, Ring):
            self.monitor.set_broken(failing)
        elif name == "settings-corrupt" and failing:
            for file, data in sorted(self.disk.files.items()):
                if file.startswith("settings"):
                    self.disk.put(file, bytes(byte ^ 0x55 for byte in data))
        self.accessories.set_failure(name, failing)
        failures = self._failures
        if failing:
            failures.add(name)
        else:
            failures.discard(name)
        self.monitor.silent = "front-end-silent" in failures
        self.monitor.corrupt_every = (
            1 if "front-end-corrupt" in failures else 100 * ("front-end-noisy" in failures)
        )
        self.circuit.thermistor_stuck_v = (
            0.0 if "ntc-short" in failures else 5.0 if "ntc-open" in failures else None
        )
        self.circuit.shunt_open = "shunt-open" in failures
        self.can.set_failures("can-no-ack" in failures, "can-short" in failures)
        self.serial.blocked = "console-blocked" in failures
        if self.sbc:
            self.sbc.silent = "sbc-silent" in failures
        self.disk.full = "disk-full" in failures
