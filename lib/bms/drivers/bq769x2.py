"""TI's BQ76952 or BQ76942 as a front end: it measures and bleeds 3 to 16 cells. Methods raise NoData.

Configuring the chip opens its MOSFETs. So it is configured only while they are off, which the driver
asks the chip and the switch: no caller can make it cut a flight.
"""

import asyncio
import struct
import time

from micropython import const

from bms.base.errors import NoData
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.drivers import bq769x2_config as config
from bms.drivers.bq769x2_config import BATTERY_STATUS, UNCONFIGURED, Setup
from bms.drivers.bq769x2_switch import Mosfets
from bms.safety.parts import FrontEnd
from bms.safety.sense_wire import seesaw

_CONTROL_STATUS = const(0x00)
_IN_DEEPSLEEP = const(0x0004)
_SECURITY = const(0x0300)  # of Battery Status; 0 while the chip starts
_ANY_FAULT = const(0x1800)
_IN_SLEEP = const(0x8000)
_CELL_1 = const(0x14)
_STACK = const(0x34)  # then PACK, LD and CC2
_CC2 = const(0x3A)
_ALARM_STATUS = const(0x62)
_ALARM_ENABLE = const(0x66)
_ADSCAN = const(0x02)
_FULLSCAN = const(0x80)
_DIE = const(0x68)  # then the nine pins

_EXIT_DEEPSLEEP = const(0x000E)
_DEEPSLEEP = const(0x000F)
_SHUTDOWN = const(0x0010)
_DASTATUS5 = const(0x0075)
_CC1_AT = const(22)
_DASTATUS6 = const(0x0076)
_RESET_PASSQ = const(0x0082)
_CB_ACTIVE_CELLS = const(0x0083)
_SLEEP_ENABLE = const(0x0099)
_SLEEP_DISABLE = const(0x009A)

_UNIT = const(10)  # mV of the stack, and mA
_START_POLLS = const(15)
_START_POLL_MS = const(20)
_MEAN_MS = const(250)  # the thermistors and the mean current are measured this often
_SLOWEST_MS = const(_MEAN_MS + 10)
_WARMING_MS = const(700)  # a chip that has not measured by then has failed
_LEAVING_SLEEP_MS = const(1300)
# The counter is read in 2**-22 of its unit of 10 mAh, and wraps after 1.28 Ah.
_MA_MS_PER_COUNT = 36_000_000 / (1 << 22)
_COUNT_AT_RESET = const(1 << 21)
_HALF_TURN = const(1 << 28)
_ALIVE_MV = const(500)  # an input below this is shorted in the harness, or its cell is dead
_TOP_MV = const(6060)  # beyond it, an input may read as minus this
_OPEN_WIRE_MV = const(300)
_COLDEST_DC = const(-400)  # below it a thermistor is open
_HOTTEST_DC = const(1200)  # above it one is shorted
_RAIL_UV = const(190_000)


class Bq769x2(FrontEnd):
    """Temperatures and the mean current lag by up to 250 ms, and cells by 63 ms."""

    name = "BQ769x2"
    guards = True

    def __init__(self, switch: Mosfets, setup: Setup) -> None:
        self.link = switch.link
        self.bleed_ohm = setup.bleed_ohm
        # From lifting a block until a scan shows the output live.
        switch.turn_on_ms = 2 * _SLOWEST_MS + setup.predischarge_ms
        self.pending = False  # the chip's own trips keep older limits, until the output is next off
        self._switch = switch
        self._setup = setup
        self._limits: Limits | None = None
        self._inputs: list[int] = []
        self._cells_mv: list[int] = []
        self._since = time.ticks_ms()  # when the chip last showed that it measures, or was told to
        self._patience_ms = 0
        self._warming = False
        self._dozing = self._counting = False
        self._count = 0
        self._mean_ma = self._mean_age_ms = 0
        self._mean_is_new = False
        self._bleed_queue = list(range(16))  # the cell that has waited longest comes first

    @property
    def warming_up(self) -> bool:  # type: ignore[override]
        return self._warming and 0 <= time.ticks_diff(time.ticks_ms(), self._since) < _WARMING_MS

    async def start(self) -> None:
        """Finds the chip, and takes it as it is. It ends DEEPSLEEP and bleeding, and touches no MOSFET."""
        link = self.link
        for left in range(_START_POLLS, -1, -1):
            try:
                link.identify()
                status = link.flags(BATTERY_STATUS, 2)
                if status & _SECURITY:
                    break
            except NoData:
                if not left:
                    raise
            await asyncio.sleep_ms(_START_POLL_MS)
        else:
            raise NoData("the cell monitor does not finish starting")
        asleep = link.flags(_CONTROL_STATUS) & _IN_DEEPSLEEP
        if asleep:
            link.command(_EXIT_DEEPSLEEP)
        link.command(_SLEEP_DISABLE)
        self.bleed(0)
        self._dozing = self._counting = False
        if asleep or status & UNCONFIGURED:
            self._switch.hold()
        else:
            self._switch.adopt()
        # With the output off there is time to wait until the mean current is from after it went off.
        self._expect_data(self._switch.is_off() and not status & _IN_SLEEP)
        if status & _IN_SLEEP:
            self._patience_ms = _LEAVING_SLEEP_MS

    def _expect_data(self, warming: bool) -> None:
        """Unless it is warming up, the readings that the chip holds now are good."""
        self.link.write(_ALARM_ENABLE, b"\x82\xf0")
        self.link.write(_ALARM_STATUS, b"\x82\x00")
        self._since, self._patience_ms, self._warming = time.ticks_ms(), _SLOWEST_MS, warming

    async def was_reset(self) -> bool:
        """After a failure: whether the chip is there but has lost its configuration."""
        self.link.identify()
        return bool(self.link.flags(BATTERY_STATUS, 2) & UNCONFIGURED)

    def configure(self, limits: Limits) -> None:
        """The cell map changes at once. The chip's own settings wait, as `pending`, while a MOSFET is on.

        With the output off this blocks for up to 0.12 s, and scans then raise NoData for 0.3 s.
        """
        link, before = self.link, self._limits
        self._inputs = self._setup.inputs_of(limits.cells, link.inputs)
        memory = self._memory(limits)
        unconfigured = link.flags(BATTERY_STATUS, 2) & UNCONFIGURED
        # Most changes of settings do not concern the chip, and reading it back would hold up a flight.
        if unconfigured or self.pending or self._warming or not before or memory != self._memory(before):
            self.pending = bool(unconfigured or config.differences(link, memory))
            if self.pending and self._switch.is_off():
                self._switch.hold()
                config.program(link, memory)
                self.pending = False
                self._expect_data(True)
            if not self.pending:
                config.finish(link, self._setup.crc)
        self._limits = limits

    def _memory(self, limits: Limits) -> "list[tuple[int, bytes]]":
        return self._setup.memory(limits, self.link.inputs, self._switch.off_pin is not None)

    def current_ma(self) -> int:
        """The chip's latest reading, which is at most 3 ms old. It ends at 327 A. Allocates nothing."""
        link = self.link
        if not link.inputs:  # before `start`, a CRC would be taken for half of the current
            link.identify()
        return link.word(_CC2) * _UNIT

    def scan(self, sample: Sample, limits: Limits, current_ma: int) -> None:
        """On failure the sample is untouched."""
        link = self.link
        self._end_doze()
        self._check_chip()
        if self.pending and self._switch.is_off():
            self.configure(limits)
        self._check_freshness()
        link.fetch(_DASTATUS5)
        mean_ma = link.word_at(_CC1_AT) * _UNIT  # over 250 ms
        link.read(_STACK, 4)
        stack_mv, output_mv = link.word_at(0) * _UNIT, link.word_at(2) * _UNIT
        cells_found = self._read_cells(limits.cells)
        link.read(_DIE, 20)

        sample.current_ma, sample.mean_ma = current_ma, mean_ma
        self._mean_ma, self._mean_is_new = mean_ma, mean_ma != self._mean_ma
        sample.stack_mv, sample.output_mv = stack_mv, max(0, output_mv)
        sample.pack_dc = self._pack_dc(limits) if limits.pack_sensor else None
        board_dc, pins = sample.board_dc, self._setup.board_pins
        board_dc[0], board_dc[1], board_dc[2] = self._dc(pins[0]), self._dc(pins[1]), self._dc(-1)
        cells_mv, self._cells_mv = self._cells_mv, sample.cells_mv  # the two lists take turns
        sample.set_cells(cells_mv)
        sample.cells_found = cells_found
        sample.open_wire = _open_wire(sample)
        self._switch.release()

    def mean_span_ms(self, elapsed_ms: int) -> int:
        """Each of the chip's means counts once, for its own 250 ms, however many scans have seen it.

        Nothing marks a new mean but a change. So an unchanged one is taken as new after each 250 ms.
        That needs a scan about every 125 ms. One that is held up can make a mean count twice, or not at all.
        """
        age_ms = self._mean_age_ms + elapsed_ms
        self._mean_age_ms = 0 if self._mean_is_new else age_ms % _MEAN_MS
        return _MEAN_MS * max(age_ms // _MEAN_MS, int(self._mean_is_new))

    def _check_chip(self) -> int:
        status = self.link.flags(BATTERY_STATUS, 2)
        if status & UNCONFIGURED:
            raise NoData("the cell monitor has lost its settings")
        return status

    def _check_freshness(self) -> None:
        """A chip that has stopped measuring still answers, with its last readings."""
        link, now = self.link, time.ticks_ms()
        alarms = link.word(_ALARM_STATUS)
        young = 0 <= time.ticks_diff(now, self._since) < self._patience_ms
        if self._warming and (young or not alarms & _FULLSCAN):
            raise NoData("the cell monitor has not measured yet")
        if alarms & _ADSCAN:
            link.write(_ALARM_STATUS, b"\x82\x00")
            self._since, self._patience_ms, self._warming = now, _SLOWEST_MS, False
        elif not young:
            raise NoData("the cell monitor has stopped measuring")

    def _read_cells(self, cells: int) -> int:
        """Fills the spare list, and returns how many cells the wiring shows."""
        link, inputs = self.link, self._inputs
        if len(self._cells_mv) != cells:
            self._cells_mv = [0] * cells
        link.read(_CELL_1, 2 * link.inputs)
        alive = mapped = cell = 0
        for index in range(link.inputs):
            mv = link.word_at(2 * index)
            mv = _TOP_MV if mv < -_TOP_MV // 2 else max(0, mv)
            alive += mv > _ALIVE_MV
            if cell < len(inputs) and inputs[cell] == index:
                self._cells_mv[cell] = mv
                mapped += mv > _ALIVE_MV
                cell += 1
        return alive if alive > cells else mapped

    def _dc(self, pin: int) -> "int | None":
        """From the temperatures that were read last. Pin -1 is the die."""
        dc = self.link.word_at(2 + 2 * pin) - 2732
        return dc if _COLDEST_DC <= dc <= _HOTTEST_DC else None

    def _pack_dc(self, limits: Limits) -> "int | None":
        """Of several thermistors, the one that is nearest to a limit. One broken one breaks them all."""
        middle, worst = (limits.charge_hot_dc + limits.charge_cold_dc) // 2, None
        for pin in self._setup.pack_pins:
            dc = self._dc(pin)
            if dc is None:
                return None
            if worst is None or abs(dc - middle) > abs(worst - middle):
                worst = dc
        return worst

    def dozed_ma(self, ms: int) -> int:
        """The counter moves in steps of 250 ms, so one answer may be off, and the sum of them is not."""
        data, before = self.link.data, self._count
        self.link.fetch(_DASTATUS6)
        self._count = (data[0] & 0x7F) << 22 | data[7] << 14 | data[6] << 6 | data[5] >> 2
        counts = ((self._count - before + _HALF_TURN) & 2 * _HALF_TURN - 1) - _HALF_TURN
        return round(counts * _MA_MS_PER_COUNT / max(ms, 1))

    def bleed(self, cells: int) -> None:
        """Bleed these cells (bit 0 is cell 1) for 20 s, and no others. The chip obeys within a second.

        The current flows through the chip, and neighbours together would pass its 100 mA. So neighbours,
        and cells beyond most_bled, take turns from one call to the next.
        The chip pauses the bleeding by itself while it measures.
        """
        inputs, queue = self._inputs, self._bleed_queue
        chosen, room = 0, self._setup.most_bled
        for cell in bytes(queue):
            if room and cell < len(inputs) and cells >> cell & 1 and not chosen << 1 >> inputs[cell] & 0b101:
                chosen |= 1 << inputs[cell]
                room -= 1
                queue.remove(cell)
                queue.append(cell)
        self.link.command(_CB_ACTIVE_CELLS, struct.pack("<H", chosen))

    def doze(self) -> None:
        """The chip counts charge until the next scan. It sleeps only if the board's setup lets it."""
        if not self._counting:
            self.link.command(_RESET_PASSQ)
            self._counting, self._count = True, _COUNT_AT_RESET
        if self._setup.sleeps and not self._dozing:
            self._dozing = True
            self.link.command(_SLEEP_ENABLE)

    def _end_doze(self) -> None:
        """Not in `wake`: the chip answers in its sleep, and wakes by itself on current."""
        self._counting = False
        if self._dozing:
            self.link.command(_SLEEP_DISABLE)
            self._dozing = False
            self._since, self._patience_ms = time.ticks_ms(), _LEAVING_SLEEP_MS

    def alarm(self) -> bool:
        """Whether a limit is passed now. The chip's ALERT pin is not needed: this reads what it measured."""
        limits = self._limits
        if self._check_chip() & _ANY_FAULT or not limits:
            return True
        if not self._dozing:
            self._check_freshness()
        self._read_cells(limits.cells)
        cells_mv = self._cells_mv
        if min(cells_mv) < limits.under_mv or max(cells_mv) > limits.over_mv:
            return True
        if not limits.pack_low_mv <= sum(cells_mv) <= limits.pack_high_mv:
            return True
        self.link.read(_DIE, 20)
        for pin in self._setup.board_pins + (-1,):
            if _outside(self._dc(pin), limits.board_cold_dc, limits.board_hot_dc):
                return True
        return limits.pack_sensor and _outside(self._pack_dc(limits), limits.cold_dc, limits.hot_dc)

    def power_down(self) -> None:
        """Output and bleeding off, and DEEPSLEEP, which keeps the settings and the supply of the MCU."""
        self._rest(_DEEPSLEEP)

    def shut_down(self) -> None:
        """The same with SHUTDOWN. The chip forgets everything, and only its wake button or a charger ends it.

        A board that the chip supplies loses its power.
        """
        self._rest(_SHUTDOWN)

    def _rest(self, subcommand: int) -> None:
        self._switch.rest()
        try:
            self.bleed(0)
            self.link.command(subcommand)
            self.link.command(subcommand)  # DEEPSLEEP needs it twice, and SHUTDOWN then skips its delay
        except NoData:
            pass  # the chip has shut down already, or it stops bleeding at its timeout

    async def shunt_is_connected(self) -> bool:
        """With the output off. The chip has no test for this: only an input that drifts to its rail shows."""
        return abs(self.current_ma()) < min(327_000, _RAIL_UV * 1000 // self._setup.shunt_uohm)

    def introduce(self, sample: Sample, serial_number: int) -> str:
        chip, crc = "BQ76952" if self.link.inputs == 16 else "BQ76942", "with" if self.link.crc else "without"
        return f"cell monitor: {chip}, {crc} CRC, {sample.cells_found} cells"


def _outside(dc: "int | None", cold_dc: int, hot_dc: int) -> bool:
    return dc is None or not cold_dc <= dc <= hot_dc


def _open_wire(sample: Sample) -> int:
    """The chip drains each input a little. An open one sinks, and the cell above it rises by as much."""
    if len(sample.cells_mv) < 3 or sample.highest_mv - sample.lowest_mv < 2 * _OPEN_WIRE_MV:
        return 0
    high, low, up_mv, down_mv = seesaw(sample)
    return high if high == low + 1 and min(up_mv, down_mv) >= _OPEN_WIRE_MV else 0
