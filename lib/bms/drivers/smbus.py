"""Serves SMBus word and block reads, with PEC, from the hard interrupt of a machine.I2CTarget."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

_AWAITED = const(-1)  # in place of a command
_NONE = const(-2)
_BATTERY_STATUS = const(0x16)
_UNSUPPORTED = const(3)  # its code for the last error


def _crc8(crc: int, byte: int) -> int:
    """Polynomial 0x07 without a table: x^8 is x^2 + x + 1, applied twice."""
    crc ^= byte
    crc ^= crc << 1 ^ crc << 2
    over = crc >> 8
    return (crc ^ over ^ over << 1 ^ over << 2) & 0xFF


class SmbusTarget:
    def __init__(self, make: "Callable[[int], Any]", address: int, replies: list) -> None:
        """replies is as bms.protocols.sbs keeps it."""
        self.address = address
        self.stirred = False  # set by every event, for whoever cares to clear it
        self.busy = False  # a transfer has begun and not ended
        self._replies = replies
        self._byte, self._word = bytearray(1), bytearray(2)
        self._reply: Any = b""
        self._at = 1
        self._pec = self._error = 0
        self._command = _NONE
        target = self._target = make(address)
        requests = target.IRQ_READ_REQ | target.IRQ_WRITE_REQ
        matches = target.IRQ_ADDR_MATCH_READ | target.IRQ_ADDR_MATCH_WRITE
        try:
            target.irq(self._event, requests | matches | target.IRQ_END_READ | target.IRQ_END_WRITE, True)
        except Exception:
            target.deinit()
            raise

    def close(self) -> None:
        """Lets go of both lines."""
        self._target.deinit()

    def _event(self, target: "Any") -> None:
        """A hard interrupt: it must not allocate, and one exception would remove it for good."""
        self.stirred = self.busy = True
        try:
            flags, byte = target.irq().flags(), self._byte
            if flags & target.IRQ_READ_REQ:
                at = self._at
                if at < len(self._reply):
                    byte[0] = self._reply[at]
                    self._pec = _crc8(self._pec, byte[0])
                    self._at = at + 1
                else:
                    byte[0] = self._pec if at == len(self._reply) else 0xFF
                    self._at = len(self._reply) + 1
                target.write(byte)
            elif flags & target.IRQ_WRITE_REQ:
                if target.readinto(byte):  # a second byte makes it a write, which is ignored
                    self._command = byte[0] if self._command == _AWAITED else _NONE
            elif flags & target.IRQ_ADDR_MATCH_WRITE:
                self._command = _AWAITED
            elif flags & target.IRQ_ADDR_MATCH_READ:
                self._choose()
            else:
                # An end may be told after the next address, so it must not undo anything.
                self.busy = False
        except Exception:
            self._reply, self._at = b"", 1  # filler, which the host's PEC check rejects

    def _choose(self) -> None:
        command, self._command = self._command, _NONE
        if command < 0:
            self._reply, self._at = b"", 1
            return
        reply = self._replies[command] if command < len(self._replies) else None
        error, self._error = self._error, _UNSUPPORTED if reply is None else 0
        if not isinstance(reply, bytes):
            word = (reply or 0) | (error if command == _BATTERY_STATUS else 0)
            reply = self._word
            reply[0], reply[1] = word & 0xFF, word >> 8
        self._reply, self._at = reply, 0
        self._pec = _crc8(_crc8(_crc8(0, self.address << 1), command), self.address << 1 | 1)
