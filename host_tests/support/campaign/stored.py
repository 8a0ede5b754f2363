"""A board with a history, and what a whole start of the firmware makes of its files."""

import json
from collections import namedtuple
from functools import cache, lru_cache

from bms.config.parameters import SAVED, defaults
from bms.records.journal import Journal
from rig import Run
from ubms.monitoring.measurements import read_trip

SETTINGS = {"sensor-enable": 1, "t-current": 250, "can-mode": "off", "model-name": 'Bär "1"', "n-charges": 7}
Found = namedtuple("Found", "output faults settings learned journal life trips complaints")


def hot(at_s):
    """A trip, and its reset within 3 s."""
    return [(at_s, "temp_c", 60), (at_s + 1.2, "temp_c", 25), (at_s + 2.6, "console", "bms reset")]


@cache
def used():
    """Eight trips and both journals, of which the newer has no room for another fault."""
    trips = [event for trip in range(8) for event in hot(1 + 3.3 * trip)]
    run = Run(33, [*trips, (32, "console", "bms save")], SETTINGS)
    journal, number = Journal(run.hardware.disk), 0
    while "journal.old" not in run.files or len(run.files["journal"]) < 4096 - 70:
        number += 1
        journal.append([f"an earlier entry, with the number {number}"])
    return run.files


_read_trip = lru_cache(64)(read_trip)


def _trips(files):
    return {name: _read_trip(data) for name, data in files.items() if name.startswith("trip.")}


def boot(files, events=(), duration_s=1.5, **options):
    """The journal and the lifetime figures are as the console gives them. A damaged trip is None."""
    run = Run(duration_s, [(0, "console", "bms data x log"), *events], files=dict(files), **options)
    *parts, end = (line.split(" ", 4)[4] for line in run.lines("^@"))
    assert end.startswith("end")
    head, *entries = map(json.loads, parts)
    return Found(
        run.rows[-1]["output"],
        run.rows[-1]["faults"],
        {name: run.store[name] for name in defaults(SAVED)},
        {name: run.store[name] for name in ("a-full", "n-charges", "n-charges-full")},
        [entry["journal"][0] for entry in entries],
        head["life"],
        _trips(run.files),
        run.lines("failed|^firmware|maintenance"),
    )


class _Watched(dict):
    """Files that note which of them were read, measured or written."""

    def __init__(self, files, touched):
        super().__init__(files)
        self._touched = touched

    def __getitem__(self, name):
        self._touched.add(name)
        return super().__getitem__(name)

    def __setitem__(self, name, data):
        self._touched.add(name)
        super().__setitem__(name, data)


class Starts:
    """Gives what boot gives, but does not repeat a start that can only go as the last one did.

    A run is deterministic. So it goes the same way if the files have the same names, and all that it touched
    have the same content. That spares a start for each byte of a file that no start opens.
    """

    def __init__(self, **options):
        self._options = options
        self._files, self._touched, self._found = {}, set(), None

    def boot(self, files):
        changed = {name for name in files if files[name] != self._files.get(name)}
        if self._found and files.keys() == self._files.keys() and not changed & self._touched:
            trips = self._found.trips | _trips({name: files[name] for name in changed})
            return self._found._replace(trips=trips)
        self._files, self._touched = dict(files), set()
        self._found = boot(files, [(0, "call", self._watch)], **self._options)
        return self._found

    def _watch(self, simulation):
        disk = simulation.hardware.disk
        disk.files = _Watched(disk.files, self._touched)
