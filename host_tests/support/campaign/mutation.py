"""Runs the quick tests of host_tests/lib/bms/ against each mutant, and prints the outcomes as JSON.

    cd host_tests/support && python -m campaign.mutation [--one-in N] [--survivors] [SUBJECT ...]

A mutant is loaded over the real module, in this process, and the tests are called as plain functions. That
takes milliseconds where starting pytest takes a second; but such a test can have no fixture, and must reach
the code through its module (`states.Machine`). Only the tests that run the changed statement are tried.
"""

import argparse
import importlib
import itertools
import json
import runpy
import signal
import sys
import zlib
from collections import defaultdict
from functools import partial
from pathlib import Path

import ubms  # noqa: F401 - gives board code MicroPython's modules
from campaign.mutants import mutants
from places import TESTS

# Each imports only from those before it.
_LOAD_ORDER = """
    safety.braking safety.sense_wire safety.protection safety.conditions safety.flight safety.output
    shared.store control.balancing control.recovery_charge control.charging control.foxbms_requests
    control.contactor_sequence control.temperature_hold control.shutdown control.sleep_timers
    control.fault_recovery safety.self_test control.output_request control.states
"""
_MODULES = {name.partition(".")[2]: "bms." + name for name in _LOAD_ORDER.split()}
SUBJECTS = tuple(name for name in _MODULES if name != "store")
_TESTS = [path for name in SUBJECTS for path in TESTS.glob(f"lib/bms/*/test_{name}.py")]
_CPU_LIMIT_S = 5


def _cases():
    """A subject that has no test file of its own is tested through the module that uses it."""
    for path in _TESTS:
        for name, test in runpy.run_path(str(path)).items():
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
    for name, module in _MODULES.items():
        exec(codes[name], vars(sys.modules[module]))


def _coverage(cases, paths):
    """For each line of these files, the cases that run it. All must pass, or their kills mean nothing."""
    covering = defaultdict(set)

    def trace(frame, *_):
        if frame.f_code.co_filename not in paths:
            return None
        covering[frame.f_code.co_filename, frame.f_lineno].add(case)
        return trace

    sys.settrace(trace)
    try:
        for case in cases:
            case()
    finally:
        sys.settrace(None)
    return covering


def _killer(codes, cases, relevant):
    """Neighbouring mutants die by the same tests, so the last killer is tried first."""
    case = None
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_LIMIT_S)
    try:
        _load(codes)
        for case in filter(relevant.__contains__, cases):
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


def run(one_in, subjects=SUBJECTS):
    """The sample goes by a mutant's name, so that a change elsewhere does not draw a new one."""
    signal.signal(signal.SIGVTALRM, _hung)
    paths = {name: importlib.import_module(module).__file__ for name, module in _MODULES.items()}
    sources = {name: Path(path).read_text(encoding="utf-8") for name, path in paths.items()}
    codes = {name: compile(sources[name], paths[name], "exec") for name in paths}
    cases = list(_cases())
    covering = _coverage(cases, {paths[subject] for subject in subjects})
    for subject in subjects:
        path, own = paths[subject], f"test_{subject}.py"
        cases.sort(key=lambda case: not case.func.__code__.co_filename.endswith(own))
        for mutant in mutants(subject, sources[subject]):
            if zlib.crc32(mutant.name.encode()) % one_in == 0:
                relevant = set().union(*(covering[path, line] for line in mutant.lines))
                killer = _killer(codes | {subject: mutant.compile(path)}, cases, relevant)
                yield {"name": mutant.name, "operator": mutant.operator, "killer": killer}
    if failing := _killer(codes, cases, set(cases)):
        sys.exit(f"{failing} fails with no mutation: a mutant has left something behind")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--one-in", type=int, default=1, help="run only this share of the mutants")
    parser.add_argument("--survivors", action="store_true", help="print only their names, as they are found")
    parser.add_argument("subjects", nargs="*", help="any of: " + " ".join(SUBJECTS))
    arguments = parser.parse_args()
    if unknown := set(arguments.subjects) - set(SUBJECTS):
        parser.error("no such subject: " + " ".join(sorted(unknown)))
    outcomes = run(arguments.one_in, arguments.subjects or SUBJECTS)
    if not arguments.survivors:
        json.dump(list(outcomes), sys.stdout, indent=1)
        return
    for outcome in outcomes:
        if not outcome["killer"]:
            print(outcome["name"], flush=True)


if __name__ == "__main__":
    main()
