"""Runs on MicroPython: the firmware alone in its heap, with its buses and pins at the far end of a pipe.

A call allocates nothing, as one to `machine` does not. It travels as a length, the time, a name, and
each argument as a kind, a size and bytes. The answer is a length, the time, a result and the buffers.
"""

import gc
import sys
from struct import pack_into

from boards.sim import virtual_time
from boards.sim.clock import CLOCK

NUMBER, BYTES, BUFFER = range(3)
NONE, FAILED = 0xFFFFFFFF, 0xFFFFFFFE
_WRITABLE = (bytearray, memoryview)
_wire = bytearray(4400)
_send, _receive = sys.stdout.buffer.write, sys.stdin.buffer.readinto
_hog = [None]


def _number(at):
    return _wire[at] | _wire[at + 1] << 8 | _wire[at + 2] << 16 | _wire[at + 3] << 24


def _put(at, value):
    if value is None:
        return at
    if isinstance(value, int):
        pack_into("<BHI", _wire, at, NUMBER, 4, value)
        return at + 7
    pack_into("<BH", _wire, at, BUFFER if isinstance(value, _WRITABLE) else BYTES, len(value))
    for index in range(len(value)):
        _wire[at + 3 + index] = value[index]
    return at + 3 + len(value)


def _take(at, value):
    if not isinstance(value, _WRITABLE):
        return at
    for index in range(len(value)):
        value[index] = _wire[at + index]
    return at + len(value)


class Call:
    def __init__(self, name):
        self._name = name.encode()

    def __call__(self, a=None, b=None):
        end = _put(_put(_put(8, self._name), a), b)
        pack_into("<II", _wire, 0, end - 4, CLOCK.us)
        _send(_wire, end)
        if not _receive(_wire, 4):
            sys.exit()
        _receive(_wire, _number(0))
        CLOCK.us, result = _number(0), _number(4)
        _take(_take(8, a), b)
        if result == FAILED:
            raise OSError(2)
        return None if result == NONE else result


class Part:
    IRQ_FALLING, IRQ_RISING = 4, 8

    def __init__(self, name, methods="value"):
        for method in methods.split():
            setattr(self, method, Call(name + "." + method))

    def irq(self, handler=None, trigger=0, hard=False):
        """No button is pressed, and no frame arrives."""


class Wire:
    def __init__(self, name):
        self.value = Call(name)


class Backup:
    def __init__(self):
        self._get, self._set = Call("backup.__getitem__"), Call("backup.__setitem__")

    def __getitem__(self, index):
        return self._get(index)

    def __setitem__(self, index, word):
        self._set(index, word)


class Disk:
    """Its files are the far end's. It is its own open file, since the firmware opens one at a time."""

    def __init__(self):
        self._far = Part("files", "size open read write close rename")

    def stat(self, name):
        return (0, 0, 0, 0, 0, 0, self._far.size(name.encode()))

    def rename(self, old, new):
        self._far.rename(old.encode(), new.encode())

    def open(self, name, mode):
        self._far.open(name.encode(), mode.encode())
        return self

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        self._far.close()

    def read(self, most):
        data = bytearray(min(most, 4096))
        count = self._far.read(data)
        return bytes(memoryview(data)[:count])

    def write(self, data):
        self._far.write(data)


class Board:
    notice, unique_id = "", b"remote"
    collect = light_sleep = display = nfc = authenticator = smbus = sbc = None

    def __init__(self):
        from bms.config.ratings import BMS772
        from bms.drivers.edge import Edge
        from bms.drivers.gate import Gate
        from bms.drivers.led import Led
        from bms.drivers.mc33772 import Mc33772
        from boards.sim.peripherals import Timer

        wires = [Wire("monitor." + name) for name in ("select", "reset_pin", "fault_pin")]
        self.front_end, self.ratings = Mc33772(Part("spi", "write_readinto"), *wires), BMS772
        self.switch = Gate(Part("gate_data"), Part("gate_clock"), Part("overcurrent"))
        self.button, self.emergency = Edge(Part("button"), 0), Part("emergency")
        self.led = Led(*(Part("unlit") for _ in range(3)))
        self.console, self.watchdog = Part("serial", "readinto write"), Part("watchdog", "start feed")
        self.timer = Timer()  # the guard's ticks come while the firmware waits
        self.disk, self.backup, self.reset = Disk(), Backup(), Call("reset")

    def can(self, bitrate, fd_bitrate):
        from bms.drivers.mcp2515 import Mcp2515

        spi = Part("can", "write write_readinto")
        return Mcp2515(spi, Part("can.select"), Part("can.interrupt"), 16_000_000, bitrate)


def _fill(spare_bytes):
    """Takes every block but a few."""
    spare = bytes(spare_bytes)
    gc.collect()
    size = 4096
    while size:
        try:
            link = [None] * size
            link[0], _hog[0] = _hog[0], link
        except MemoryError:
            size //= 2
    try:
        while True:  # a list takes two blocks, so single ones are left
            _hog[0] = (_hog[0],)
    except MemoryError:
        return len(spare)


def main():
    orders = Call("orders")

    def on_idle():
        spare_bytes = orders()
        if spare_bytes:
            _fill(spare_bytes)

    virtual_time.install()
    CLOCK.restart(on_idle, on_idle)
    orders()  # sets the clock
    from firmware import supervisor

    supervisor.run(Board())
    Call("maintenance")()
