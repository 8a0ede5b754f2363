"""Weighs a replay on a 32-bit MicroPython, the WebAssembly build from npm."""

import json
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from ubms.bench._budget.tape import TESTS, Tape
from ubms.errors import JobFailed

_PACKAGE = "@micropython/micropython-webassembly-pyscript"
_VERSION = "1.27.0"
_HOME = Path("build/npm").absolute()

# This build collects only between two calls from JavaScript, so nothing is freed during the replay.
_SCRIPT = """
import fs from "node:fs";
import path from "node:path";
const [module, folder, replay, board, slices] = process.argv.slice(2);
const mp = await (await import(module)).loadMicroPython({ heapsize: 4 << 20 });
function copy(from, to) {
  if (!fs.statSync(from).isDirectory()) return mp.FS.writeFile(to, fs.readFileSync(from));
  mp.FS.mkdir(to);
  for (const name of fs.readdirSync(from)) copy(path.join(from, name), to + "/" + name);
}
copy(folder, "/flight");
copy(replay, "/flight/replay.py");
mp.runPython(`
import gc, os, sys
from array import array
os.chdir("/flight/board")
sys.path[:] = ["lib", "/flight"]
import replay
replay.load("../tapes")
marks = array("i", bytes(4 * ${slices} + 4))
def between(index):
    marks[index] = gc.mem_alloc()
def take():
    text = str(list(marks))
    for index in range(len(marks)):
        marks[index] = 0
    replay.erase()
    return text
def weigh():
    gc.collect()
    return gc.mem_alloc()
`);
const weigh = () => [0, 1, 2].map(() => mp.globals.get("weigh")())[2];
const before = weigh();
mp.runPython(`replay.run("${board}", between, int)`);
const marks = JSON.parse(mp.globals.get("take")());
console.log(JSON.stringify({ live: weigh() - before, marks }));
"""


@dataclass
class Weights:
    live_bytes: int  # at the end, with everything that the requests have loaded
    slices: list[int]  # bytes allocated in each


def weigh(tape: Tape) -> Weights:
    if not (shutil.which("node") and shutil.which("npm")):
        raise JobFailed("the budget needs node and npm")
    module = _HOME / "node_modules" / _PACKAGE / "micropython.mjs"
    if not module.exists():
        _run(["npm", "install", "--silent", "--prefix", str(_HOME), f"{_PACKAGE}@{_VERSION}"])
    script = _HOME / "weigh.mjs"
    script.write_text(_SCRIPT)
    arguments = [module.as_uri(), tape.folder, TESTS / "standin/replay.py", tape.board, len(tape.slices)]
    found = json.loads(_run(["node", str(script), *map(str, arguments)]))
    marks = found["marks"]
    return Weights(found["live"], [after - before for before, after in zip(marks, marks[1:], strict=False)])


def _run(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise JobFailed(done.stdout + done.stderr[done.stderr.find("Traceback") :][:2000])
    return done.stdout
