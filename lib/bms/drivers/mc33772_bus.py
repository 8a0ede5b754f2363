"""The MC33772B's SPI bus, which the guard's interrupt and the meas task share.

The chip answers each frame one frame late, and a new conversion makes all results unreadable until it ends.
So the two follow these rules:

1. The task claims the bus for one short transaction, and releases it afterwards.
2. A tick that finds the bus claimed, or the conversion unfinished, sends nothing. Its sample is owed.
3. When the task releases the bus, it takes every owed sample for the guard.
4. A claim lasts 2 ms at most. After that a tick takes the bus, and the task repeats its transaction.
5. Before a claim, the task takes the sample that decides on a peak, if the guard is waiting for one.
6. Only `read_ma` starts a conversion, each with a new tag. So no sample can be counted twice.

This module is loaded before the rest of the firmware, and must import nothing large.
"""

import time
from array import array

import micropython
from micropython import const

from bms.safety.guard import NO_SAMPLE, Sensor

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.machine_types import Pin, Spi
    from bms.base.viper import ptr8, ptr32

CLIPPED_MA = const(314_000)  # the end of the chip's range

_CONVERSION_US = const(550)
_STALE_US = const(2000)
_CLAIM_US = const(2000)
_MOST_OWED = const(4)
_TICKS_MASK = const(0x3FFF_FFFF)

_ADC_CFG = const(0x06)
_MEAS_ISENSE1 = const(0x30)
_MEAS_ISENSE2 = const(0x31)
_ANSWER = const(0x80)  # in the address byte
_DATA_RDY = const(0x80)  # in the high byte
_ADC2_SAT = const(0x80)  # in the low byte
_SOC_AUTO_GAIN = const(0x0C)  # the high byte of ADC_CFG, below the tag
_ALL_16_BITS = const(0x3F)
_CID_1 = const(0x10)
_READ = const(_CID_1 | 1)
_WRITE = const(_CID_1 | 2)
_CRC_SEED = const(0x42)

# The words of Bus._state. Viper code reaches an array much faster than an attribute.
_CLAIMED = const(0)
_CLAIMED_AT_US = const(1)
_OWED = const(2)
_STARTED_AT_US = const(3)
_TAG = const(4)
_WAS_CLIPPED = const(5)
_WRONG = const(6)
_SCALED = const(7)

# Offsets in Bus.sample: of the frame that starts a conversion, and of the two halves of the result.
_START = const(10)
_HIGH = const(20)
_LOW = const(25)


def _crc_table() -> bytes:
    """For the polynomial 0x2F. The CRC is linear, so each entry follows from that of half its index."""
    table = bytearray(256)
    for byte in range(1, 256):
        half = table[byte >> 1]
        table[byte] = half << 1 & 0xFF ^ 0x2F * (half >> 7 ^ byte & 1)
    return bytes(table)


CRC = _crc_table()


def seal(frame: bytearray, high: int, low: int, address: int, control: int) -> bytearray:
    frame[0], frame[1] = high, low
    frame[2], frame[3] = address, control
    frame[4] = CRC[CRC[CRC[CRC[_CRC_SEED ^ high] ^ low] ^ address] ^ control]
    return frame


class Bus(Sensor):
    def __init__(self, spi: "Spi", select: "Pin") -> None:
        self.select, self.exchange = select.value, spi.write_readinto
        self._ticks_us: Callable[[], int] = time.ticks_us  # type: ignore[assignment]
        self._state = array("i", (0, 0, 0, self._ticks_us() - _STALE_US & _TICKS_MASK, 0, 0, 1, 0))
        self._command, self._answer = bytearray(5), bytearray(5)
        self._clear_flags = seal(bytearray(5), 0, 0, _MEAS_ISENSE2, _WRITE)
        self.sample = bytearray(30)  # the three frames of a sample, and then what came back during each
        frames: tuple = tuple(memoryview(self.sample)[at : at + 5] for at in range(0, 30, 5))
        self._frames = frames
        seal(frames[0], 0, 1, _MEAS_ISENSE1, _READ)
        seal(frames[1], 0, 1, _MEAS_ISENSE2, _READ)
        seal(frames[2], 0, _ALL_16_BITS, _ADC_CFG, _WRITE)
        # Viper code takes a tuple apart in the time that it needs for one attribute.
        self._for_read = self._state, self.sample, CRC, self._ticks_us, self.exchange_sample
        select.value(1)

    def scale_with(self, scale: "Callable[[int], int]") -> None:
        """For a shunt other than 0.5 mOhm. scale runs in the guard's interrupt, so it must not allocate."""
        self._scale = scale
        self._state[_SCALED] = 1

    @micropython.viper
    def read_ma(self) -> int:
        """Reads the conversion that the call before started, and starts the next: three frames."""
        words, frames, table, ticks_us, exchange_sample = self._for_read
        state = ptr32(words)
        now_us = int(ticks_us())
        if state[_CLAIMED]:
            if (now_us - state[_CLAIMED_AT_US]) & _TICKS_MASK < _CLAIM_US:
                state[_OWED] = 1
                return int(NO_SAMPLE)
            self.select(1)
        # A task may be the caller, so this is a claim like any other.
        state[_CLAIMED_AT_US] = now_us
        state[_CLAIMED] = 1
        # A tick may have started a conversion since now_us was read, which makes the age negative.
        if (now_us - state[_STARTED_AT_US] + _CLAIM_US) & _TICKS_MASK < _CONVERSION_US + _CLAIM_US:
            state[_OWED] = 1
            state[_CLAIMED] = 0
            return int(NO_SAMPLE)

        wire = ptr8(frames)
        crc = ptr8(table)
        control = _CID_1 | state[_TAG]
        state[_TAG] = tag = (state[_TAG] + 1) & 15
        wire[_START] = tag << 4 | _SOC_AUTO_GAIN
        wire[_START + 4] = crc[crc[crc[crc[_CRC_SEED ^ wire[_START]] ^ _ALL_16_BITS] ^ _ADC_CFG] ^ _WRITE]
        exchange_sample()
        state[_STARTED_AT_US] = int(ticks_us())

        wrong = wire[_HIGH + 2] ^ (_ANSWER | _MEAS_ISENSE1) | wire[_LOW + 2] ^ (_ANSWER | _MEAS_ISENSE2)
        at = _HIGH
        while at <= _LOW:
            check = crc[crc[crc[crc[_CRC_SEED ^ wire[at]] ^ wire[at + 1]] ^ wire[at + 2]] ^ wire[at + 3]]
            wrong |= check ^ wire[at + 4] | wire[at + 3] ^ control | wire[at] & _DATA_RDY ^ _DATA_RDY
            at += 5
        counts = (wire[_HIGH] & 0x7F) << 12 | wire[_HIGH + 1] << 4 | wire[_LOW + 1] & 15
        counts = (counts ^ 0x40000) - 0x40000
        ma = counts + (counts * 1638 + (counts * 102 >> 8) + 4096 >> 13)  # 1.2 mA a count, without dividing

        clipped = 0 if wrong else wire[_LOW + 1] & _ADC2_SAT
        if clipped:
            self._clear()  # the flag may be latched
            if ma > CLIPPED_MA // 2:
                ma = CLIPPED_MA
            elif 0 - ma > CLIPPED_MA // 2:
                ma = 0 - CLIPPED_MA
            elif not state[_WAS_CLIPPED]:  # an old flag, or clipped at a high gain and far too low
                ma = int(NO_SAMPLE)
        if state[_SCALED] and ma != int(NO_SAMPLE):
            ma = int(self._scale(ma))
        state[_WAS_CLIPPED] = clipped
        state[_WRONG] = wrong
        state[_OWED] = 0
        state[_CLAIMED] = 0
        return int(NO_SAMPLE) if wrong else ma

    @micropython.native
    def exchange_sample(self) -> None:
        """Sends the three frames of `sample`. A board may have a faster way."""
        select, exchange, frames = self.select, self.exchange, self._frames
        select(0)
        exchange(frames[0], frames[3])
        select(1)
        select(0)
        exchange(frames[1], frames[4])
        select(1)
        select(0)
        exchange(frames[2], frames[5])
        select(1)

    def _clear(self) -> None:
        self.select(0)
        self.exchange(self._clear_flags, self._frames[3])
        self.select(1)

    def is_guarded(self) -> bool:
        return self.guard is not None and self.guard.armed

    def answered(self) -> bool:
        """Whether the latest sample was valid, which shows that the chip is configured and awake."""
        return not self._state[_WRONG]

    def transact(self, frames: bytearray, count: int, results: bool) -> int:
        """Sends count frames as one transaction, and puts what came back in the place of each.

        With results, it first waits up to 0.55 ms for a recent conversion to finish.
        Returns the tag of that conversion, or -1 if the guard has taken the bus meanwhile.
        """
        if (results and self._age_us() >= _STALE_US) or (self.guard and self.guard.is_suspicious()):
            self.convert()
        tag = self._claimed(frames, count, results)
        self._pay()
        return tag

    @micropython.viper
    def _claimed(self, frames, count: int, results: bool) -> int:  # type: ignore[no-untyped-def]
        """In viper, so that the claim is short and no call frame on the heap can start a collection in it."""
        state = ptr32(self._state)
        select = self.select
        exchange = self.exchange
        command = self._command
        answer = self._answer
        tx = ptr8(command)
        rx = ptr8(answer)
        whole = ptr8(frames)
        crc = ptr8(CRC)
        state[_CLAIMED_AT_US] = int(self._ticks_us())
        state[_CLAIMED] = 1
        tag = state[_TAG]
        if results:
            self._wait_for_conversion()
        at = 0
        while at < 5 * count:
            tx[0] = whole[at]
            tx[1] = whole[at + 1]
            tx[2] = whole[at + 2]
            tx[3] = whole[at + 3]
            if tx[2] == _ADC_CFG and tx[3] == _WRITE:  # a write must not change the tag
                tx[0] = tag << 4 | tx[0] & 15
            tx[4] = crc[crc[crc[crc[_CRC_SEED ^ tx[0]] ^ tx[1]] ^ tx[2]] ^ tx[3]]
            select(0)
            exchange(command, answer)
            select(1)
            for index in range(5):
                whole[at + index] = rx[index]
            at += 5
        if not state[_CLAIMED]:
            return -1
        state[_CLAIMED] = 0
        return tag

    def pulse_select(self) -> None:
        """Wakes the chip, which then needs 1 ms. Its edge filter is up to 80 us."""
        self._state[_CLAIMED_AT_US] = self._ticks_us()
        self._state[_CLAIMED] = 1
        self.select(0)
        time.sleep_us(100)
        self.select(1)
        self._state[_CLAIMED] = 0

    def _pay(self) -> None:
        for _ in range(_MOST_OWED):
            if not self._state[_OWED]:
                return
            self.convert()
            self._wait_for_conversion()  # a late sample can make the next tick come too early

    def convert(self) -> None:
        """Starts a conversion from a task. The guard gets the sample of the one before."""
        self._wait_for_conversion()
        if self.guard:
            self.guard.tick(False)
        else:
            self.read_ma()

    def _age_us(self) -> int:
        started_us = self._state[_STARTED_AT_US]  # first: a tick in between would make the age negative
        return self._ticks_us() - started_us & _TICKS_MASK

    def _wait_for_conversion(self) -> None:
        left_us = _CONVERSION_US - self._age_us()
        if left_us > 0:
            time.sleep_us(left_us)
