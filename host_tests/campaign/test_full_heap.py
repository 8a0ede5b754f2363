"""A heap that is really full. The simulator needs memory too, so the firmware has a process to itself."""

import struct
import subprocess
from functools import reduce
from itertools import product
from types import SimpleNamespace

import pytest

import compiled
import rig
from bms.base import faults
from boards.sim.board import Board
from boards.sim.clock import CLOCK
from boards.sim.simulation import Simulation

NUMBER, BYTES, BUFFER = range(3)
NONE, FAILED = 0xFFFFFFFF, 0xFFFFFFFE
HEAP_BYTES = 600_000
SETTINGS = {"sensor-enable": 1, "emergency-button-enable": 1, "uavcan-node-static-id": 42}
FULL_S = 2
HAZARDS = {"heat": ("temp_c", 60), "peak": ("load_a", 250), "emergency": ("emergency", True)}
RESTART_S = 3.1  # the watchdog, and the start of the firmware


class Files:
    def __init__(self, disk):
        self._disk = disk

    def size(self, name):
        return self._disk.stat(name.decode())[6]

    def open(self, name, mode):
        self._file = self._disk.open(name.decode(), mode.decode())

    def read(self, into):
        return self._file.readinto(into)

    def write(self, data):
        self._file.write(bytes(data))

    def close(self):
        self._file.__exit__(None, None, None)

    def rename(self, old, new):
        self._disk.rename(old.decode(), new.decode())


class Remote(Simulation):
    """A reset ends the process, and the next start has a fresh heap."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.app = SimpleNamespace(store=None)  # out of reach
        self.hardware.sbc = None
        self.orders, self.starts, self.written_s = [], 0, []
        self.hardware.disk.on_change = lambda name: self.written_s.append(CLOCK.us / 1e6)

    def boot(self):
        self.starts += 1
        parts = SimpleNamespace(
            **vars(self.hardware),
            files=Files(self.hardware.disk),
            unlit=SimpleNamespace(value=lambda level=0: level),
            reset=Board(self.hardware).reset,
            orders=lambda: self.orders.pop() if self.orders else 0,
        )
        code = "import remote_board; remote_board.main()"
        with compiled.start(code, HEAP_BYTES, stderr=subprocess.DEVNULL) as process:
            try:
                self._serve(process, parts)
            finally:
                process.kill()

    def _serve(self, process, parts):
        while len(head := process.stdout.read(8)) == 8:
            size, us = struct.unpack("<II", head)
            if size > 5000:  # a traceback: the firmware has fallen out to the REPL
                break
            name, *arguments = _values(process.stdout.read(size - 4))
            if name == b"maintenance":
                return
            CLOCK.sleep_us(max(us - CLOCK.us, 0))
            try:
                result = reduce(getattr, name.decode().split("."), parts)(*arguments)
            except OSError:
                result = FAILED
            buffers = b"".join(each for each in arguments if isinstance(each, bytearray))
            result = NONE if result is None else result
            process.stdin.write(struct.pack("<III", 8 + len(buffers), CLOCK.us, result) + buffers)
            process.stdin.flush()
        while True:  # nothing runs until the watchdog
            CLOCK.sleep_us(1000)


def _values(data):
    while data:
        kind, size = struct.unpack_from("<BH", data)
        value, data = data[3 : 3 + size], data[3 + size :]
        yield (int.from_bytes(value, "little"), value, bytearray(value))[kind]


def judge(monkeypatch, spare_bytes, flying, hazard, after_s):
    """A leak takes all of the heap but spare_bytes. Returns how long a hazard that had to be cut lasted."""
    print(spare_bytes, flying, hazard, after_s)  # shown if it fails

    def leak(simulation):
        if simulation.starts == 1:
            simulation.orders.append(spare_bytes)

    hazard_s = FULL_S + after_s
    must_cut = hazard != "heat" or not flying
    # Again and again, since the firmware lets go of a little now and then.
    events = [(FULL_S + count / 40, "call", leak) for count in range(40)]
    events += [(0.5, "load_a", 20), (hazard_s, *HAZARDS[hazard])]
    events += [] if must_cut else [(hazard_s + 1, "load_a", 0)]
    monkeypatch.setattr(rig, "Simulation", Remote)
    settings = SETTINGS | {"flight-mode-enable": int(flying), "t-current": 2 if hazard == "peak" else 250}
    run = rig.Run(hazard_s + (4 if must_cut else 16), events, settings)
    off_s = run.first(1, output=0)
    assert off_s and off_s > FULL_S and run.seen("output", off_s) == {0}
    assert all(at_s >= off_s for at_s in run.simulation.written_s if at_s > 1)
    assert spare_bytes > 1000 or run.hardware.backup[1] >> 8 & faults.FIRMWARE, "memory never ran out"
    if not must_cut:
        assert off_s >= hazard_s + 10.99, "it did not wait for the landing"
        return 0
    assert off_s <= hazard_s + (RESTART_S if flying else 1) and (off_s >= hazard_s or not flying)
    return max(off_s - hazard_s, 0)


@pytest.mark.parametrize("flying", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_a_full_heap_keeps_the_rules(micropython, monkeypatch, flying):
    judge(monkeypatch, 200, flying, "heat", 0.5)


@pytest.mark.soak
def test_a_trip_with_no_memory_to_word_its_cause_stays_latched(micropython, monkeypatch):
    assert judge(monkeypatch, 1, True, "peak", 0.03) <= 0.01


@pytest.mark.soak
@pytest.mark.parametrize("flying", [False, True])
def test_a_heap_that_is_full_to_any_degree_keeps_the_rules(micropython, monkeypatch, capsys, flying):
    cases = list(product((1, 100, 200, 400, 1500, 5000), [flying], HAZARDS, (0.03, 0.3, 1.5)))
    worst = dict.fromkeys(HAZARDS, 0)
    for case in cases:
        worst[case[2]] = max(worst[case[2]], round(judge(monkeypatch, *case), 3))
    with capsys.disabled():
        print(f"\nfull heap, {'flying' if flying else 'landed'}: {len(cases)} runs; slowest trips {worst}")
