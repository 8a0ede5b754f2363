"""A module name of version 0.1.0 gives the very module that has taken its place."""

import importlib
import subprocess
import sys

import pytest

from bms.base.old_names import MOVED
from ubms.host import interpreter

ONLY_TYPES = {"bms.hardware", "bms.can_node"}  # these could never be imported
ON_A_BOARD = [old for old in MOVED if not old.startswith("ubms.") and old not in ONLY_TYPES]


def on_micropython(code):
    with interpreter.started(code, 4_000_000) as process:
        return process.stdout.read().decode().strip()


def test_every_old_name_gives_the_same_module_on_cpython():
    for old in MOVED.keys() - ONLY_TYPES:
        module, (package, name) = importlib.import_module(old), old.rsplit(".", 1)
        assert module is importlib.import_module(MOVED[old]) is getattr(sys.modules[package], name)
        assert module.__spec__.name == MOVED[old]


def test_every_old_name_gives_the_same_module_on_micropython(micropython):
    code = f"""
import sys
for old, new in {[(old, MOVED[old]) for old in ON_A_BOARD]}:
    __import__(old)
    module = __import__(new, None, None, ["x"])
    print(module is sys.modules[old] is __import__(old, None, None, ["x"]), end=" ")
"""
    assert on_micropython(code).split() == ["True"] * len(ON_A_BOARD)


# MicroPython is already inside the first import when ubms gets its chance to step in.
@pytest.mark.parametrize(
    ("statement", "got", "new"),
    [
        ("import bms.timers", "bms.timers", "bms.base.timers"),
        ("import bms.timers as timers", "timers", "bms.base.timers"),
        ("from bms import timers", "timers", "bms.base.timers"),
        ("from bms.timers import Held", "Held", "bms.base.timers.Held"),
        ("from bms.timers import *", "Held", "bms.base.timers.Held"),
        ("from bms.gauge import curve", "curve", "bms.base.curve"),
        ("import firmware.pace as pace", "pace.Pace", "firmware.tick_timer.Pace"),
    ],
)
def test_an_old_name_may_be_a_programs_first_import(micropython, statement, got, new):
    module = new.rpartition(".")[0] if new[-4].isupper() else new
    code = f"{statement}\nfirst = {got}\nimport {module}\nprint(first is {new})"
    assert on_micropython(code) == "True"


def test_an_old_name_loads_nothing_until_it_is_used_and_a_wrong_one_still_fails(micropython):
    code = "import sys, bms\nprint('bms.shared' in sys.modules, hasattr(bms, 'stor'))\nimport bms.stor"
    said = on_micropython(code)
    assert said.startswith("False False") and said.endswith("no module named 'bms.stor'")


def test_cpython_needs_no_import_of_ubms_first():
    subprocess.run([sys.executable, "-c", "from bms.errors import Refused"], check=True)


def test_an_old_name_still_runs_as_a_program(tmp_path):
    (tmp_path / "docs/reference").mkdir(parents=True)
    subprocess.run([sys.executable, "-m", "ubms.docs"], cwd=tmp_path, check=True)
    assert (tmp_path / "docs/reference/parameters.md").read_text().startswith("# Parameters")
