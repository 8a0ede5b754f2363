"""The MC33772B's SPI link: 40-bit frames, each answered one frame late, checked and retried."""

import time

from micropython import const

from bms.errors import NoData

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

NOP = const(0)
READ = const(1)
WRITE = const(2)
CID = const(1)
ATTEMPTS = const(4)
_INIT = const(0x01)
_RC_ORDER = (0, 1, 3, 2)
_CARRY_TAG = {0x05, 0x24, 0x25, 0x26} | set(range(0x2D, 0x4B))


def _crc_table() -> bytes:
    table = bytearray(256)
    for byte in range(256):
        crc = byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x2F if crc & 0x80 else 0)) & 0xFF
        table[byte] = crc
    return bytes(table)


_CRC = _crc_table()


def pack(frame: bytearray, command: int, address: int, data: int, rc: int = 0, cid: int = CID) -> bytearray:
    frame[0] = high = data >> 8
    frame[1] = low = data & 0xFF
    frame[2] = address
    frame[3] = tail = cid << 4 | rc << 2 | command
    frame[4] = _CRC[_CRC[_CRC[_CRC[0x42 ^ high] ^ low] ^ address] ^ tail]
    return frame


def unpack(frame: "bytes | bytearray", address: int, nibble: int) -> int:
    """The register's content, or -1. nibble is the tag, or the counter and command that were sent."""
    high, low, echo, tail, crc = frame
    if echo != address | 0x80 or tail != CID << 4 | nibble:  # this also refuses the null response
        return -1
    table = _CRC
    if table[table[table[table[0x42 ^ high] ^ low] ^ echo] ^ tail] != crc:
        return -1
    return high << 8 | low


class Link:
    def __init__(self, spi: "Any", select: "Any") -> None:
        # Bound once: the current check may not allocate, and has no time for look-ups.
        self._exchange = spi.write_readinto
        self._select = select.value
        self._tx = bytearray(5)
        self._rx = bytearray(5)
        self.wire = self._select, self._exchange, self._rx  # for callers with no time for `transfer`
        self._bursts = 0
        # Ends a burst. A read of INIT has no side effect, and releases the coulomb counter's snapshot.
        self.closing = bytes(pack(self._tx, READ, _INIT, 1))
        self.tag = 0
        self.retries = 0
        select.value(1)

    def transfer(self, frame: "bytes | bytearray") -> bytearray:
        """Returns the answer to the frame before, in a buffer that the next call overwrites."""
        self._select(0)
        self._exchange(frame, self._rx)
        self._select(1)
        return self._rx

    def send(self, address: int, data: int, cid: int = CID) -> None:
        """A write that nobody confirms."""
        self.transfer(pack(self._tx, WRITE, address, data, 0, cid))

    def pulse_select(self) -> None:
        """Wakes the chip, which then needs 1 ms. Its edge filter is up to 80 us."""
        self._select(0)
        time.sleep_us(100)
        self._select(1)

    def write(self, address: int, data: int, mask: int = 0xFFFF) -> None:
        """Confirmed by the answer, in the bits of mask: many registers read back otherwise than written."""
        for _ in range(ATTEMPTS):
            self.send(address, data)
            answer = unpack(self.transfer(self.closing), address, WRITE)
            if answer >= 0 and not (answer ^ data) & mask:
                return
            self.retried()
        raise NoData(f"register 0x{address:02X} cannot be written")

    def read_into(self, addresses: "bytes | tuple", values: "list[int]") -> None:
        """One burst, repeated whole if need be, so that its values belong together."""
        for _ in range(ATTEMPTS):
            if self._burst(addresses, values):
                return
            self.retried()
        raise NoData(f"no valid answer from register 0x{addresses[0]:02X}")

    def read(self, address: int) -> int:
        value = [0]
        self.read_into((address,), value)
        return value[0]

    def retried(self) -> None:
        self.retries = (self.retries + 1) & 0xFFFFFF

    def _burst(self, addresses: "bytes | tuple", values: "list[int]") -> bool:
        self._bursts = (self._bursts + 1) & 3
        rc, tx, count = _RC_ORDER[self._bursts], self._tx, len(addresses)
        select, exchange, rx = self.wire
        crc = _CRC
        self.transfer(pack(tx, READ, addresses[0], 1, rc))
        good, head, tail = True, crc[crc[0x42] ^ 1], tx[3]
        for index in range(count):
            # pack and transfer are spelt out, which takes a third off a scan. Only the address changes.
            frame: bytes | bytearray = self.closing
            if index + 1 < count:
                frame = tx
                tx[2] = following = addresses[index + 1]
                tx[4] = crc[crc[head ^ following] ^ tail]
            select(0)
            exchange(frame, rx)
            select(1)
            address = addresses[index]
            values[index] = value = unpack(rx, address, self.tag if address in _CARRY_TAG else tail & 15)
            good = good and value >= 0
        return good
