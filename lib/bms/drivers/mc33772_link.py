"""The MC33772B's SPI link: 40-bit frames, each answered one frame late, checked and retried."""

import micropython
from micropython import const

from bms.base.errors import NoData
from bms.drivers.mc33772_bus import CRC, Bus, seal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin, Spi
    from bms.base.viper import ptr8

NOP = const(0)
READ = const(1)
WRITE = const(2)
CID = const(1)
ATTEMPTS = const(4)
_INIT = const(0x01)
_MOST_REGISTERS = const(15)  # in one burst
_ADC_CFG = const(0x06)
_MEAS_LAST = const(0x4A)
_RC_ORDER = b"\0\1\3\2"
_CARRY_TAG = b"\x05\x24\x25\x26" + bytes(range(0x2D, _MEAS_LAST + 1))
_IS_TAGGED = bytes(bytes((address,)) in _CARRY_TAG for address in range(128))


def pack(frame: bytearray, command: int, address: int, data: int, rc: int = 0, cid: int = CID) -> bytearray:
    return seal(frame, data >> 8, data & 0xFF, address, cid << 4 | rc << 2 | command)


def unpack(frame: "bytes | bytearray", address: int, nibble: int) -> int:
    """The register's content, or -1. nibble is the tag, or the counter and command that were sent."""
    return _content(frame, 0, address, nibble)


@micropython.viper
def _content(frames: object, at: int, address: int, nibble: int) -> int:
    rx = ptr8(frames)
    crc = ptr8(CRC)
    if rx[at + 2] != address | 0x80 or rx[at + 3] != CID << 4 | nibble:  # this also refuses the null response
        return -1
    if crc[crc[crc[crc[0x42 ^ rx[at]] ^ rx[at + 1]] ^ rx[at + 2]] ^ rx[at + 3]] != rx[at + 4]:
        return -1
    return rx[at] << 8 | rx[at + 1]


class Link:
    """For tasks. Every method but `transfer` is one transaction, under the rules of mc33772_bus."""

    def __init__(self, spi: "Spi", select: "Pin", bus: "Bus | None" = None) -> None:
        """bus is given if the guard has been using it already."""
        self.bus = bus = bus or Bus(spi, select)
        self._frames = bytearray(5 * (_MOST_REGISTERS + 1))
        self.wire = bus.select, bus.exchange, bytearray(5)
        self._bursts = 0
        # Ends a transaction. A read of INIT has no side effect, and releases the coulomb counter's snapshot.
        self.closing = bytes(pack(bytearray(5), READ, _INIT, 1))
        self.tag = 0  # that of the conversion that was read last
        self.retries = 0

    def transfer(self, frame: "bytes | bytearray") -> bytearray:
        """One frame as it is, for use without a guard. Returns the answer to the frame before."""
        select, exchange, rx = self.wire
        select(0)
        exchange(frame, rx)
        select(1)
        return rx

    def send(self, address: int, data: int, cid: int = CID) -> None:
        """A write that nobody confirms."""
        self._put(0, data, address, cid << 4 | WRITE)
        self.bus.transact(self._frames, 1, False)

    def pulse_select(self) -> None:
        self.bus.pulse_select()

    def write(self, address: int, data: int, mask: int = 0xFFFF) -> None:
        """Confirmed by the answer, in the bits of mask: many registers read back otherwise than written."""
        for _ in range(ATTEMPTS):
            answer = self._write(address, data)
            if answer >= 0 and not (answer ^ data) & mask:
                return
            self.retried()
        raise NoData(f"register 0x{address:02X} cannot be written")

    def _write(self, address: int, data: int) -> int:
        self._put(0, data, address, CID << 4 | WRITE)
        self._put(5, 1, _INIT, CID << 4 | READ)
        if self.bus.transact(self._frames, 2, address == _ADC_CFG) < 0:  # never during a conversion
            return -1
        return _content(self._frames, 5, address, WRITE)

    def read_into(self, addresses: "bytes | tuple", values: "list[int]") -> None:
        """One burst of up to 15 registers, repeated whole if need be, so that its values belong together."""
        for _ in range(ATTEMPTS):
            if self._burst(addresses, values):
                return
            self.retried()
            if _IS_TAGGED[addresses[0]]:  # the frame that should have started the conversion may be lost
                self.bus.convert()
        raise NoData(f"no valid answer from register 0x{addresses[0]:02X}")

    def read(self, address: int) -> int:
        value = [0]
        self.read_into((address,), value)
        return value[0]

    def retried(self) -> None:
        self.retries = (self.retries + 1) & 0xFFFFFF

    @micropython.viper
    def _put(self, at: int, data: int, address: int, control: int):  # type: ignore[no-untyped-def]
        frames = ptr8(self._frames)
        frames[at] = data >> 8
        frames[at + 1] = data & 0xFF
        frames[at + 2] = address
        frames[at + 3] = control

    @micropython.native
    def _burst(self, addresses: "bytes | tuple", values: "list[int]") -> bool:
        self._bursts = (self._bursts + 1) & 3
        nibble, count = _RC_ORDER[self._bursts] << 2 | READ, len(addresses)
        for index in range(count):
            self._put(5 * index, 1, addresses[index], CID << 4 | nibble)
        self._put(5 * count, 1, _INIT, CID << 4 | READ)
        self.tag = tag = self.bus.transact(self._frames, count + 1, _IS_TAGGED[addresses[0]] == 1)
        good = tag >= 0
        for index in range(count):
            address = addresses[index]
            values[index] = _content(
                self._frames, 5 * index + 5, address, tag if _IS_TAGGED[address] else nibble
            )
            good = good and values[index] >= 0
        return good
