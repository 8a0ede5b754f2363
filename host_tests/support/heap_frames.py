"""Runs on MicroPython's unix port: flies the simulated board, and finds calls whose frames go to the heap.

MicroPython takes a call's frame from the heap if it needs more than 11 words, and frees it on return. The
limit is in words on every port, so a PC finds the same functions as a board. gc.mem_alloc does not show
such a frame. micropython.mem_total() counts it, and mem_current() forgets it, so their difference grows.
"""

import json
import sys

from micropython import mem_current, mem_total

_SIMULATOR = "boards.sim"
_WATCHED = ("bms", "firmware", "boards")
# Made with exec, because calling a closure can itself borrow from the heap. It has to fit in 11 words
# too, which leaves no room for a `finally` or another local.
_WRAPPER = """
def wrapper(*given, **named):
    depth = meter.enter(name, given, named)
    given = function(*given, **named)
    meter.leave(depth)
    return given
"""


def _freed():
    return mem_total() - mem_current()


def _nothing(*given, **named):
    pass


def _cost_of_passing(given, named):
    """What a wrapper borrows to pass its arguments on."""
    before = _freed()
    _nothing(*given, **named)
    return _freed() - before


class Meter:
    """Charges freed bytes to the function that is running, under the hot path that has led to it."""

    def __init__(self, hot_paths):
        self.calls = dict.fromkeys(hot_paths, 0)
        self.borrowed = {path: {} for path in hot_paths}
        self.counting = False
        self._stack = [[None, "", 0]]  # for each call under way: its hot path, its function, its bytes
        self._settled = 0

    # enter and leave must fit in 11 words. What they call need not, since it is not charged to anyone.
    def enter(self, name, given, named):
        self._charge(_freed())
        self._push(name, given, named)
        self._settled = _freed()
        return len(self._stack) - 1

    def leave(self, depth):
        self._charge(_freed())
        self._pop(depth)
        self._settled = _freed()

    def _charge(self, freed):
        self._stack[-1][2] += freed - self._settled

    def _push(self, name, given, named):
        path = None if name.startswith(_SIMULATOR) else self._stack[-1][0]
        if self.counting and name in self.calls:
            path = name
            self.calls[name] += 1
        self._stack.append([path, name, -_cost_of_passing(given, named)])

    def _pop(self, depth):
        path, name, count = self._stack[depth]
        if path and count > 0:
            self.borrowed[path][name] = count
        del self._stack[depth:]  # with the calls that ended in an exception

    def _wrap(self, owner, prefix):
        for attribute, value in list(owner.__dict__.items()):
            if isinstance(value, type) and getattr(value, "__module__", "") == prefix:
                self._wrap(value, f"{prefix}.{attribute}")
            elif type(value).__name__ == "function" and not attribute.startswith("__"):
                scope = {"meter": self, "name": f"{prefix}.{attribute}", "function": value}
                exec(_WRAPPER, scope)
                setattr(owner, attribute, scope["wrapper"])

    def install(self):
        """Wraps the functions and methods of every module that is loaded. Others count as their caller."""
        for name, module in list(sys.modules.items()):
            if name.split(".")[0] in _WATCHED:
                self._wrap(module, name)


def main():
    """Reads a job with `hot_paths`, `from_s` and `plant` (code to run first), and prints the findings."""
    from boards.sim.catalog import columns
    from boards.sim.simulation import Simulation

    job = json.loads(sys.stdin.readline())
    Simulation(job | {"duration_s": 0.3}, lambda record: None).run()  # loads the firmware's modules
    exec(job["plant"], {})
    meter = Meter(job["hot_paths"])
    meter.install()
    job["events"].append((job["from_s"], "call", lambda _: setattr(meter, "counting", True)))
    job["events"].sort(key=lambda event: event[0])
    rows = []
    Simulation(job, lambda record: record[0] == "row" and rows.append(record[1])).run()
    flying = rows[-1][columns(job["pack"]["cells"]).index("in_flight")]
    print(json.dumps({"flying": flying, "calls": meter.calls, "borrowed": meter.borrowed}))
