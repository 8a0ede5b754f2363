"""Work in a heap that is nearly full or in small pieces, and work that must take none of it."""

import json
import subprocess

from bms.base import heap_reserve
from bms.records.journal import Journal
from boards.sim.disk import Disk
from boards.sim.provision import provision
from places import ROOT


def test_an_open_that_finds_no_memory_is_repeated_with_the_block_held_back(monkeypatch):
    def tight(name, mode):
        if heap_reserve._room[0]:
            raise MemoryError
        return Disk.open(disk, name, mode)

    disk = Disk({})
    monkeypatch.setattr(disk, "open", tight)
    Journal(disk).append(["once"])
    assert list(Journal(disk).entries()) == ["-- start --", "once"] and heap_reserve._room[0]


BOARD = """
filling = [None] * 16_000  # for FRAGMENTED, while there is a block as large
import binascii, gc, json, micropython, os, sys
sys.path[:0] = [%r, %r]
from bms.base import chunked_io, faults
from bms.display import led_patterns, oled_text
from bms.control.commands import Commands
from bms.console import data
from bms.config import cautions
from bms.console import interpreter  # these now, since compiling source takes large blocks
from bms.config import user_curve
from bms.records.journal import Journal
from bms.records.recorder import Recorder
from bms.console.shell import Shell
from bms.records.settings_files import Storage
from bms.shared.store import Store
from bms.console.terminal import Terminal
class Disk:
    def __init__(self):
        self.open, self.stat, self.rename = open, os.stat, os.rename
store, disk = Store(), Disk()
store.output_on, store.scanned_with, store.state = True, store.limits, "NORMAL"
store.sample.set_cells([3700] * 6)
store.sample.board_dc = [250, 251, 252]
recorder, journal = Recorder(store, disk), Journal(disk)
shell = Shell(store, Commands(store, Storage(disk)), journal, recorder)
"""
# The whole heap is filled with objects of one block, 32 bytes, and the last ones make way for 50 holes.
# A 64-bit heap's objects are twice a board's, so that stands for 20 KB there, in holes of 400 bytes.
FRAGMENTED = """
record = open("settings.a", "rb").read()[11:].replace(b'"batt-id":0', b'"batt-id":9')
lines = ["get all", "default", "load", "set batt-id 7", "save", "log"]
lines += ["data x " + request for request in ("settings", "live", "log", "trip 1")]
for at in range(0, len(record), 66):
    lines.append("data x put %d %s" % (at, binascii.b2a_base64(record[at : at + 66]).decode()))
lines.append("data x apply %08x" % binascii.crc32(record))
record = None
at = 0
gc.collect()
try:
    while True:
        filling[at] = (at,)
        at += 1
except MemoryError:
    pass
last = max(id(filling[at - 1]), id(filling[at - 100])) // 32
while at:
    at -= 1
    depth = last - id(filling[at]) // 32
    if 0 <= depth < 50 * 26 and depth % 26:
        filling[at] = None
try:
    while True:  # larger holes, left by garbage that an old word on the stack had kept
        filling[-1] = filling[-1], bytearray(801)
except MemoryError:
    pass
if gc.mem_free() > 45_000:
    print("Failed: the heap is not full")
for bit in range(len(faults.NAMES)):
    store.trip(1 << bit, "a cause that takes about as many words as a real one")
recorder.step(250)
recorder.hold()
recorder.save()
for _ in range(3):
    journal.append(store.unsaved_entries)
for line in lines:
    for answer in shell.run(b"bms " + line.encode()):
        print(answer)
"""
STEADY = """
def used(work):
    work()
    before = micropython.mem_total()
    for _ in range(100):
        work()
    return (micropython.mem_total() - before) // 100
def row():
    store.scan.count += 1
    recorder.step(250)
from bms.protocols.outbox import Outbox
outbox = Outbox()
print(used(lambda: outbox.age(50, None) or outbox.send(None)))
terminal, text = Terminal(), oled_text.Screen(store)
print(used(row), used(terminal.prompt), used(lambda: led_patterns.pattern(store)))
print(used(text.rows) - used(lambda: [1, 2, 3, 4]))
def replace():
    store.limits, store.output = store.limits, store.output
    store.can = store.crash = None
print(used(replace))
"""


def on_micropython(micropython, folder, program):
    program = BOARD % (str(ROOT), str(ROOT / "lib")) + program
    command = [*micropython, "-X", "heapsize=750k", "-c", program]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-500:] + done.stderr
    return done.stdout


def test_every_command_on_stored_data_works_in_a_fragmented_heap(micropython, tmp_path):
    curve = ",".join(f"{pct}:{3000 + 12 * pct}" for pct in range(0, 101, 4))
    for name, data in provision({}, {"n-cells": 6, "ocv-curve": curve}, "bms772").items():
        (tmp_path / name).write_bytes(data)
    said = on_micropython(micropython, tmp_path, FRAGMENTED)
    assert "Failed" not in said and "refused" not in said
    assert said.count("succeeded!") == 4 and '{"applied":true}' in said and said.count('{"file"') > 11
    saved = json.loads((tmp_path / "settings.b").read_bytes()[11:])
    assert (saved["batt-id"], saved["ocv-curve"]) == (9, curve)


def test_steady_work_takes_no_call_frame_from_the_heap(micropython, tmp_path):
    assert on_micropython(micropython, tmp_path, STEADY).split() == ["0"] * 6
