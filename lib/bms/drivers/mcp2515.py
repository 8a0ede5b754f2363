"""Microchip MCP2515 CAN controller (data sheet DS20001801), with the interface of bms.drivers.can.

The chip holds two received frames, 260 us of a busy bus. So a soft interrupt moves them into a ring.
It stops when the ring is full, which bounds what a flood can cost.
"""

from micropython import const

from bms.drivers.can import Controller

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_WRITE = const(0x02)
_READ = const(0x03)
_BIT_MODIFY = const(0x05)
_LOAD_TX = const(0x40)
_RTS = const(0x80)
_READ_RX = const(0x90)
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
_RING = const(16)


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


def _acceptance(filters: list) -> bytearray:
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
        spi: "Any",
        select: "Any",
        interrupt: "Any",
        crystal_hz: int,
        bitrate: int,
        fd_bitrate: int = 0,
        neighbour: "Any" = None,
    ) -> None:
        """neighbour is the chip select of another chip on this SPI: the interrupt keeps out of its frames."""
        if fd_bitrate:
            raise ValueError("an MCP2515 cannot do CAN FD")
        self._timing = bit_timing(crystal_hz, bitrate)
        self._spi, self._select, self._interrupt, self._neighbour = spi, select.value, interrupt, neighbour
        self._filters: list = []
        self._using = False  # the SPI, or the buffers below
        self._missed = False  # an interrupt came meanwhile
        self._tx = bytearray(14)
        self._four, self._rx = bytearray(4), bytearray(4)
        self._tx_status, self._rx_status = bytearray(2), bytearray(2)
        self._rts = bytearray(1)
        self._read_rx = (bytes((_READ_RX,)) + bytes(13), bytes((_READ_RX | 4,)) + bytes(13))
        self._ring = [bytearray(14) for _ in range(_RING)]
        self._stored = self._taken = 0  # modulo twice the ring; each has one writer
        self._older = 0  # the receive buffer to read first
        self._free = 0  # transmit buffers not yet used in this round
        select.value(1)
        self.stop()

    def start(self, filters: list) -> None:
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
        self._interrupt.irq(handler=self._drain, trigger=self._interrupt.IRQ_FALLING, hard=False)
        self._write(_CANCTRL, b"\0")  # normal mode; check() sees whether it came

    def stop(self) -> None:
        self._interrupt.irq(handler=None, trigger=0)
        self._exchange(bytes((_RESET,)))

    def send(self, can_id: int, extended: bool, data: bytes) -> bool:
        # The highest buffer goes first whatever the ids, so they are filled downwards, and only from idle.
        if not self._free:
            if self.busy():
                return False
            self._free = 3
        self._free -= 1
        tx, length = self._tx, len(data)
        tx[0] = _LOAD_TX | self._free << 1
        _put_id(tx, 1, can_id if extended else can_id << _SID_SHIFT, extended)
        tx[5] = length
        tx[6 : 6 + length] = data
        self._exchange(tx)
        self._rts[0] = _RTS | 1 << self._free
        self._exchange(self._rts)
        return True

    def busy(self) -> bool:
        self._exchange(_READ_STATUS, self._tx_status)
        if self._tx_status[1] & _TXREQS:
            return True
        self._free = 3
        return False

    def abort(self) -> None:
        for buffer in range(3):  # the last in line first, so that no frame overtakes an aborted one
            self._command(_BIT_MODIFY, _TXB0CTRL + 16 * buffer, _TXREQ)
        self._free = 0  # one may still be on the wire

    def receive(self, sink: "Any") -> bool:
        if self._taken == self._stored:
            if self._interrupt.value():
                return False
            self._drain()  # the pin stayed low, so no edge will come
            if self._taken == self._stored:
                return False
        frame = self._ring[self._taken % _RING]
        low = frame[2]
        can_id, extended, remote = frame[1] << 3 | low >> 5, bool(low & _EXIDE), low & _SRR
        if extended:
            can_id = can_id << _SID_SHIFT | (low & 3) << 16 | frame[3] << 8 | frame[4]
            remote = frame[5] & _RTR
        try:
            for wanted, mask, kind in self._filters:
                if not ((can_id ^ wanted) & mask or remote) and kind == extended:
                    sink(can_id, extended, memoryview(frame)[6 : 6 + min(frame[5] & 15, 8)])
                    break
        finally:
            self._taken = (self._taken + 1) % (2 * _RING)
        return True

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

    def _drain(self, _pin: "Any" = None) -> None:
        if self._using or (self._neighbour and not self._neighbour.value()):
            self._missed = True
            return
        self._using = True
        spi, select, status = self._spi, self._select, self._rx_status
        try:
            while True:
                self._missed = False
                select(0)
                spi.write_readinto(_READ_STATUS, status)
                select(1)
                full = status[1] & _RXIF
                if full != _RXIF:
                    self._older = full >> 1
                if self._stored ^ self._taken == _RING or not (full or self._missed):
                    return
                if full:
                    select(0)  # raising it again frees the buffer
                    spi.write_readinto(self._read_rx[self._older], self._ring[self._stored % _RING])
                    select(1)
                    self._stored = (self._stored + 1) % (2 * _RING)
                    self._older ^= 1
        finally:
            self._using = False

    def _exchange(self, tx: "Any", rx: "Any" = None) -> None:
        self._using = True
        self._select(0)
        try:
            if rx:
                self._spi.write_readinto(tx, rx)
            else:
                self._spi.write(tx)
        finally:
            self._select(1)
            self._using = False
        if self._missed:
            self._drain()

    def _command(self, instruction: int, address: int, mask: int = 0) -> None:
        """BIT MODIFY clears the bits of the mask."""
        tx = self._four
        tx[0], tx[1], tx[2] = instruction, address, mask
        self._exchange(tx, self._rx)

    def _read(self, address: int) -> int:
        """Two registers, the first in the high byte."""
        self._command(_READ, address)
        return self._rx[2] << 8 | self._rx[3]

    def _write(self, address: int, data: "Any") -> None:
        self._exchange(bytes((_WRITE, address)) + data)
