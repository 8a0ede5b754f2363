"""Helpers for the tests of CAN: a run that keeps the frames, and the DBC files."""

import cantools

from boards.sim.can_bus import parse
from places import ROOT
from rig import Run


def database(name):
    return cantools.database.load_file(ROOT / "dbc" / f"{name}.dbc")


class CanRun(Run):
    def __init__(self, *arguments, **options):
        self.frames = []
        super().__init__(*arguments, **options)

    def _take(self, record):
        super()._take(record)
        if record[0] == "can":
            can_id, _, data, _ = parse(record[2])
            self.frames.append((record[1], can_id, data))

    def sent(self, can_id, from_s=0, to_s=float("inf")):
        return [(at_s, data) for at_s, each, data in self.frames if each == can_id and from_s <= at_s < to_s]

    def last(self, can_id, to_s=float("inf")):
        return self.sent(can_id, 0, to_s)[-1][1]
