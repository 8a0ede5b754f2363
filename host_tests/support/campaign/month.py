"""Runs on MicroPython: days of flying, charging and sleeping, with one JSON line of figures for each.

It keeps nothing that grows, so that what the heap gains is the firmware's.
"""

import gc
import json
import sys

from boards.sim import virtual_time
from boards.sim.clock import CLOCK

_MOST_GARBAGE_BYTES = 40_000  # as boards/mcu.py sets it


def _live():
    gc.collect()
    return gc.mem_alloc()


def _blocks(files):
    """What the simulated flash takes of the heap, with the names and the objects around the bytes."""
    return sum((len(data) + 32) // 32 * 32 + 32 for data in files.values())


class Days:
    def __init__(self, job):
        from boards.sim.simulation import Simulation

        self._plan, self._day_s = job["plan"], job["day_s"]
        self._day = self._frames = self._writes = self._bytes = self._writes_in_flight = 0
        self._flying, self._ticks, self._wraps = False, CLOCK.ticks_ms(), []
        self._starts, self._complaints, self._states = 0, [], set()
        job["events"] = [(0, "call", self._begin)]
        self.simulation = Simulation(job, self._take)
        self.simulation.hardware.collect = gc.collect
        disk = self.simulation.hardware.disk
        disk.on_change, self._append, disk.append = None, disk.append, self._write

    def _take(self, record):
        if record[0] == "can":
            self._frames += 1
        elif record[0] == "row":
            row = record[1]
            self._flying = row[-2]
            self._states.add(row[-4] or row[-5])
            if self._flying and not row[1]:
                self._complain("off in flight")
            if CLOCK.ticks_ms() < self._ticks:
                self._wraps.append("flight" if self._flying else row[-5])
            self._ticks = CLOCK.ticks_ms()
        elif record[0] == "console":
            text = record[2]
            self._starts += text.startswith("ubms ")
            if text.startswith(("WARNING", "Failed", "firmware")) or "Error" in text:
                self._complain(text)

    def _complain(self, text):
        if len(self._complaints) < 3:
            self._complaints.append(text)

    def _write(self, name, data):
        self._writes += 1
        self._bytes += len(data)
        self._writes_in_flight += self._flying
        self._append(name, data)

    def _begin(self, simulation):
        start_s = self._day * self._day_s
        self._day += 1
        events = [(start_s + self._day_s, "call", self._end)]
        for at_s, key, value, every in reversed(self._plan):
            if not self._day % every:
                events.append((start_s + at_s, key, value))
        simulation._events.extend((round(at_s * 1e6), key, value) for at_s, key, value in events)

    def _end(self, simulation):
        hardware = simulation.hardware
        assert simulation.app, hardware.disk.files.get("journal")
        store = simulation.app.store
        live = _live()
        figures = {
            "live": live - _blocks(hardware.disk.files),
            "free": gc.mem_free(),
            "uptime_s": store.uptime.s,
            "charges": [store["n-charges"], store["n-charges-full"]],
            "soc_error": store.soc_pct - min(cell.soc_pct for cell in hardware.circuit.cells),
            "state": store.state,
            "states": sorted(self._states),
            "wraps": self._wraps,
            "starts": self._starts,
            "complaints": self._complaints,
            "frames": self._frames,
            "redraws": hardware.panel.revision,
            "writes": self._writes,
            "bytes": self._bytes,
            "writes_in_flight": self._writes_in_flight,
            "life": hardware.disk.files.get("lifetime.a", b"")[11:].decode(),
        }
        print(json.dumps(figures))
        self._frames = self._writes = self._bytes = 0
        self._complaints, self._states, self._wraps = [], set(), []
        self._begin(simulation)


def main():
    job = json.loads(sys.stdin.readline())
    virtual_time.install()
    gc.threshold(_MOST_GARBAGE_BYTES)
    days = Days(job)
    job.pop("files")
    days.simulation.run()
