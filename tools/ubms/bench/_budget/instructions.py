"""Counts the x86-64 instructions of each slice of a replay, with callgrind."""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ubms import interpreter
from ubms.bench._budget.tape import TESTS, Tape
from ubms.errors import JobFailed

# callgrind starts a new count whenever the C library's getenv, setenv or unsetenv is entered.
_REPLAY = """
import gc, os, sys
sys.path[:] = ["lib", {tests!r}]
from standin import replay
replay.load("../tapes")
def collect():
    os.putenv("a", "")
    gc.collect()
    os.putenv("a", "")
replay.run({board!r}, lambda index: index >= {first} and os.getenv("a"), collect)
os.unsetenv("a")
"""
_SWITCHES = 500
_SWITCH = f"""
import asyncio, os, sys
sys.path.append({str(TESTS)!r})
from standin import replay
async def spin(sleep_ms):
    for _ in range({_SWITCHES + 1}):
        await sleep_ms(0)
os.getenv("a")
asyncio.run(spin(asyncio.sleep_ms))
os.getenv("a")
task, between = spin(replay.sleep_ms), lambda index: len("a")
for index in range({_SWITCHES}):
    between(index)
    task.send(None)
os.getenv("a")
os.unsetenv("a")
"""


@dataclass
class Counts:
    """By the index of the slice, from the first steady one."""

    slices: dict[int, int]  # without the collector
    collections: dict[int, int]


def _counted(code: str, folder: Path) -> list[tuple[str, int]]:
    """For each stretch, the function that ended it, and its instructions."""
    if not shutil.which("valgrind"):
        raise JobFailed("the budget needs valgrind")
    out = folder / f"callgrind.{os.getpid()}"
    options = [f"--dump-before={name}" for name in ("getenv", "setenv", "unsetenv")] + [
        "--combine-dumps=yes",
        "--dump-line=no",
    ]
    command = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={out}", *options]
    # Twice the first Pico's heap, since objects are twice the size here; and room for the tapes.
    command += [*interpreter.command(), "-X", "heapsize=700K", "-c", code]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise JobFailed(done.stdout + done.stderr)
    found = re.findall(
        r"^desc: Trigger: --dump-before=(\w+)$.*?^summary: (\d+)", out.read_text(), re.M | re.S
    )
    out.unlink()
    end = max(at for at, (name, _) in enumerate(found) if name == "unsetenv")
    return [(name, int(count)) for name, count in found[:end]]


@cache
def _switch_cost() -> int:
    *_, (_, real), (_, ours) = _counted(_SWITCH, Path(tempfile.gettempdir()))
    return (real - ours) // _SWITCHES


def count(tape: Tape) -> Counts:
    """The replay switches tasks more cheaply than asyncio does, so the difference is added to each slice."""
    first = tape.steady()[0]
    stretches = _counted(
        _REPLAY.format(tests=str(TESTS), board=tape.board, first=first), tape.folder / "board"
    )
    marks = [at for at, (name, _) in enumerate(stretches) if name == "getenv"]
    counts, index, collecting = Counts({}, {}), first, False
    for name, instructions in stretches[marks[first - len(tape.slices) - 1] + 1 :]:
        if collecting:
            counts.collections[index] = instructions
        else:
            counts.slices[index] = counts.slices.get(index, _switch_cost()) + instructions
        collecting = name == "setenv" and not collecting
        index += name == "getenv"
    return counts
