"""A user's board for version 0.1.0: a switch and a front end with no base class, which use the flat store."""

from machine import SPI, Pin

from bms.drivers.mc33772 import Mc33772
from boards.mcu import Mcu, output, pulled_down

PORT = "rp2"
ARCH = "armv6m"


class Switch:
    """It takes its time to close, as contactors do."""

    period_ms = 50

    def __init__(self):
        self._data, self._clock = output(2, 1), output(3, 0)
        self._closing_ms = 0
        self._told = None
        self.store = None

    def _latch(self, on):
        self._data.value(int(not on))
        self._clock.value(1)
        self._clock.value(0)
        self._data.value(1)

    def set(self, on):
        if not on:
            self._latch(False)

    def step(self, store, ms):
        self.store = store
        before, self._closing_ms = self._closing_ms, self._closing_ms + ms if store.output_on else 0
        store.closing = store.output_on and self._closing_ms < 200
        if before < 200 <= self._closing_ms:
            self._latch(True)
        seen = store.state, store.output_on, store.closing, store.in_flight
        if seen != self._told:
            self._told = seen
            store.say("switch: {} on={:d} closing={:d} flying={:d}".format(*seen))

    def short_circuit(self):
        return False


class FrontEnd:
    bleed_ohm = 82
    settle_ms = 6

    def __init__(self, chip, switch):
        self._chip, self._switch, self._told = chip, switch, False
        self.start, self.was_reset, self.configure = chip.start, chip.was_reset, chip.configure
        self.serial_number, self.shunt_is_connected = chip.serial_number, chip.shunt_is_connected
        self.bleed, self.pause_bleed, self.power_down = chip.bleed, chip.pause_bleed, chip.power_down
        self.doze, self.wake, self.restart_counter = chip.doze, chip.wake, chip.restart_counter
        self.alarm, self.clear_alarm = chip.alarm, chip.clear_alarm

    def current_ma(self):
        return self._chip.current_ma()

    def scan(self, sample, limits, current_ma):
        self._chip.scan(sample, limits, current_ma)
        store = self._switch.store
        if store and store.soc_pct and store.scanned_with is limits and not (store.stale or self._told):
            self._told = True
            store.say(f"front end: {store.scans} scans, {store.soc_pct:.0f} %")


class Board(Mcu):
    light_sleep = None

    def __init__(self, demo=False):
        super().__init__(button=15, emergency=22, led=(26, 27, 28))
        self.switch = Switch()
        select = output(17, 1)
        spi = SPI(0, 4_000_000, phase=1, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
        self.front_end = FrontEnd(Mc33772(spi, select, output(20, 0), pulled_down(21)), self.switch)
