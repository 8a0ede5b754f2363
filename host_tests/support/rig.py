"""Runs the firmware in this process, for tests that look at more than a scenario can."""

import re

from boards.sim.catalog import columns
from boards.sim.provision import provision
from campaign import monitor
from campaign.probe import Probed

Simulation = Probed  # a test may put another in its place, which is then not judged


def job(duration_s, events=(), settings=None, files=None, quirks=(), cells=4, rig="bms772", **pack):
    """events are (at_s, key, value). Unless settings or files say otherwise, n-cells follows the pack, and
    a run without a peak saves time with a longer t-current.
    """
    pack = {
        "chemistry": "lipo",
        "capacity_ah": 4.6,
        "soc_pct": 80,
        "temp_c": 25,
        "self_heating": False,
    } | pack
    for key in ("capacity_ah", "soc_pct"):
        if not isinstance(pack[key], list):
            pack[key] = [pack[key]] * cells
    usual = {"n-cells": cells}
    if rig != "cell-chain" and not any(key == "load_a" and abs(value) > 60 for _, key, value in events):
        usual["t-current"] = 25
    wishes = (usual if files is None else {}) | (settings or {})
    return {
        "duration_s": duration_s,
        "rig": rig,
        "pack": {"cells": cells, "recording": None} | pack,
        "events": sorted(events, key=lambda event: event[0]),
        "files": {name: data.hex() for name, data in provision(files or {}, wishes, rig).items()},
        "seed": 1,
        "spi_log": False,
        "sync_ms": 0,
        "quirks": quirks,
    }


class Run:
    """Takes the arguments of job. The event ("call", f) calls f(simulation) at its time.

    The monitor judges every run. It cannot know what a call, a patch or a given file has broken, so a run
    that has a call or files, or is marked as tampered, is held only to the rules that no damage excuses.
    """

    def __init__(self, *arguments, tampered=False, **options):
        work = job(*arguments, **options)
        self._columns = columns(work["pack"]["cells"])
        self.rows, self.console = [], []
        self.simulation = Simulation(work, self._take)
        self.simulation.run()
        tampered = tampered or options.get("files") or any(key == "call" for _, key, _ in work["events"])
        if isinstance(self.simulation, Probed):
            monitor.check(self.simulation, (1, 7, 8) if tampered else None)
        self.hardware = self.simulation.hardware
        self.files = self.hardware.disk.files
        self.store = self.simulation.app.store

    def _take(self, record):
        if record[0] == "row":
            self.rows.append(dict(zip(self._columns, record[1], strict=True)))
        elif record[0] == "console":
            self.console.append((record[1], record[2]))

    def at(self, seconds):
        return [row for row in self.rows if row["time_s"] <= seconds][-1]

    def seen(self, column, from_s=0, to_s=float("inf")):
        """Every value that the column had in the window."""
        return {self.at(from_s)[column]} | {row[column] for row in self.rows if from_s < row["time_s"] < to_s}

    def first(self, after_s=0, **values):
        """When the columns first had these values, or None."""
        times = (
            row["time_s"] for row in self.rows if row["time_s"] >= after_s and values.items() <= row.items()
        )
        return next(times, None)

    def lines(self, pattern, from_s=0, to_s=float("inf")):
        return [text for at_s, text in self.console if from_s <= at_s < to_s and re.search(pattern, text)]
