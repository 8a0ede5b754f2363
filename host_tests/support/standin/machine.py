"""A strict `machine` for one port, wired to the simulated hardware.

It raises what the port raises. What a real board would take, and then get wrong, goes into `misuse`.
"""

from array import array

from boards.sim.clock import CLOCK, NEVER
from boards.sim.peripherals import Pin as Net
from boards.sim.peripherals import Reset, Wire

_NEED_PULL_UP = ("button", "emergency", "can_int", "nfc_ed", "feedback")
_RP2_CORE_HZ, _RP2_BUS_HZ = 125_000_000, 48_000_000


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


class Cable:
    """USB, with a terminal open on the PC. Indexed by an address, it is `machine.mem32`."""

    def __init__(self, port, serial, spans_s):
        """spans_s are the times, each [from, to], at which the PC is there."""
        self._port, self._serial, self._spans_s = port, serial, spans_s
        self._queued = 0

    def value(self):
        """The Pico's VBUS pin."""
        return int(any(start <= CLOCK.us / 1e6 < end for start, end in self._spans_s))

    def _last_frame_us(self):
        return max(
            [0] + [min(CLOCK.us, int(end * 1e6)) for start, end in self._spans_s if start * 1e6 <= CLOCK.us]
        )

    def __getitem__(self, address):
        if address != self._port["usb_frame"]:
            raise OSError("a hard fault")
        return (self._last_frame_us() + 300) // 1000 & 0x7FF  # the PC's milliseconds are not ours

    def writable(self):
        """TinyUSB says yes from 3 ms after the last frame, however full its buffer is."""
        suspended = "usb_frame" in self._port and CLOCK.us - self._last_frame_us() >= 3000
        return suspended or not (self._serial.blocked or self._queued >= 256 and not self.value())

    def write(self, data):
        """Returns False if it had to wait."""
        if self.value():
            self._queued = 0
            return self._serial.write(data) is not None
        if self._last_frame_us():  # until a terminal has been opened, new text replaces the oldest
            self._queued += len(data)
        return self._queued <= 256 and not self._serial.blocked


class Chip:
    """The MCU, which keeps its backup memory and reset cause from one start to the next."""

    def __init__(self, port, hardware, usb_s=((0, 1e9),)):
        self.port = port
        self.hardware = hardware
        self.misuse = []
        self.driven = set()
        self.naps = self.napped_us = self.naps_on_usb = 0
        self.cause = "PWRON_RESET"
        self.backup = bytearray(4096) if port["name"] == "stm32" else array("I", [0] * 4)
        self.selected = set()
        self._deliberate = False
        self.cable = Cable(port, hardware.serial, usb_s)
        self.bus_hz = _RP2_BUS_HZ  # what an rp2 divides its SPI clocks from
        self.floating = set()  # analog inputs whose bus keeper is off
        self._nets = _nets(hardware)
        self._nets["vbus"] = self.cable

    def restarted(self, lost_power, by_pin):
        name = self.port["name"]
        if lost_power or (by_pin and name == "rp2"):
            self.cause = "PWRON_RESET"
            if name == "rp2":  # the other two have a coin cell
                self.backup[:] = array("I", [0] * 4)
        elif (self._deliberate or by_pin) and name != "rp2":
            self.cause = "HARD_RESET" if name == "stm32" else "SOFT_RESET"
        else:
            self.cause = "WDT_RESET"
        self._deliberate = False
        self.selected.clear()
        self.floating.clear()
        self.bus_hz = _RP2_BUS_HZ
        for signal, level in (("gate_data", 1), ("gate_clock", 0), ("monitor_off", 0)):
            if signal in self._nets:  # the resistors take over
                self._nets[signal].value(level)

    def reset(self):
        self._deliberate = True
        raise Reset

    def lightsleep(self, ms):
        name, button = self.port["name"], self.hardware.button
        if name == "mimxrt":
            raise NotImplementedError
        if name == "stm32" and self.hardware.watchdog.expires_us != NEVER:
            self.misuse.append("lightsleep stops ticks_ms while the firmware runs")
        if name == "rp2":
            self.bus_hz = _RP2_CORE_HZ
            self.naps_on_usb += self.cable.value()  # a new host would get no answer: the USB clock stops
        start_us, level = CLOCK.us, button.level
        end_us = start_us + 1000 * ms
        while CLOCK.us < end_us and not (level and not button.level):
            CLOCK.idle(max(1, (min(end_us, CLOCK.due_us) - CLOCK.us) // 1000))
        self.naps += 1
        self.napped_us += CLOCK.us - start_us

    def _freq(self, core_hz=None, bus_hz=_RP2_BUS_HZ):
        if core_hz is None:
            return _RP2_CORE_HZ
        if self.port["name"] != "rp2" or bus_hz not in (core_hz, _RP2_BUS_HZ):
            raise ValueError("cannot change frequency")
        self.bus_hz = bus_hz

    def machine(self):
        """The module, fresh for each start."""
        port = self.port
        pin = _pin_class(self)
        module = Module(
            Pin=pin,
            SPI=lambda *args, **options: _Spi(self, *args, **options),
            I2C=self._i2c,
            SoftI2C=self._soft_i2c,
            I2CTarget=self._i2c_target,
            UART=self._uart,
            ADC=self._adc,
            WDT=lambda id=0, timeout=5000: _Wdt(self, timeout),
            Timer=_Timer,
            freq=self._freq,
            mem32=self.cable,
            reset=self.reset,
            reset_cause=lambda: port["causes"][self.cause],
            lightsleep=self.lightsleep,
            mem_backup=lambda: memoryview(self.backup),
            unique_id=lambda: self.hardware.unique_id,
            **port["causes"],
        )
        if port["name"] != "rp2":
            from standin.machine_can import can_class

            module.CAN = can_class(port["name"], self.hardware.can)
        return module

    def bus_pins(self, wanted, given):
        """Only the Pico takes pins for a hardware bus, and it would use its defaults without them."""
        if self.port["name"] != "rp2":
            if any(given):
                raise ValueError("explicit choice of pins is not implemented")
        elif tuple(pin and pin.name for pin in given) != tuple(wanted):
            raise ValueError("bad pin")

    def _i2c(self, number, *, scl=None, sda=None, freq=400_000, timeout=50_000):
        wanted = self.port.get("monitor_i2c", self.port["i2c"])
        if number != wanted[0]:
            raise ValueError("that I2C does not exist, or its pins are taken")
        self.bus_pins(wanted[1:], (scl, sda))
        self._i2c_bus(freq, timeout)
        return self.hardware.monitor_i2c

    def _soft_i2c(self, scl, sda, *, freq=400_000, timeout=50_000):
        if (scl.name, sda.name) != self.port["i2c"][1:]:
            raise ValueError("nothing is wired to those pins")
        return self._i2c_bus(freq, timeout)

    def _i2c_bus(self, freq, timeout_us):
        if freq > 400_000 or timeout_us > 15_000:
            self.misuse.append("the I2C bus is too fast, or a stuck one would stop the tasks for long")
        return self.hardware.i2c

    def _i2c_target(self, number, address, *, scl=None, sda=None):
        if number != self.port["smbus"][0]:
            raise ValueError("that I2CTarget does not exist, or its pins are taken")
        self.bus_pins(self.port["smbus"][1:], (scl, sda))
        return self.hardware.accessories.smbus.target(address)

    def _uart(self, number, baudrate, *, timeout=0, rxbuf=256, txbuf=256):
        if (number, baudrate, timeout) != (self.port["uart"], 9600, 0):
            raise ValueError("the ring is not on that UART, or it would block")
        return self.hardware.monitor

    def _adc(self, pin):
        if self.port["name"] == "mimxrt" and pin.name not in self.floating:
            self.misuse.append("the bus keeper is on at an analog input")
        return self.hardware.adcs[self.port["adc"].index(pin.name)]


def _nets(hardware):
    parts, monitor = hardware.accessories, hardware.monitor
    nets = {name: getattr(hardware, name) for name in ("gate_data", "gate_clock", "overcurrent", "button")}
    nets.update(emergency=hardware.emergency, can_cs=hardware.can.select, can_int=hardware.can.interrupt)
    nets.update(red=hardware.leds[0], green=hardware.leds[1], blue=hardware.leds[2])
    nets.update(nfc_hpd=Wire(parts.tag.hpd_pin), nfc_ed=parts.nfc_ed)
    nets.update(auth_wake=Wire(parts.authenticator.wake_pin))
    nets["sbc_cs"] = Wire(hardware.sbc.select) if hardware.sbc else Net(1)
    if hardware.rig.startswith("bq"):
        nets["monitor_off"] = Wire(monitor.off_pin)
    elif hardware.rig != "cell-chain":
        nets.update(monitor_cs=Wire(monitor.select), monitor_reset=Wire(monitor.reset_pin))
        nets.update(monitor_fault=Wire(monitor.fault_pin))
    bank = hardware.contactors
    if bank:
        nets.update(interlock_out=bank.interlock_out, interlock_in=bank.interlock_in)
        for bit in range(6):
            nets["coil" + str(bit)], nets["feedback" + str(bit)] = bank.coils[bit], bank.feedback[bit]
    return nets


def _pin_class(chip):
    port, interrupt_lines = chip.port, {}

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2
        IRQ_FALLING, IRQ_RISING = port["irq"]

        def __init__(self, name, mode=None, pull=None, *, value=None):
            if name not in port["pins"]:
                raise ValueError("invalid pin")
            self.name, self._mode = name, mode
            if mode is None:
                return
            if name in port.get("adc", ()) and mode == Pin.IN and pull is None:
                chip.floating.add(name)
                return
            self._signal = signal = port["wires"].get(name)
            if not signal:
                raise ValueError("nothing is wired to pin " + str(name))
            self._net = chip._nets[signal]
            if mode == Pin.OUT:
                chip.driven.add(signal)
                self.value(value or 0)
            elif signal.rstrip("012345") in _NEED_PULL_UP and pull != Pin.PULL_UP:
                chip.misuse.append(signal + " floats")

        def value(self, level=None):
            if level is None:
                return self._net.value()
            if self._mode != Pin.OUT:
                chip.misuse.append("an input is written")
            elif self._signal.endswith("_cs"):
                (chip.selected.discard if level else chip.selected.add)(self._signal)
            self._net.value(int(level))

        def irq(self, handler=None, trigger=0, *, hard=False):
            if port["name"] == "stm32" and interrupt_lines.setdefault(self.name[1:], self.name) != self.name:
                raise OSError("ExtInt vector is already in use")
            edges = {Pin.IRQ_FALLING: Net.IRQ_FALLING, Pin.IRQ_RISING: Net.IRQ_RISING, 0: 0}[trigger]
            if handler and self._signal == "can_int" and not hard:
                chip.misuse.append("a soft interrupt waits for a collection to end")
            self._net.irq(handler, edges, hard)

    return Pin


class _Spi:
    def __init__(
        self, chip, number, baudrate=1_000_000, *, polarity=0, phase=0, sck=None, mosi=None, miso=None
    ):
        if number not in chip.port["spi"]:
            raise ValueError("that SPI does not exist, or nothing is wired to it")
        self._chip, self._bus = chip, chip.port["spi"][number][0]
        chip.bus_pins(chip.port["spi"][number][1:], (sck, mosi, miso))
        self._polarity = polarity
        self.init(baudrate=baudrate, phase=phase)

    def init(self, *, baudrate, phase):
        self._baudrate, self._phase, self._bus_hz = baudrate, phase, self._chip.bus_hz

    def write(self, tx):
        self.write_readinto(tx, None)

    def write_readinto(self, tx, rx):
        chip, hardware = self._chip, self._chip.hardware
        listeners = [cs for cs in chip.selected if (cs == "monitor_cs") == (self._bus == "monitor")]
        if len(listeners) != 1:
            chip.misuse.append("a transfer with " + str(len(listeners)) + " chips selected")
            return
        phase, fastest = (0, 10_000_000) if listeners[0] == "can_cs" else (1, 4_000_000)
        if self._polarity or self._phase != phase or self._baudrate * chip.bus_hz > fastest * self._bus_hz:
            chip.misuse.append("the wrong SPI mode or speed for " + listeners[0])
        if listeners[0] == "monitor_cs":
            hardware.spi.write_readinto(tx, rx)
        elif listeners[0] == "can_cs":
            hardware.can.controller = hardware.can.chip
            hardware.can.write_readinto(tx, rx)
        elif hardware.sbc:
            hardware.sbc.transfer(tx, rx)
        else:
            rx[:] = bytes(len(rx))


class _Timer:
    """Only what the guard needs. Its calls cut into a task, and come in a burst after a flash write."""

    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, number=-1):
        if number != -1:
            raise ValueError("Timer doesn't exist")

    def init(self, *, mode, period, callback, hard):
        if mode != self.PERIODIC or not hard:
            raise ValueError("a soft timer waits for collections and imports")
        CLOCK.on_timer, CLOCK.timer_us = lambda _: callback(self) or period, CLOCK.us + 1000 * period

    def deinit(self):
        CLOCK.timer_us = NEVER


class _Wdt:
    def __init__(self, chip, timeout_ms):
        longest_ms = chip.port["longest_wdt_ms"]
        if chip.port["name"] == "mimxrt":
            timeout_ms = max(500, min(timeout_ms, longest_ms) // 500 * 500)
        elif not 0 < timeout_ms <= longest_ms:
            raise ValueError("timeout out of range")
        self._watchdog, self._us = chip.hardware.watchdog, 1000 * timeout_ms
        self.feed()

    def feed(self):
        self._watchdog.expires_us = CLOCK.us + self._us
