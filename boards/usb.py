"""The console on MicroPython's own serial port, without ever waiting for it."""

import select
import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MOST_BYTES = const(64)  # in one call, to keep the time slice short


def _ready(poller: "Any") -> bool:
    for _ in poller.ipoll(0):
        return True
    return False


class Usb:
    """A byte at a time: a poll promises no more, and a write beyond the buffer waits for the PC."""

    def __init__(self) -> None:
        self._byte = bytearray(1)
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable.register(sys.stdout, select.POLLOUT)
        self._in: Any = sys.stdin.buffer
        self._out: Any = sys.stdout.buffer

    def readinto(self, buffer: bytearray) -> int:
        count = 0
        while count < len(buffer) and _ready(self._readable):
            self._in.readinto(self._byte)
            buffer[count] = self._byte[0]
            count += 1
        return count

    def write(self, data: bytes) -> int:
        count, most = 0, min(len(data), _MOST_BYTES)
        while count < most and _ready(self._writable):
            self._byte[0] = data[count]
            self._out.write(self._byte)
            count += 1
        return count
