"""NXP's MC33772B cell controller as its pins show it: 40-bit SPI frames, answered one frame late."""

import micropython

from boards.sim.chips import mc33772_map as reg
from boards.sim.chips.mc33772_core import Core
from boards.sim.chips.mc33772_map import ADC_CFG, MEAS_ISENSE1, MEAS_ISENSE2, NEVER, QUIRKS, SOC

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from boards.sim.chips.mc33772_adc import Analog
    from boards.sim.chips.mc33772_core import Clock

__all__ = ["QUIRKS", "Mc33772Model"]


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1 ^ (0x2F if byte & 0x80 else 0)) & 0xFF
    return byte


_CRC = tuple(_crc_of(byte) for byte in range(256))
_NULL_RESPONSE = b"\x00\x00\x00\x00\xb2"
_IS_RESULT = tuple(reg.is_result(address) for address in range(128))
_IS_TAGGED = tuple(reg.is_tagged(address) for address in range(128))
# By the six resolution bits of ADC_CFG: the slowest of the three converters ends the conversion.
_CONVERSION_US = tuple((148, 208, 307, 520)[max(bits >> 4, bits >> 2 & 3, bits & 3)] for bits in range(64))
_WAKE_FILTER_US = 80


class _Slices:
    def __getitem__(self, index: slice) -> slice:
        return index


_WHOLE = _Slices()[:]  # on MicroPython, each [:] would allocate
# In place of a count of the bytes clocked since CSB fell.
_CSB_HIGH = -1
_UNHEARD = -2


class Mc33772Model(Core):
    """The chip, on a clock that it never advances and on inputs that it never changes.

    `bleeding` and `conducting` are the channel masks of the balancing switches, without and with pauses;
    `on_bleed` is called after either has changed. `noisy` adds noise to conversions.
    `silent` cuts the SPI port off. `corrupt_every` flips one bit, on MOSI or on MISO, in one frame of that
    many on average; at 1 it flips one on each, so that nothing at all gets through.
    """

    def __init__(self, clock: "Clock", analog: "Analog", seed: int = 1, quirks: "Iterable[str]" = ()) -> None:
        self.silent = False
        self.corrupt_every = 0
        self._mosi = bytearray(5)
        self._miso = bytearray(5)
        self._clocked = _CSB_HIGH
        self._selected_us = 0
        super().__init__(clock, analog, seed, quirks)
        self._conversion_us = (546,) * 64 if "slow_conversion" in self._quirks else _CONVERSION_US

    @micropython.native
    def transfer(self, tx: "bytes | bytearray", rx: bytearray) -> None:
        """Clock bytes both ways. The chip acts on them when CSB rises."""
        now = self.clock.us
        if now >= self._due_us:
            self.catch_up()
        if self._clocked or now < self._listens_at_us or self.silent or len(tx) != 5:
            self._transfer_oddly(tx, rx, now)
            return
        self._mosi[_WHOLE] = tx
        rx[_WHOLE] = self._miso
        self._clocked = 5
        if self.corrupt_every:
            self._corrupt(rx)

    @micropython.native
    def select(self, level: int) -> None:
        """The CSB pin. Polling the current takes most of a run, so its frames are served in line."""
        clocked = self._clocked
        now = self.clock.us
        if not level:
            if clocked == _CSB_HIGH:
                self._clocked = 0
                self._selected_us = now
            return
        self._clocked = _CSB_HIGH
        if now >= self._due_us:
            self.catch_up()
        if clocked != 5 or now < self._listens_at_us:
            self._deselect_oddly(clocked, now)
            return
        crc = _CRC
        high, low, address, control, check = self._mosi
        if crc[crc[crc[crc[high ^ 0x42] ^ low] ^ address] ^ control] != check or address > 0x7F:
            self._refuse()
            return
        command = control & 3
        if control >> 4 != self._cid or command == 3:
            self._lose_answer(True)
            return
        if self._loss_noted_us == self._heard_us:
            self._heard_us = now
            self._plan()
        self._heard_us = now
        if now >= self._converted_at_us:
            self._converted_at_us = NEVER
            self._adc.convert(self.noisy)

        if command == 1:
            if _IS_RESULT[address] and not self._quirks:
                self._counter.frozen = None
                data = (
                    self._registers[address] if address <= MEAS_ISENSE2 else self._adc.voltage_result(address)
                )
            else:
                self.catch_up()
                data = self._read(address)
            if _IS_TAGGED[address]:
                control = control & 0xF0 | self._tag
        elif command == 2 and address == ADC_CFG:
            data = self._write_adc_cfg(high << 8 | low, now)
        elif command == 2:
            self.catch_up()
            self._write(address, high << 8 | low, now)
            if self._switches_stale:
                self._switch()
            if now < self._listens_at_us:  # a soft reset
                return
            data = self._content(address)
            control = self._cid << 4 | control & 15
        elif "nop_answers_null" in self._quirks:
            self._lose_answer(False)
            return
        else:
            data = address = 0

        miso = self._miso
        miso[0] = high = data >> 8
        miso[1] = low = data & 0xFF
        miso[2] = address = address | 0x80
        miso[3] = control
        miso[4] = crc[crc[crc[crc[high ^ 0x42] ^ low] ^ address] ^ control]

    @micropython.native
    def _write_adc_cfg(self, data: int, now: int) -> int:
        registers = self._registers
        if data & 0x80:  # CC_RST
            self.catch_up()
            self._counter.restart()
        registers[ADC_CFG] = stored = data & 0xF77F
        if not data & SOC:
            if "tag_without_soc" in self._quirks:
                self._tag = data >> 12
            return self._content(ADC_CFG)
        self._tag = data >> 12
        self._converted_at_us = now + self._conversion_us[data & 0x3F]
        self._adc.ready = 0
        registers[MEAS_ISENSE1] &= 0x7FFF
        registers[MEAS_ISENSE2] &= 0x7FFF
        if self.bleeding and "auto_pause_on_request" in self._quirks:
            self._pause_ends_us = self._converted_at_us
            self._plan()
            self._switch()
        return stored | SOC

    def _transfer_oddly(self, tx: "bytes | bytearray", rx: bytearray, now: int) -> None:
        """A frame that is not heard, comes in pieces or has the wrong length."""
        self.catch_up()  # a cyclic measurement may have woken the chip
        if self._clocked >= 0 and (self.silent or now < self._listens_at_us):
            self._clocked = _UNHEARD
        if self._clocked < 0:
            rx[:] = b"\xff" * len(rx)
            return
        for index in range(len(tx)):
            if self._clocked < 5:
                self._mosi[self._clocked] = tx[index]
            rx[index] = self._miso[self._clocked] if self._clocked < 5 else 0
            self._clocked += 1

    def _deselect_oddly(self, clocked: int, now: int) -> None:
        if clocked == _CSB_HIGH or self.silent:
            return
        self.catch_up()
        if self.state in ("SLEEP", "IDLE"):
            short = now - self._selected_us < _WAKE_FILTER_US and "wake_needs_long_pulse" in self._quirks
            masked = self.state == "SLEEP" and self._registers[reg.WAKEUP_MASK1] & reg.CSB_WUP_FLT
            if not (short or masked or self._reset_high):
                self._registers[reg.FAULT1_STATUS] |= reg.CSB_WUP_FLT
                self._wake(now)
        elif clocked > 0 and now >= self._listens_at_us:
            self._refuse()

    def _refuse(self) -> None:
        registers = self._registers
        registers[reg.FAULT1_STATUS] |= reg.COM_ERR_FLT
        if registers[reg.COM_STATUS] == 0xFF00:
            registers[reg.FAULT1_STATUS] |= reg.COM_ERR_OVR_FLT
        else:
            registers[reg.COM_STATUS] += 0x100
        self._lose_answer(True)

    def _lose_answer(self, keep_stale: bool) -> None:
        if not (keep_stale and "stale_answer" in self._quirks):
            self._miso[:] = _NULL_RESPONSE

    def _corrupt(self, rx: bytearray) -> None:
        random = self._random
        if random.below(self.corrupt_every):
            return
        both = (self._mosi, rx)
        for frame in both if self.corrupt_every == 1 else (both[random.below(2)],):
            frame[random.below(5)] ^= 1 << random.below(8)
