"""Records in small pieces: the bytes of format 1, and no need of a large block of heap."""

import json
import random
import subprocess
from binascii import crc32

import pytest

from bms import faults, heap, parameters, pieces, screen, storage
from bms.commands import Commands
from bms.journal import Journal
from bms.storage import Mirrored, Storage
from bms.store import Store
from bms.terminal import Terminal
from boards.sim.disk import Disk
from boards.sim.provision import provision
from places import ROOT

TEXTS = ("", ",", 'a,"b', 'x", "y":1,', "}", "Bär\\", "1:2," * 60)
LEARNED = {"a-factory": 4.6, "a-full": 4.0, "known": True, "mv": 3800, "n-charges": 7, "soc": 50.0}
GAUGE = [4.0, 2, 1.5, 0.5, 0.01, 0.5]


def record(text):
    return b"1 %08x " % crc32(text.encode()) + text.encode()


def objects(count):
    dice = random.Random(1)
    kinds = (*TEXTS, 0, -1.5, 2**64 - 1, None, True, [], list(TEXTS), {"a": 1, "b": {"c": 2, "d": [3, "e"]}})
    for _ in range(count):
        yield {f"{dice.choice(TEXTS[:5])}{n}": dice.choice(kinds) for n in range(dice.randrange(30))}


def test_a_record_has_the_bytes_that_the_first_release_wrote():
    for values in objects(50):
        disk = Disk({})
        Mirrored(disk, "x").save(values)
        items = ",".join(json.dumps(name) + ":" + json.dumps(values[name]) for name in sorted(values))
        assert disk.files == dict.fromkeys(("x.a", "x.b"), record("{" + items + "}"))
        assert b"".join(pieces.encode(values.items(), b" ")).decode() == json.dumps(values)


def test_every_setting_is_saved_in_the_order_of_its_name():
    saved = json.loads(provision({}, {"n-cells": 4}, "bms772")["settings.a"][11:])
    assert list(saved) == sorted(parameters.defaults(parameters.SAVED))


@pytest.mark.parametrize("layout", [{}, {"separators": (",", ":")}, {"indent": 1}, {"ensure_ascii": False}])
def test_json_reads_the_same_wherever_it_is_cut(layout):
    for size, values in enumerate(objects(60), 1):
        data = json.dumps(values, **layout).encode()
        assert dict(pieces.decode(data[at : at + size] for at in range(0, len(data), size))) == values


@pytest.mark.parametrize("text", [b"", b'["a","b"]', b'{"a":1,"b"', b'{"a":1},"b":2}', b'{,"a":1}', b"\xff"])
def test_what_is_no_json_object_is_refused(text):
    with pytest.raises(ValueError, match="JSON object"):
        dict(pieces.decode([text[:5], text[5:]]))


def test_load_undoes_a_chemistry_and_gives_a_setting_that_the_file_lacks_its_default():
    saved = {"battery-type": 0, "v-cell-uv": 2.9, "v-batt": 9.0, "of-a-later-release": 1}
    store = Store()
    commands = Commands(store, Storage(Disk({"settings.a": record(json.dumps(saved))})))
    commands.set({"battery-type": 1, "batt-id": 5, "v-cell-uv": 2.9})
    commands.load()
    assert store.values == Store().values | {"v-cell-uv": 2.9, "battery-type": 0}


def learned(values):
    store = Store()
    assert Storage(Disk({"learned.a": record(json.dumps(values))})).load_learned(store) == (50.0, 3800)
    return store


def test_a_learned_file_that_lacks_a_counter_opens():
    store = learned(LEARNED)
    assert (store["a-full"], store["n-charges"], store["n-charges-full"]) == (4.0, 7, 0)


def test_the_gauges_list_opens_when_it_is_from_an_older_or_a_newer_release(monkeypatch):
    monkeypatch.setattr(storage, "_GAUGE_RANGES", (*storage._GAUGE_RANGES[:6], (0, 9)))
    assert learned(LEARNED | {"gauge": GAUGE}).gauge_memory == GAUGE
    assert learned(LEARNED | {"gauge": [*GAUGE, 8, 99]}).gauge_memory == [*GAUGE, 8]
    assert learned(LEARNED | {"gauge": [*GAUGE, 99]}).gauge_memory == []


def test_a_long_damaged_stretch_of_the_journal_costs_no_other_entry():
    data = b"\n" + record("é" * 400) + b"\n" + b"\xff" * 3000 + b"\n" + record("last")
    assert list(Journal(Disk({"journal": data})).entries()) == ["é" * 400, "last"]


def test_an_open_that_finds_no_memory_is_repeated_with_the_block_held_back(monkeypatch):
    def tight(name, mode):
        if heap._room[0]:
            raise MemoryError
        return Disk.open(disk, name, mode)

    disk = Disk({})
    monkeypatch.setattr(disk, "open", tight)
    Journal(disk).append(["once"])
    assert list(Journal(disk).entries()) == ["-- start --", "once"] and heap._room[0]


def test_a_terminal_that_is_read_late_gives_its_first_lines_in_order():
    terminal, heard = Terminal(), b""
    for number in range(300):
        terminal.print(f"line {number:03}")
    while terminal.pending:
        assert len(terminal.pending) <= 256
        heard += terminal.pending[:64]
        terminal.sent(64)
    assert heard == b"".join(b"line %03d\r\n" % number for number in range(204))


def test_a_screen_that_keeps_its_rows_shows_every_change():
    store = Store()
    kept, values = screen.Screen(store), store.values
    changes = [(values, name, 1) for name in ("s-charge", "v-batt", "s-out", "v-out", "s-health", "batt-id")]
    changes += [(values, "i-batt-avg", 2), (vars(store.sample), "pack_dc", 1), (values, "c-batt", 3)]
    changes += [(vars(store.output), "on", True), (vars(store.output), "in_flight", True)]
    changes += [(vars(store.faults), "latched", faults.SENSOR), (vars(store), "notice", "DEMO")]
    for where, name, value in changes:
        before = kept.rows()
        where[name] = value
        assert before != kept.rows() == screen.rows(store), name


BOARD = """
filling = [None] * 16_000  # for FRAGMENTED, while there is a block as large
import binascii, gc, json, micropython, os, sys
sys.path[:0] = [%r, %r]
from bms import faults, patterns, pieces, screen
from bms.commands import Commands
from bms.console import data
from bms import cautions, shell_commands  # these now, since compiling source takes large blocks
from bms.gauge import user_curve
from bms.journal import Journal
from bms.recorder import Recorder
from bms.shell import Shell
from bms.storage import Storage
from bms.store import Store
from bms.terminal import Terminal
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
terminal, text = Terminal(), screen.Screen(store)
print(used(row), used(terminal.prompt), used(lambda: patterns.pattern(store)))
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
