"""A board with a history, and what a whole start of the firmware makes of its files."""

import json
from collections import namedtuple
from functools import cache

from bms.journal import Journal
from bms.parameters import SAVED, defaults
from rig import Run
from ubms.measurements import read_trip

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
        {name: read_trip(data) for name, data in run.files.items() if name.startswith("trip.")},
        run.lines("failed|^firmware|maintenance"),
    )
