"""Runs the quick tests of host_tests/lib/bms/ against each mutant, and prints the outcomes as JSON.

    cd host_tests/support && python -m campaign.mutation [ONE_IN]

A mutant is loaded over the real module, in this process, and the tests are called as plain functions. That
takes milliseconds where starting pytest takes a second; but such a test can have no fixture, and must reach
the code through its module (`states.Machine`).
"""

import importlib
import itertools
import json
import runpy
import signal
import sys
import zlib
from functools import partial
from pathlib import Path

import ubms  # noqa: F401 - gives board code MicroPython's modules
from campaign.mutants import mutants
from places import TESTS

# Each imports only from those before it.
_LOAD_ORDER = (
    *("braking", "sense_wire", "protection", "checks", "flight", "output", "store", "balancing"),
    *("recovery_charge", "charging", "requests", "sequencer", "temperature_hold", "recovery", "resting"),
    *("shutdown", "self_test", "vehicle_requests", "states"),
)
SUBJECTS = tuple(name for name in _LOAD_ORDER if name not in ("store", "output", "balancing"))
_TESTS = ("protection", "flight", "charging", "requests", "sequencer", "states", "fault_state", "output")
_CPU_LIMIT_S = 5


def _cases():
    for subject in _TESTS:
        for name, test in runpy.run_path(str(TESTS / f"lib/bms/test_{subject}.py")).items():
            if name.startswith("test_"):
                tables = [_rows(*mark.args) for mark in getattr(test, "pytestmark", ())]
                for rows in itertools.product(*tables):
                    yield partial(test, **{name: value for row in rows for name, value in row})


def _rows(names, table):
    names = names.split(", ")
    return [list(zip(names, row if names[1:] else [row], strict=True)) for row in table]


def _hung(*_):
    raise TimeoutError


def _load(codes):
    for name in _LOAD_ORDER:
        exec(codes[name], vars(sys.modules["bms." + name]))


def _killer(codes, cases):
    """Neighbouring mutants die by the same tests, so the last killer is tried first."""
    case = None
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_LIMIT_S)
    try:
        _load(codes)
        for case in cases:
            case()
    except Exception:
        if case is None:
            return "import"
        cases.remove(case)
        cases.insert(0, case)
        return case.func.__name__
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return None


def run(one_in):
    """The sample goes by a mutant's name, so that a change elsewhere does not draw a new one."""
    signal.signal(signal.SIGVTALRM, _hung)
    paths = {name: importlib.import_module("bms." + name).__file__ for name in _LOAD_ORDER}
    sources = {name: Path(path).read_text(encoding="utf-8") for name, path in paths.items()}
    codes = {name: compile(sources[name], paths[name], "exec") for name in paths}
    cases = list(_cases())
    for subject in SUBJECTS:
        for mutant in mutants(subject, sources[subject]):
            if zlib.crc32(mutant.name.encode()) % one_in == 0:
                killer = _killer(codes | {subject: mutant.compile(paths[subject])}, cases)
                yield {"name": mutant.name, "operator": mutant.operator, "killer": killer}
        if failing := _killer(codes, cases):
            sys.exit(f"{failing} fails with no mutation, so its kills mean nothing")


if __name__ == "__main__":
    json.dump(list(run(int(sys.argv[1]) if sys.argv[1:] else 1)), sys.stdout, indent=1)
