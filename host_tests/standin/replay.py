"""Runs built firmware against the answers that record.py wrote down, with no simulator in the process.

Where it can, a stand-in is a function built into MicroPython, so that it costs what the real one would.
It needs nothing that the 32-bit build lacks. `run` leaves the firmware alive, so that it can be weighed.
"""

import builtins
import os
import sys
import time
from array import array

_INTERRUPT = 255
_tapes = {}
_tasks = []
_handlers = []
_folder = []


class _Done(BaseException):
    pass


class _Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


def _stream(name):
    """Bytes from a bus stay out of the heap, where the collector would take some for pointers."""
    return open(_folder[0] + "/" + name, "rb").readinto


def _next_of(name):
    return iter(_tapes.get(name, b"")).__next__


class _Pin:
    IN, OUT, PULL_UP, PULL_DOWN, IRQ_FALLING, IRQ_RISING = 0, 1, 1, 2, 4, 8

    def __init__(self, name, mode=None, pull=None, value=None):
        self._read = _next_of(str(name))
        if mode == self.IN:
            self.value = self._read
        elif str(name) not in _tapes:
            self.value = id

    def value(self, level=None):
        return self._read() if level is None else None

    def irq(self, handler=None, trigger=0, hard=False):
        if not hard:
            _handlers[:] = [handler]


def _spi(number, *arguments, **options):
    read = _stream("spi" + str(number))
    return _Module(write=len, write_readinto=lambda tx, rx: read(rx), init=lambda baudrate, phase: None)


def _i2c(*arguments, **options):
    return _Module(
        writeto=lambda address, data, stop=True: len(data),
        readfrom_into=None,
        writevto=lambda address, parts, stop=True: len(parts[0]) + len(parts[1]),
    )


class QuietCan:
    """machine.CAN on a bus that takes every frame and brings none. It needs no tape."""

    FLAG_EXT_ID, STATE_PASSIVE, STATE_BUS_OFF, IRQ_RX = 2, 3, 4, 2

    def __init__(self, number, bitrate):
        self.get_timings, self.get_counters = lambda: [bitrate, 1, 14, 5], lambda into: into
        self.send, self.recv = lambda can_id, data, flags: 0, lambda into: None
        self.irq = lambda *arguments: None
        self.state = self.deinit = int
        self.set_filters = len


class _Poller:
    def register(self, stream, events):
        typed, answers = _next_of("typed"), ((), (1,))
        self.ipoll = (lambda ms: answers[typed()]) if events == 1 else lambda ms: answers[1]


class _Sleep:
    """As asyncio's own: one object for every sleep, so that none allocates."""

    waiting = False

    def __call__(self, ms):
        self.waiting = True
        return self

    def __iter__(self):
        return self

    def __next__(self):
        if not self.waiting:
            raise _STOP
        self.waiting = False
        _STOP.__traceback__ = None


_STOP = StopIteration()
sleep_ms = _Sleep()


class _Lock:
    def __init__(self):
        self._state = self._waiting = 0

    def locked(self):
        return self._state == 1

    async def acquire(self):
        if self._state:
            self._waiting += 1
            yield
            self._waiting -= 1
        self._state = 1

    async def __aenter__(self):
        await self.acquire()

    async def __aexit__(self, *exception):
        self._state = 2 if self._waiting else 0


def load(folder):
    _folder.append(folder)
    for name in os.listdir(folder):
        if name not in ("spi0", "spi1", "keys", "uart"):
            with open(folder + "/" + name, "rb") as file:
                _tapes[name] = array({"ticks": "i", "waiting": "H", "adc": "H"}.get(name, "B"), file.read())


def erase():
    """Before weighing: the collector would take some of the tapes' numbers for pointers."""
    for tape in _tapes.values():
        for index in range(len(tape)):
            tape[index] = 0


def run(board, between, collect):
    """between(index) is called before each slice, and collect() in place of the collector."""

    def loop(main):
        _tasks.insert(0, main)
        index = 0
        order = _tapes["order"]
        while index < len(order) - 1:  # the recording has ended in the middle of the last
            between(index)
            task = order[index]
            index += 1
            if task == _INTERRUPT:
                _handlers[0](None)
            else:
                _tasks[task].send(None)
        between(index)
        raise _Done

    backup, ticks = array("I", [0] * 4), iter(_tapes["ticks"])
    stdio = _Module(buffer=_Module(readinto=_stream("keys"), write=len))
    machine = _Module(Pin=_Pin, SPI=_spi, I2C=_i2c, WDT=lambda timeout: _Module(feed=int), PWRON_RESET=1)
    machine.reset_cause, machine.mem_backup = lambda: 1, lambda: memoryview(backup)
    machine.SoftI2C, machine.CAN, adc = _i2c, QuietCan, _Module(read_u16=_next_of("adc"))
    uart = _Module(any=_next_of("waiting"), readinto=_stream("uart"), write=len, txdone=lambda: True)
    machine.ADC, machine.UART = lambda pin: adc, lambda *arguments, **options: uart
    machine.unique_id = lambda: b"sim\x01\0\0\0\0"
    system = _Module(stdin=stdio, stdout=stdio, modules=sys.modules, print_exception=sys.print_exception)
    system.platform, system.implementation = "", _Module(_machine="")  # no USB frames are on the tape
    modules = {
        "machine": machine,
        "asyncio": _Module(sleep_ms=sleep_ms, create_task=_tasks.append, run=loop, Lock=_Lock),
        "select": _Module(POLLIN=1, POLLOUT=4, poll=_Poller),
        "sys": system,
        "time": _Module(
            ticks_ms=ticks.__next__, ticks_diff=time.ticks_diff, ticks_add=time.ticks_add, sleep_us=id
        ),
        "gc": _Module(collect=collect, threshold=id),
    }
    plain = builtins.__import__

    def standing_in(name, scope=None, local=None, names=(), level=0):
        return modules.get(name) or plain(name, scope, local, names, level)

    builtins.__import__ = standing_in
    try:
        from firmware.launch import launch

        launch(board)
    except _Done:
        pass
    finally:
        builtins.__import__ = plain
    # Every reading of the clock was asked for, bar those of the last slice: the two runs went the same way.
    if sum(1 for _ in ticks) > 20:
        raise ValueError("the replay has left the recording")
