"""Serves SMBus word and block reads, with PEC, from the hard interrupt of a machine.I2CTarget."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.machine_types import I2cTarget

# I2CTarget's flags, the same on every port. An autopilot raises over 1000 events a second, and looking
# them up in the class would take much of the handler's time.
_IRQ_ADDR_MATCH_READ = const(1)
_IRQ_ADDR_MATCH_WRITE = const(2)
_IRQ_READ_REQ = const(4)
_IRQ_WRITE_REQ = const(8)
_ALL_EVENTS = const(63)  # with IRQ_END_READ and IRQ_END_WRITE

_AWAITED = const(-1)  # in place of a command
_NONE = const(-2)
_BATTERY_STATUS = const(0x16)
_UNSUPPORTED = const(3)  # its code for the last error
_WIRE = const(34)  # count, data and PEC


def _times_x8(value: int) -> int:
    """Modulo the PEC's polynomial, x^8 is x^2 + x + 1."""
    return value ^ value << 1 ^ value << 2


_CRC = bytes((_times_x8(byte) ^ _times_x8(_times_x8(byte) >> 8)) & 0xFF for byte in range(256))


class SmbusTarget:
    def __init__(self, make: "Callable[[int], I2cTarget]", address: int, replies: list) -> None:
        """replies is as bms.protocols.sbs keeps it."""
        self.address = address
        self.event = 0  # the latest, until hung() has seen it
        self._open = False
        self._replies = replies
        self._byte, self._wire = bytearray(1), bytearray(_WIRE)
        self._at = _WIRE  # the reply ends where _wire does
        self._error = 0
        self._command = _NONE
        self._target = make(address)
        try:
            self._flags = self._target.irq().flags
            self._target.irq(self._interrupt, _ALL_EVENTS, True)
        except Exception:
            self.close()
            raise

    def close(self) -> None:
        """Lets go of both lines."""
        self._target.deinit()

    def hung(self) -> bool:
        """Whether a transfer has stood still since the call before."""
        event = self.event
        if not event:
            return self._open
        # An event that is lost between these lines may leave a finished transfer open: the target is
        # then made anew, and only if the bus has been quiet since.
        self.event, self._open = 0, event <= _IRQ_WRITE_REQ
        return False

    def _interrupt(self, target: "I2cTarget") -> None:
        """It must not allocate, and one exception would remove it for good.

        The end of a transfer may be told after the next address, so it undoes nothing.
        """
        try:
            event = self.event = self._flags()
            if event == _IRQ_READ_REQ:
                at, byte = self._at, self._byte
                if at < _WIRE:
                    byte[0] = self._wire[at]
                    self._at = at + 1
                else:
                    byte[0] = 0xFF
                target.write(byte)
            elif event == _IRQ_WRITE_REQ:
                if target.readinto(self._byte):  # a second byte makes it a write, which is ignored
                    self._command = self._byte[0] if self._command == _AWAITED else _NONE
            elif event == _IRQ_ADDR_MATCH_WRITE:
                self._command = _AWAITED
            elif event == _IRQ_ADDR_MATCH_READ:
                self._choose()
        except Exception:
            self._at = _WIRE  # filler, which the host's PEC check rejects

    def _choose(self) -> None:
        """Copies the reply, so that no task can change it midway."""
        command = self._command
        self._command, self._at = _NONE, _WIRE
        if command < 0:
            return
        replies, wire = self._replies, self._wire  # two at a time: more may build a tuple
        crc, address = _CRC, self.address << 1
        reply = replies[command] if command < len(replies) else None
        pec = crc[crc[crc[address] ^ command] ^ address ^ 1]
        if isinstance(reply, bytes):
            at = first = _WIRE - 1 - len(reply)
            for byte in reply:
                wire[at] = byte
                pec = crc[pec ^ byte]
                at += 1
        else:
            word, first = (reply or 0) | (self._error if command == _BATTERY_STATUS else 0), _WIRE - 3
            wire[_WIRE - 3], wire[_WIRE - 2] = word & 0xFF, word >> 8
            pec = crc[crc[pec ^ word & 0xFF] ^ word >> 8]
        wire[_WIRE - 1] = pec
        self._at, self._error = first, _UNSUPPORTED if reply is None else 0
