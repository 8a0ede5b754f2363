"""The MC33772B as a front end: it measures and bleeds 3 to 6 cells. Methods raise NoData."""

import asyncio
import time

from micropython import const

from bms.base.errors import NoData
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.drivers import mc33772_scale as scale
from bms.drivers.mc33772_bus import CLIPPED_MA, Bus
from bms.drivers.mc33772_link import ATTEMPTS, CID, Link
from bms.safety.parts import FrontEnd

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Input, Pin, Spi
    from bms.drivers.mc33772_circuit import Circuit

_INIT = const(0x01)
_SYS_CFG_GLOBAL = const(0x02)
_SYS_CFG1 = const(0x03)
_SYS_CFG2 = const(0x04)
_SYS_DIAG = const(0x05)
_ADC_CFG = const(0x06)
_ADC2_OFFSET_COMP = const(0x07)
_OV_UV_EN = const(0x08)
_CB1_CFG = const(0x0C)
_GPIO_CFG1 = const(0x1D)
_GPIO_CFG2 = const(0x1E)
_FAULT1_STATUS = const(0x24)
_FAULT_MASK1 = const(0x27)
_WAKEUP_MASK1 = const(0x2A)
_TH_ALL_CT = const(0x4B)
_TH_AN0_OT = const(0x60)
_TH_AN0_UT = const(0x67)
_TH_ISENSE_OC = const(0x68)
_TH_COULOMB_CNT_MSB = const(0x69)
_FUSE_MIRROR_DATA = const(0x6F)
_FUSE_MIRROR_CNTL = const(0x70)

_GO2SLEEP = const(0x0001)
_CYCLIC_100MS = const(2 << 13)
_DIAG_2S = const(5 << 10)
_I_MEAS_EN = const(1 << 9)
_CB_AUTO_PAUSE = const(1 << 8)
_CB_DRVEN = const(1 << 7)
_GO2DIAG = const(1 << 6)
_CB_MANUAL_PAUSE = const(1 << 5)
_SOFT_RST = const(1 << 4)
_RUNNING = const(_CYCLIC_100MS | _DIAG_2S | _I_MEAS_EN | _CB_AUTO_PAUSE)
_CFG1_READS_BACK = const(0xFE80)
_NO_RESET_ON_SILENCE = const(0x01A0)
_RESET_ON_SILENCE = const(0x0330)
_CFG2_READS_BACK = const(0x03F0)
_ISENSE_OL_DIAG = const(1 << 10)
_IS_OL_FLT = const(1 << 5)
_ADC_16_BITS_AUTO_GAIN = const(0x043F)
_CC_RST = const(1 << 7)
_COMMON_THRESHOLDS = const(0xC000)
_AN_MODES = const(0x2900)  # AN0 to AN3 ratiometric, AN4 absolute, the rest digital
_AN1_DIGITAL = const(0x0008)
_CB_EN_30S = const(0x0200)  # timer code 0, the shortest: a dead MCU bleeds no longer than this
_DATA_RDY = const(0x8000)
_ADC2_SAT = const(1 << 7)
_DIE_APART_DC = const(500)  # far more than the die can warm itself above the thermistor beside it
_ALIVE_MV = const(500)  # a channel below this is shorted on the board, or its cell is dead

_COUNTER = b"\x2d\x2e\x2f\x2e"  # CC_NB_SAMPLES, COULOMB_CNT1, COULOMB_CNT2, COULOMB_CNT1 again
_CURRENT = b"\x30\x31"
_CELLS = _CURRENT + b"\x40\x3f\x3e\x3d\x3c\x3b\x32"  # with channels 1 to 6, and the stack
_ANALOG = b"\x47\x46\x45\x44\x43\x48"  # thermistors of shunt, pack, MOSFETs, chip; output; die
_FLAGS = b"\x09\x0a\x20\x1a\x1b\x21\x23\x24\x25\x26"  # sources before their summaries


class Mc33772(FrontEnd):
    bleed_ohm = 82
    settle_ms = 6  # from pausing the bleed to measuring the cells

    def __init__(
        self,
        spi: "Spi",
        select: "Pin",
        reset: "Pin",
        fault: "Input",
        bus: "Bus | None" = None,
        circuit: "Circuit | None" = None,
    ) -> None:
        """bus is given if the guard has been using it already, and circuit unless it is that of a BMS772."""
        self._circuit, self._analog = circuit, circuit.registers if circuit else _ANALOG
        if circuit:
            self.bleed_ohm, self.can_doze = circuit.bleed_ohm, circuit.watches_board
        self.link = Link(spi, select, bus)
        self.sensor: Bus = self.link.bus
        self._reset = reset
        self._fault = fault
        self._values = [0] * len(_CELLS)
        self._by_channel = [0] * 6
        self._written: dict[int, int] = {}
        self._channels: tuple[int, ...] = ()
        self._bleeding = False
        self._diagnosing = False

    async def start(self) -> None:
        """Bring the chip up. It takes about 25 ms, and lets other tasks run.

        A chip that is already giving the guard its samples is not reset, so that the guard stays awake.
        """
        self._written = {}
        self._bleeding = self._diagnosing = False
        if self._is_running():
            self.bleed(0)
            self.restart_counter()
        else:
            await self._reset_chip()
        self._write_fixed()
        await asyncio.sleep_ms(0)

    def _write_fixed(self) -> None:
        """What no setting changes. The last argument is the bits that read back. A table takes more heap."""
        write = self.link.write
        write(_SYS_CFG2, _NO_RESET_ON_SILENCE, _CFG2_READS_BACK)
        write(_SYS_CFG1, _RUNNING, _CFG1_READS_BACK)
        write(_ADC_CFG, _ADC_16_BITS_AUTO_GAIN, 0x003F)
        # The counter saturates, and reading does not restart it, so that a retry loses nothing.
        write(_ADC2_OFFSET_COMP, 0x0000, 0xC0FF)
        write(_GPIO_CFG2, 0x0000, 0x0380)
        write(_TH_COULOMB_CNT_MSB, 0x7FFF)
        write(_TH_COULOMB_CNT_MSB + 1, 0xFFFF)
        write(_TH_AN0_OT - 4, 0x0000, 0x03FF)
        write(_TH_AN0_UT - 4, 0x03FF, 0x03FF)
        # The fault pin and the wake-ups are for voltage, temperature and current.
        write(_FAULT_MASK1, 0x1FE0, 0x1FFF)
        write(_FAULT_MASK1 + 1, 0xFE7F, 0xFE7F)
        write(_FAULT_MASK1 + 2, 0xE03F, 0xE03F)
        write(_WAKEUP_MASK1, 0x1880, 0x199F)
        write(_WAKEUP_MASK1 + 1, 0xFF36, 0xFF36)
        write(_WAKEUP_MASK1 + 2, 0xA03F, 0xA03F)

    def _is_running(self) -> bool:
        if not (self.sensor.is_guarded() and self.sensor.answered()):
            return False
        return self.link.read(_SYS_CFG2) & _CFG2_READS_BACK == _NO_RESET_ON_SILENCE

    async def _reset_chip(self) -> None:
        link = self.link
        self._pulse_reset()
        await asyncio.sleep_ms(6)
        await self.wake()
        link.send(_SYS_CFG1, _SOFT_RST)
        await asyncio.sleep_ms(6)
        for _ in range(ATTEMPTS):
            link.send(_INIT, CID, 0)
            try:
                if link.read(_INIT) == CID:
                    return
            except NoData:
                pass
            await self.wake()
        raise NoData("the cell monitor does not answer")

    def _pulse_reset(self) -> None:
        self._reset.value(1)
        time.sleep_us(200)
        self._reset.value(0)

    async def wake(self) -> None:
        self.link.pulse_select()
        await asyncio.sleep_ms(2)  # at least one whole millisecond

    async def was_reset(self) -> bool:
        """After a failure: whether the chip is there but has lost its configuration.

        One that has kept it is made to measure again.
        """
        await self.wake()
        self.link.send(_INIT, CID, 0)  # only a chip that was reset listens at 0
        if self.link.read(_SYS_CFG2) & _CFG2_READS_BACK != _NO_RESET_ON_SILENCE:
            return True
        if self._diagnosing:
            await self._end_diagnosis()
        return False

    def configure(self, limits: Limits) -> None:
        """Program the cell map and the thresholds that watch the pack while the MCU sleeps."""
        cells = limits.cells
        self._channels = scale.channels(cells)
        self._update(_SYS_CFG2, _NO_RESET_ON_SILENCE | (cells & 1) << 1, _CFG2_READS_BACK | 2)
        self._update(_OV_UV_EN, _COMMON_THRESHOLDS | scale.channel_mask(cells), 0xC03F)
        # A pack beyond its limit has a cell beyond its share of it.
        under_mv = max(limits.under_mv, limits.pack_low_mv // cells + 1)
        over_mv = min(limits.over_mv, limits.pack_high_mv // cells)
        self._update(_TH_ALL_CT, scale.cell_thresholds(under_mv, over_mv), 0xFFFF)
        if self._circuit:
            for setting in self._circuit.settings(limits):
                self._update(*setting)
            return
        self._update(_GPIO_CFG1, _AN_MODES if limits.pack_sensor else _AN_MODES | _AN1_DIGITAL, 0x3FFF)
        for pin in range(4):
            hot, cold = (
                (limits.hot_dc, limits.cold_dc) if pin == 1 else (limits.board_hot_dc, limits.board_cold_dc)
            )
            self._update(_TH_AN0_OT - pin, scale.thermistor_threshold(hot, True), 0x03FF)
            self._update(_TH_AN0_UT - pin, scale.thermistor_threshold(cold, False), 0x03FF)
        self._update(_TH_ISENSE_OC, scale.sleep_current_threshold(limits.idle_ma), 0x0FFF)

    def _update(self, register: int, value: int, mask: int) -> None:
        if self._written.get(register) != value:
            self._written[register] = -1  # a write that fails may have landed all the same
            self.link.write(register, value, mask)
            self._written[register] = value

    def current_ma(self) -> int:
        """From the guard's latest conversion if that is under 2 ms old, or else from a new one."""
        if not self.sensor.is_guarded():
            self.sensor.convert()
        for attempt in range(2):
            values = self._measurements(_CURRENT)
            ma = scale.current_ma(values[0], values[1])
            if not values[1] & _ADC2_SAT:
                break
            if abs(ma) > CLIPPED_MA // 2:
                return CLIPPED_MA if ma > 0 else -CLIPPED_MA
            if not attempt:  # an old flag, or clipped at a high gain and far too low
                self.sensor.convert()
        return self._through_shunt(ma)

    def _through_shunt(self, ma: int) -> int:
        return self._circuit.ma(ma) if self._circuit else ma

    def measure(self, sample: Sample, limits: Limits) -> None:
        """The guard keeps conversions going, and a scan reads the current of its own anyway."""
        self.scan(sample, limits, None if self.sensor.is_guarded() else self.current_ma())

    def scan(self, sample: Sample, limits: Limits, current_ma: "int | None") -> None:
        """On failure the sample is untouched.

        current_ma stands in for a reading that is in doubt. Without it, another conversion does.
        """
        # The lists are used again: in a full heap, finding room for one can cost as much as the scan.
        by_channel, values = self._by_channel, self._measurements(_CELLS)
        # The current of the same conversion as the cells.
        ma = self._through_shunt(scale.current_ma(values[0], values[1]))
        if abs(ma) <= limits.raw_peak_ma and not values[1] & _ADC2_SAT:
            current_ma = ma
        for index in range(6):
            by_channel[index] = scale.cell_mv(values[2 + index])
        stack = values[8]
        if current_ma is None:
            self.sensor.convert()
            current_ma = self.current_ma()
        analog = self._measurements(self._analog, limits.pack_sensor)[:6]
        sample.mean_ma = self._mean_ma(current_ma)
        sample.current_ma = current_ma
        channels = self._channels
        cells_mv = sample.cells_mv if len(sample.cells_mv) == len(channels) else [0] * len(channels)
        for index in range(len(channels)):
            cells_mv[index] = by_channel[channels[index] - 1]
        sample.set_cells(cells_mv)
        sample.cells_found = _cells_found(by_channel, limits.cells)
        sample.stack_mv = scale.stack_mv(stack)
        if self._circuit:
            self._circuit.fill(sample, limits, analog)
            return
        shunt, pack_ntc, mosfets, chip, output, die = analog
        sample.output_mv = scale.cell_mv(output) * limits.divider_milli // 1000
        sample.pack_dc = scale.thermistor_dc(pack_ntc) if limits.pack_sensor else None
        chip_dc = scale.thermistor_dc(chip)
        if chip_dc is not None and abs(chip_dc - scale.die_dc(die)) > _DIE_APART_DC:
            chip_dc = None
        board_dc = sample.board_dc
        board_dc[0], board_dc[1], board_dc[2] = (
            scale.thermistor_dc(shunt),
            scale.thermistor_dc(mosfets),
            chip_dc,
        )

    def _measurements(self, addresses: bytes, second_is_converted: bool = True) -> "list[int]":
        values = self._values
        for _ in range(2):
            self.link.read_into(addresses, values)
            ready = _DATA_RDY
            for index in range(len(addresses)):
                if index != 1 or second_is_converted:
                    ready &= values[index]
            if ready:
                return values
            self.sensor.convert()  # a cyclic conversion may be refreshing the results
        raise NoData("a conversion did not finish")

    def _mean_ma(self, fallback_ma: int) -> int:
        values = self._values
        self.link.read_into(_COUNTER, values)
        self.restart_counter()
        samples, low = values[0], values[2]
        high = scale.counter_high(values[1], low, values[3])
        if samples in (0, 0xFFFF) or high in (0x7FFF, 0x8000):  # empty or saturated
            return fallback_ma
        return self._through_shunt(scale.mean_ma(samples, high, low))

    def restart_counter(self) -> None:
        self.link.write(_ADC_CFG, _CC_RST | _ADC_16_BITS_AUTO_GAIN, 0x003F)

    def bleed(self, cells: int) -> None:
        """Bleed these cells (bit 0 is cell 1) for 30 s, and no others."""
        chosen = [channel for cell, channel in enumerate(self._channels) if cells >> cell & 1]
        self._bleeding = bool(chosen)
        if not chosen:
            self.pause_bleed(False)
        for channel in range(1, 7):
            self.link.write(_CB1_CFG + channel - 1, _CB_EN_30S if channel in chosen else 0, 0x01FF)
        if chosen:
            self.pause_bleed(False)

    def pause_bleed(self, paused: bool) -> None:
        value = _RUNNING | _CB_DRVEN * self._bleeding | _CB_MANUAL_PAUSE * paused
        self.link.write(_SYS_CFG1, value, _CFG1_READS_BACK)

    def alarm(self) -> bool:
        """The fault pin: some threshold was passed since clear_alarm."""
        return bool(self._fault.value())

    def clear_alarm(self) -> None:
        for register in _FLAGS:
            self.link.write(register, 0, 0)

    def doze(self) -> None:
        """Sleep, comparing voltages, temperatures and current ten times a second."""
        self.link.send(_SYS_CFG_GLOBAL, _GO2SLEEP)

    def power_down(self) -> None:
        """Stop bleeding and watching, whether or not the chip still answers. Blocks for 2 ms.

        A reset is the last resort, because it leaves FAULT high against an MCU without supply.
        A chip that was reset goes idle by itself after a minute.
        """
        link = self.link
        link.pulse_select()
        time.sleep_us(1000)
        try:
            link.write(_SYS_CFG1, 0, _CFG1_READS_BACK)
            link.write(_SYS_CFG2, _RESET_ON_SILENCE, _CFG2_READS_BACK)  # in case the sleep command is lost
            self.clear_alarm()
            self.doze()
        except NoData:
            self._pulse_reset()

    async def shunt_is_connected(self) -> bool:
        """Takes 30 ms, during which there is no current measurement."""
        link = self.link
        self._diagnosing = True
        link.write(_SYS_CFG1, _DIAG_2S | _GO2DIAG, _CFG1_READS_BACK | _GO2DIAG)
        link.write(_SYS_DIAG, _ISENSE_OL_DIAG)
        await asyncio.sleep_ms(21)
        broken = link.read(_FAULT1_STATUS) & _IS_OL_FLT
        await self._end_diagnosis()
        return not broken

    async def _end_diagnosis(self) -> None:
        self.link.write(_SYS_DIAG, 0)
        await asyncio.sleep_ms(7)
        self.pause_bleed(False)
        self.link.write(_FAULT1_STATUS, ~_IS_OL_FLT & 0xFFFF, 0)
        self._diagnosing = False

    def serial_number(self) -> int:
        words = []
        for word in (0x10, 0x11, 0x12):
            self.link.write(_FUSE_MIRROR_CNTL, word << 8, 0x1F00)
            words.append(self.link.read(_FUSE_MIRROR_DATA))
        return scale.serial_number(words[0], words[1], words[2])


def _cells_found(by_channel: "list[int]", expected: int) -> int:
    alive = 0
    for channel in range(6):
        alive |= (by_channel[channel] > _ALIVE_MV) << channel
    for cells in range(3, 7):
        if not alive & ~scale.channel_mask(cells):  # the smallest pack that has all of these channels
            return cells if alive == scale.channel_mask(cells) else max(cells, expected)
    return expected
