"""Runs a simulation in its own process: the job comes on standard input, and records leave as JSON lines."""

import json
import sys

from boards.sim import virtual_time


def _emit(record: list) -> None:
    print(json.dumps(record))


def _sync(seconds: float) -> list:
    _emit(["sync", seconds])
    line = sys.stdin.readline()
    return json.loads(line) if line else [["quit", True]]


def main() -> None:
    if sys.implementation.name == "micropython":
        virtual_time.install()
    from boards.sim.simulation import Simulation

    Simulation(json.loads(sys.stdin.readline()), _emit, _sync).run()
