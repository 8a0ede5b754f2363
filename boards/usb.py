"""The console on MicroPython's own serial port, without ever waiting for it."""

import select
import sys
import time

import machine
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Ticks


_MOST_BYTES = const(64)  # in one call, to keep the time slice short
_RP2_SOF_RD = 0x5011_0048
_MIMXRT_FRINDEX = 0x402E_014C
_AWAKE_MS = const(2)  # the port counts as suspended after 3 ms without a frame
_LOOK_US = const(100)
_QUIET_LOOKS = const(12)  # longer than one frame


def _ready(poller: "select.poll") -> bool:
    for _ in poller.ipoll(0):
        return True
    return False


class _Host:
    """Tells whether a PC is awake on the cable, from the number of the frame that it sends every millisecond.

    Once a PC with an open terminal sleeps or is unplugged, TinyUSB's poll says that a byte can be written.
    But its buffer no longer empties, and each byte beyond it waits for 500 ms.
    """

    def __init__(self, counter: int) -> None:
        self._counter = counter
        self._frame = machine.mem32[counter]
        self._looked_ms = time.ticks_ms()
        # The latest frame came no earlier than this. None once they have stopped, or before the first.
        self._heard_ms: Ticks | None = time.ticks_add(self._looked_ms, -1000) if self._frame else None
        self._met = bool(self._frame)

    def safe(self) -> bool:
        """Whether the poll can be trusted. After a pause, this waits up to 1.2 ms for the PC's next frame."""
        quiet = 0
        while quiet < _QUIET_LOOKS:
            now = time.ticks_ms()
            frame = machine.mem32[self._counter]
            if frame != self._frame:
                self._frame, self._heard_ms = frame, self._looked_ms
                self._met, quiet = True, 0
            self._looked_ms = now
            if self._heard_ms is None:
                break
            if 0 <= time.ticks_diff(now, self._heard_ms) <= _AWAKE_MS:
                return True
            time.sleep_us(_LOOK_US)
            quiet += 1
        self._heard_ms = None
        return not self._met  # before any PC, the buffer keeps the latest text and never waits


class Usb:
    """A byte at a time: a poll promises no more, and a write beyond the buffer waits for the PC."""

    def __init__(self) -> None:
        self._byte = bytearray(1)
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable.register(sys.stdout, select.POLLOUT)
        self._in = sys.stdin.buffer
        self._out = sys.stdout.buffer
        self._host = None  # the STM32's own USB stack never waits after a poll
        if sys.platform == "rp2":
            self._host = _Host(_RP2_SOF_RD)
        elif "MIMXRT106" in sys.implementation._machine:
            self._host = _Host(_MIMXRT_FRINDEX)

    def readinto(self, buffer: bytearray) -> int:
        count = 0
        while count < len(buffer) and _ready(self._readable):
            self._in.readinto(self._byte)
            buffer[count] = self._byte[0]
            count += 1
        return count

    def write(self, data: "bytes | bytearray") -> int:
        """Once the PC has gone, the data is dropped."""
        count, most = 0, min(len(data), _MOST_BYTES)
        while count < most and _ready(self._writable):
            if self._host and not self._host.safe():  # after the poll, whose answer it vouches for
                return len(data)
            self._byte[0] = data[count]
            self._out.write(self._byte)
            count += 1
        return count
