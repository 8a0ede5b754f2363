"""Limits the calls in hot paths that take their frames from the heap. heap_frames.py says how they are seen.

On a board, the search for a free block makes such a call slow, and each one brings the next collection
nearer. To shrink a frame, split the function: its arguments, its locals and its deepest expression count
a word each, and each level of `try` or `with` counts three.
"""

import json

import pytest

from patience import PATIENCE_S
from places import SUPPORT
from rig import job
from ubms.host import interpreter

# A path is checked with all that it calls, in a steady flight, and must not be a coroutine. Its number is
# how many of those functions may use the heap: lower it when one has been mended.
HOT_PATHS = {
    "bms.safety.guard.Guard.tick": 0,
    "firmware.tasks.meas.Meas._scan": 11,
    "firmware.tasks.main_loop.MainLoop._step": 5,
}

pytestmark = pytest.mark.xdist_group("heap_frames")
_START = (
    f"import sys; sys.path.append({str(SUPPORT)!r}); "
    "from boards.sim import virtual_time; virtual_time.install(); from heap_frames import main; main()"
)
# Two methods that the main loop's step calls. Each has `self`, its locals, and two words for an expression.
_PLANT = """
from firmware.tasks.main_loop import MainLoop
def eleven_words(self):
    a = b = c = d = e = f = g = h = 0
def twelve_words(self):
    a = b = c = d = e = f = g = h = i = 0
def planted(self):
    self.eleven_words()
    self.twelve_words()
def step(self, ms, step=MainLoop._step):
    self.planted()
    step(self, ms)
MainLoop.eleven_words, MainLoop.twelve_words = eleven_words, twelve_words
MainLoop.planted, MainLoop._step = planted, step
"""


def measure(hot_paths, from_s, to_s, plant=""):
    work = job(to_s, [(0.5, "load_a", 20)], {"flight-mode-enable": 1}, cells=6)
    work |= {"hot_paths": list(hot_paths), "from_s": from_s, "plant": plant}
    with interpreter.started(_START, 16_000_000) as process:
        printed = process.communicate(json.dumps(work).encode() + b"\n", timeout=PATIENCE_S)[0].decode()
    assert process.returncode == 0, printed[-2000:]
    return json.loads(printed)


@pytest.fixture(scope="module")
def flight():
    return measure(HOT_PATHS, 1.8, 3)


@pytest.mark.parametrize("path", HOT_PATHS)
def test_hot_path_takes_no_more_frames_from_the_heap(flight, path):
    assert flight["flying"]
    assert flight["calls"][path], "it never ran: has it been renamed?"
    borrowed = flight["borrowed"][path]
    assert len(borrowed) <= HOT_PATHS[path], f"bytes taken by a call, on a 64-bit PC: {borrowed}"


def test_planted_frame_of_twelve_words_is_found_and_one_of_eleven_is_not():
    loop = "firmware.tasks.main_loop.MainLoop"
    found = measure([f"{loop}.planted"], 0, 0.2, _PLANT)
    assert list(found["borrowed"][f"{loop}.planted"]) == [f"{loop}.twelve_words"]
