"""Microchip MCP2515 CAN controller (data sheet DS20001801), with the interface of bms.base.can_controller.

The chip holds two received frames, 260 us of a busy bus, and a garbage collection stops tasks for 30 ms.
So a hard interrupt moves the frames into a ring. It stops when the ring is full, which bounds what a flood
can cost. The methods that run for every frame are small, because a large call frame comes from the heap.
"""

import time
from array import array

import micropython
from micropython import const

from bms.base.can_controller import RING_FRAMES, Controller

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol, runtime_checkable

    from bms.base.can_controller import Filter, Sink
    from bms.base.machine_types import Buffer, Input, InterruptPin, Pin, WritingSpi
    from bms.base.viper import ptr8, ptr32

    @runtime_checkable
    class Partnered(Protocol):
        partner: "Mcp2515 | None"


_WRITE = const(0x02)
_READ = const(0x03)
_BIT_MODIFY = const(0x05)
_LOAD_TX = const(0x40)
_RTS = const(0x80)
_READ_RXB0 = b"\x90\0\0\0\0\0\0\0\0\0\0\0\0\0"
_READ_RXB1 = b"\x94\0\0\0\0\0\0\0\0\0\0\0\0\0"
_READ_STATUS = b"\xa0\0"
_RESET = const(0xC0)

_RXF0 = const(0x00)
_CANSTAT = const(0x0E)
_CANCTRL = const(0x0F)
_RXF3 = const(0x10)
_TEC = const(0x1C)
_RXM0 = const(0x20)
_CNF3 = const(0x28)
_CNF1 = const(0x2A)
_CANINTF = const(0x2C)
_EFLG = const(0x2D)
_TXB0CTRL = const(0x30)
_RXB0CTRL = const(0x60)

_OPMOD = const(0xE0)
_TXREQ = const(0x08)
_TXREQS = const(0x54)  # all three, in READ STATUS
_RXIF = const(0x03)
_ERRIF = const(0x20)
_TXBO = const(0x20)
_RXOVR = const(0xC0)
_BUKT = const(0x04)
_EXIDE = const(0x08)
_SRR = const(0x10)
_RTR = const(0x40)

_ALL_BITS = const(0x1FFF_FFFF)
_SID_SHIFT = const(18)
_SLOT = const(14)  # bytes of the ring for one frame: the answer to READ RX
_FRAMES_AT_ONCE = const(10)  # in one interrupt, 1 ms, since the peak guard's timer waits for it
_ONLY_RXB0 = const(2)  # in place of a buffer's number: both were empty, and RXB0 takes every frame first
_PAUSE_US = const(300)  # without a frame for this long, a run of frames is over

# The words that the driver shares with its interrupt.
_USING = const(0)  # 1 while somebody has the SPI
_STORED = const(1)  # offsets in the ring; each has one writer
_TAKEN = const(2)
_LAST = const(3)  # the offset of the ring's last slot
_OLDER = const(4)  # the receive buffer to read first
_WHEN_EMPTY = const(5)  # what that becomes once both are empty


def bit_timing(crystal_hz: int, bitrate: int) -> bytes:
    """CNF3, CNF2 and CNF1, with the latest sample point that the chip allows."""
    for quanta in range(16, 7, -1):
        divider, rest = divmod(crystal_hz, 2 * quanta * bitrate)
        if not rest and divider <= 64:
            propagation = (quanta - 4) // 2
            return bytes((1, 0x80 | (quanta - 4 - propagation) << 3 | propagation - 1, divider - 1))
    raise ValueError(f"an MCP2515 on {crystal_hz} Hz cannot do {bitrate} bit/s")


def _put_id(buffer: bytearray, at: int, bits: int, extended: object) -> None:
    """bits is 29 wide: an 11-bit id is at the top."""
    buffer[at] = bits >> 21
    buffer[at + 1] = bits >> 13 & 0xE0 | bits >> 16 & 3 | (_EXIDE if extended else 0)
    buffer[at + 2] = bits >> 8 & 0xFF
    buffer[at + 3] = bits & 0xFF


def _acceptance(filters: "list[Filter]") -> bytearray:
    """RXF0 to RXF5, RXM0 and RXM1. They may pass more than was asked for, never less."""
    wide = [(i, m, e) if e else (i << _SID_SHIFT, m << _SID_SHIFT, e) for i, m, e in filters]
    wide = wide or [(_ALL_BITS, _ALL_BITS, True)]
    if len(wide) > 6:
        wide = [(0, 0, True), (0, 0, False)]
    registers = bytearray(32)
    for buffer, group in enumerate((wide[:2], wide[2:] or wide)):
        shared = _ALL_BITS
        for slot in range(2 + 2 * buffer):
            bits, mask, extended = group[slot % len(group)]
            shared &= mask
            _put_id(registers, 8 * buffer + 4 * slot, bits & _ALL_BITS, extended)
        _put_id(registers, 24 + 4 * buffer, shared, False)
    return registers


class Mcp2515(Controller):
    def __init__(
        self,
        spi: "WritingSpi",
        select: "Pin",
        interrupt: "InterruptPin",
        crystal_hz: int,
        bitrate: int,
        fd_bitrate: int = 0,
        neighbour: "Input | Partnered | None" = None,
    ) -> None:
        """neighbour is the chip select of another chip on this SPI: the interrupt keeps out of its frames.

        If it has an attribute `partner`, that is set to this driver, and it must call `hold` and `release`
        around each frame. Otherwise the interrupt reads its level, which is slower.
        """
        if fd_bitrate:
            raise ValueError("an MCP2515 cannot do CAN FD")
        self._timing = bit_timing(crystal_hz, bitrate)
        self._transfer, self._put, self._select = spi.write_readinto, spi.write, select.value
        self._interrupt, self._idle = interrupt, interrupt.value
        self._filters: list[Filter] = []
        self._tx = bytearray(_SLOT)
        self._four, self._rx = bytearray(4), bytearray(4)
        self._status, self._rts = bytearray(2), bytearray(1)
        self._seen = 0  # _STORED at the last send
        self._flooded = False  # the ring has been full, and not empty since
        self._free = 0  # transmit buffers not yet used in this round
        self._words = array("i", (0, 0, 0, _SLOT * RING_FRAMES, 0, 0))
        self._ring = memoryview(bytearray(_SLOT * (RING_FRAMES + 1)))
        if hasattr(neighbour, "partner"):
            neighbour.partner, neighbour = self, None  # type: ignore[union-attr]
        if TYPE_CHECKING:
            assert not isinstance(neighbour, Partnered)
        buffers = self._words, self._ring, bytearray(2), bytearray(_SLOT)
        self._for_drain = buffers + (self._idle, self._select, self._transfer, neighbour and neighbour.value)
        select.value(1)
        self.stop()

    def start(self, filters: "list[Filter]") -> None:
        if self._read(_CANSTAT) != 0x8087:
            raise OSError("no MCP2515 answers")
        registers = _acceptance(filters)
        self._filters = filters
        self._write(_RXF0, registers[:12])
        self._write(_RXF3, registers[12:24])
        self._write(_RXM0, registers[24:] + self._timing + bytes((_RXIF,)))  # runs on into CNF and CANINTE
        if self._read(_CNF3) << 8 | self._read(_CNF1) >> 8 != int.from_bytes(self._timing, "big"):
            raise OSError("the MCP2515 does not keep its settings")
        self._write(_RXB0CTRL, bytes((_BUKT,)))
        self._words[_WHEN_EMPTY] = self._words[_OLDER] = _ONLY_RXB0 if len(filters) <= 2 else 0
        self._interrupt.irq(handler=self._drain, trigger=self._interrupt.IRQ_FALLING, hard=True)
        self._write(_CANCTRL, b"\0")  # normal mode; check() sees whether it came

    def stop(self) -> None:
        self._interrupt.irq(handler=None, trigger=0)
        self._exchange(bytes((_RESET,)))

    def send(self, can_id: int, extended: bool, data: "Buffer") -> bool:
        if self._arriving():
            return False
        # The highest buffer goes first whatever the ids, so they are filled downwards, and only from idle.
        if not self._free:
            if self.busy():
                return False
            self._free = 3
        self._free -= 1
        self._tx[0] = _LOAD_TX | self._free << 1
        _put_id(self._tx, 1, can_id if extended else can_id << _SID_SHIFT, extended)
        self._tx[5] = len(data)
        self._tx[6 : 6 + len(data)] = data
        self._exchange(self._tx)
        self._rts[0] = _RTS | 1 << self._free
        self._exchange(self._rts)
        return True

    def _arriving(self) -> bool:
        """Whether a run of frames may be under way. The interrupt then needs the SPI to itself.

        A flood has no end to wait for.
        """
        before, self._seen = self._seen, self._words[_STORED]
        return bool(before != self._seen != self._words[_TAKEN]) and not self._flooded

    def busy(self) -> bool:
        self._exchange(_READ_STATUS, self._status)
        if self._status[1] & _TXREQS:
            return True
        self._free = 3
        return False

    def abort(self) -> None:
        for buffer in range(3):  # the last in line first, so that no frame overtakes an aborted one
            self._command(_BIT_MODIFY, _TXB0CTRL + 16 * buffer, _TXREQ)
        self._free = 0  # a frame may still be on the wire

    def receive(self, sink: "Sink") -> bool:
        words = self._words
        at = words[_TAKEN]
        if at == (words[_STORED] + _SLOT) % len(self._ring):
            self._flooded = True
        elif at == words[_STORED]:
            self._flooded = False
            if self._idle():
                return False
            self._drain(None)  # the pin stayed low, so no edge will come
            if at == words[_STORED]:
                return False
        # The interrupt never fills the slot before _TAKEN, so this one is safe until the next call.
        words[_TAKEN] = at + _SLOT if at < words[_LAST] else 0
        self._deliver(at, sink)
        return True

    def _deliver(self, at: int, sink: "Sink") -> None:
        extended = self._ring[at + 2] & _EXIDE != 0
        can_id = self._data_frame_id(at)
        if can_id >= 0 and self._wanted(can_id, extended):
            sink(can_id, extended, self._data(at))

    def _data_frame_id(self, at: int) -> int:
        """-1 for a remote frame."""
        ring = self._ring
        low = ring[at + 2]
        can_id: int = ring[at + 1] << 3 | low >> 5
        if not low & _EXIDE:
            return -1 if low & _SRR else can_id
        can_id = can_id << _SID_SHIFT | (low & 3) << 16 | ring[at + 3] << 8 | ring[at + 4]
        return -1 if ring[at + 5] & _RTR else can_id

    def _data(self, at: int) -> memoryview:
        return self._ring[at + 6 : at + 6 + min(self._ring[at + 5] & 15, 8)]

    def _wanted(self, can_id: int, extended: bool) -> bool:
        for each in self._filters:  # noqa: SIM110 - a generator would allocate
            if not (can_id ^ each[0]) & each[1] and each[2] == extended:
                return True
        return False

    def check(self) -> None:
        if self._read(_CANSTAT) & (_OPMOD << 8 | 0xFF) or self._read(_CNF3) & 0xFF != self._timing[1]:
            raise OSError("the MCP2515 was reset, or is gone")
        flags, errors = self._read(_CANINTF) & 0xFF, self._read(_TEC)
        if flags & _RXOVR:
            self.overruns += 1
            self._command(_BIT_MODIFY, _EFLG, _RXOVR)
            self._command(_BIT_MODIFY, _CANINTF, _ERRIF)
        self._judge(flags & _TXBO, errors >> 8, errors & 0xFF)
        if flags & _TXBO:  # the chip recovers by itself
            self.abort()

    def hold(self) -> None:
        """Lends the SPI to the neighbour, whose frames are slow. A run of received frames ends first."""
        words = self._words
        stored = words[_TAKEN]
        while stored != words[_STORED]:  # at most until the ring is full
            stored = words[_STORED]
            time.sleep_us(_PAUSE_US)
        words[_USING] = 1

    def release(self) -> None:
        self._words[_USING] = 0
        if not self._idle():  # the interrupt may have had to keep out
            self._drain(None)

    @micropython.viper
    def _drain(self, pin: object):  # type: ignore[no-untyped-def]  # viper refuses `-> None`
        """The interrupt's handler; tasks call it with None. As bytecode it is too slow for 1 Mbit/s."""
        words, ring, status, frame, idle, select, transfer, neighbour = self._for_drain
        state = ptr32(words)
        if state[_USING]:
            return
        if neighbour:  # noqa: SIM102 - viper cannot mix an object and an integer in one condition
            if not int(neighbour()):
                return
        left = _FRAMES_AT_ONCE
        while not int(idle()):
            state[_USING] = 1
            at = state[_STORED]
            following = at + _SLOT
            if at == state[_LAST]:
                following = 0
            older = state[_OLDER]
            if following == state[_TAKEN] or left == 0:
                full = 0
            elif older == _ONLY_RXB0 and int(bool(pin)):  # spares the status, a third of the time
                full = 1
            else:
                select(0)
                transfer(_READ_STATUS, status)
                select(1)
                full = ptr8(status)[1] & _RXIF
            if full == 0:
                state[_USING] = 0
                return
            if full != _RXIF:
                older = full >> 1
            select(0)  # raising the select again frees the buffer
            if older == 1:
                transfer(_READ_RXB1, frame)
            else:
                transfer(_READ_RXB0, frame)
            select(1)
            source = ptr8(frame)
            slots = ptr8(ring)
            index = 1
            while index < _SLOT:
                slots[at + index] = source[index]
                index += 1
            state[_STORED] = following
            state[_OLDER] = older & 1 ^ 1
            state[_USING] = 0
            left -= 1
        state[_OLDER] = state[_WHEN_EMPTY]

    def _exchange(self, tx: "bytes | bytearray", rx: "bytearray | None" = None) -> None:
        self._words[_USING] = 1
        self._select(0)
        if rx:
            self._transfer(tx, rx)
        else:
            self._put(tx)
        self._select(1)  # after an exception, `stop` does this
        self.release()

    def _command(self, instruction: int, address: int, mask: int = 0) -> None:
        """BIT MODIFY clears the bits of the mask."""
        tx = self._four
        tx[0], tx[1], tx[2] = instruction, address, mask
        self._exchange(tx, self._rx)

    def _read(self, address: int) -> int:
        """Two registers, the first in the high byte."""
        self._command(_READ, address)
        return self._rx[2] << 8 | self._rx[3]

    def _write(self, address: int, data: "bytes | bytearray") -> None:
        self._exchange(bytes((_WRITE, address)) + data)
