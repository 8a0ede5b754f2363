"""The I2C protocol of TI's BQ76952 and BQ76942, with and without CRC. Methods raise NoData.

Nothing here awaits, so a transfer is never split by one to the display on the same bus.
"""

import time

from micropython import const

from bms.base.errors import NoData

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    class Bus(Protocol):
        def writeto(self, __address: int, __data: bytearray, __stop: bool = True) -> int: ...

        def readfrom_into(self, __address: int, __buffer: bytearray) -> None: ...


_ADDRESS = const(0x08)
_SUBCOMMAND = const(0x3E)
_BUFFER = const(0x40)
_CHECKSUM = const(0x60)
_DEVICE_NUMBER = const(0x0001)
_INPUTS = {0x7694: 10, 0x7695: 16}

_ATTEMPTS = const(3)
_POLLS = const(4)
_SUBCOMMAND_US = const(700)
# The Pico's timeout is for a whole transfer. With their CRCs, this many bytes take 0.8 ms.
_MOST_BYTES = const(16)
_ETIMEDOUT = const(110)


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1 ^ (0x07 if byte & 0x80 else 0)) & 0xFF
    return byte


_CRC = bytes(_crc_of(byte) for byte in range(256))


class Link:
    def __init__(self, i2c: "Bus") -> None:
        """i2c is the bus itself. A SharedI2c would lock the monitor out for seconds after one timeout."""
        self._i2c = i2c
        self.crc = False
        self.inputs = 0  # how many cell inputs the chip has; 0 until it has been identified
        self.data = bytearray(32)  # what was read last
        self._register = bytearray(1)
        self._wire: dict[int, bytearray] = {}  # a buffer for each length, so that reading allocates nothing
        self._commanded = time.ticks_ms()

    def identify(self) -> None:
        """Finds out which chip this is, and whether it uses CRC at present."""
        for last in (False, True):
            try:
                self.fetch(_DEVICE_NUMBER)
                break
            except NoData:
                self.crc = not self.crc
                if last:
                    raise
        number = self.word_at(0)
        if number not in _INPUTS:
            raise NoData(f"the cell monitor is device 0x{number:04X}, not a BQ76952 or BQ76942")
        self.inputs = _INPUTS[number]

    def word_at(self, index: int) -> int:
        """The signed word at this place in `data`."""
        return ((self.data[index] | self.data[index + 1] << 8) ^ 0x8000) - 0x8000

    def word(self, register: int) -> int:
        self.read(register, 2)
        return self.word_at(0)

    def flags(self, register: int, count: int = 1) -> int:
        """One or two bytes that may switch the power. Without CRC, they count only when read twice alike."""
        before = -1
        for _ in range(_ATTEMPTS + 2):
            self.read(register, count)
            value = self.word_at(0) & (1 << 8 * count) - 1
            if self.crc or value == before:
                return value
            before = value
        raise NoData("the cell monitor's answers disagree")

    def read(self, register: int, count: int) -> None:
        """Reads up to 32 bytes into `data`."""
        at = failures = 0
        while at < count:
            if self._read_part(register + at, at, min(count - at, _MOST_BYTES)):
                at += _MOST_BYTES
            else:
                failures += 1
                if failures >= _ATTEMPTS:
                    raise NoData("the cell monitor does not answer")

    def _read_part(self, register: int, at: int, count: int) -> bool:
        wire = self._wire.get(count << self.crc)
        if not wire:
            wire = self._wire[count << self.crc] = bytearray(count << self.crc)
        self._register[0] = register
        try:
            if self._i2c.writeto(_ADDRESS, self._register, False) != 1:
                return False
            self._i2c.readfrom_into(_ADDRESS, wire)
        except OSError as error:
            return _failed(error)
        return self._take(wire, register, at)

    def _take(self, wire: bytearray, register: int, at: int) -> bool:
        if not self.crc:
            for index in range(len(wire)):
                self.data[at + index] = wire[index]
            return True
        # The first CRC also covers both address bytes and the register.
        start = _CRC[_CRC[_CRC[_ADDRESS << 1] ^ register] ^ (_ADDRESS << 1 | 1)]
        for index in range(0, len(wire), 2):
            if _CRC[start ^ wire[index]] != wire[index + 1]:
                return False
            self.data[at + (index >> 1)] = wire[index]
            start = 0
        return True

    def write(self, register: int, data: bytes, attempts: int = _ATTEMPTS) -> None:
        frame = bytearray((register,))
        start = _CRC[_CRC[_ADDRESS << 1] ^ register]
        for byte in data:
            frame.append(byte)
            if self.crc:
                frame.append(_CRC[start ^ byte])
                start = 0
        for _ in range(attempts):
            try:
                if self._i2c.writeto(_ADDRESS, frame) == len(frame):
                    return
            except OSError as error:
                _failed(error)
        raise NoData("the cell monitor does not answer")

    def command(self, number: int, data: bytes = b"", attempts: int = _ATTEMPTS) -> None:
        """Sends a subcommand, or writes to data memory. One that toggles must have a single attempt."""
        if 0 <= time.ticks_diff(time.ticks_ms(), self._commanded) <= 1:
            time.sleep_us(_SUBCOMMAND_US)  # the previous subcommand may still be running
        message = bytes((number & 0xFF, number >> 8)) + data
        self.write(_SUBCOMMAND, message, attempts)
        if data:
            self.write(_CHECKSUM, bytes((~sum(message) & 0xFF, len(message) + 2)))
        self._commanded = time.ticks_ms()

    def fetch(self, number: int) -> None:
        """Reads the answer to a subcommand, or 32 bytes of data memory, into `data`."""
        for _ in range(_ATTEMPTS):
            self.command(number)
            for _ in range(_POLLS):
                time.sleep_us(_SUBCOMMAND_US)
                if self.word(_SUBCOMMAND) & 0xFFFF == number:
                    self._commanded = time.ticks_add(self._commanded, -2)  # the subcommand has finished
                    if self._read_answer(number):
                        return
                    break
        raise NoData("the cell monitor's answer is damaged")

    def _read_answer(self, number: int) -> bool:
        # The checksum and the length are read apart: together, they can make the chip load the next block.
        data = self.data
        self.read(_CHECKSUM + 1, 1)
        count = data[0] - 4
        if not 0 < count <= len(data):
            return False
        self.read(_BUFFER, count)
        first, total = data[0], number + (number >> 8)
        for index in range(count):
            total += data[index]
        self.read(_CHECKSUM, 1)
        checksum, data[0] = data[0], first
        return checksum == ~total & 0xFF


def _failed(error: OSError) -> bool:
    """A stuck bus is not tried again at once, since each try blocks for the whole timeout."""
    if error.errno == _ETIMEDOUT:
        raise NoData("the I2C bus is stuck")
    return False
