"""Mutation testing of protection, the output, balancing and the state machines.

When it fails on a new survivor, add the test that kills it to host_tests/lib/bms/; or, if no test can, the
reason to survivors.toml. To list the survivors of one module:

    cd host_tests/support && python -m campaign.mutation --survivors shutdown
"""

import json
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from campaign.mutants import mutants
from campaign.mutation import SUBJECTS
from places import SUPPORT

HERE = Path(__file__).parent


def _run(one_in):
    command = [sys.executable, "-m", "campaign.mutation", "--one-in", str(one_in)]
    done = subprocess.run(command, cwd=SUPPORT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert {outcome["name"].partition(".")[0] for outcome in outcomes} == set(SUBJECTS)
    return outcomes, {outcome["name"] for outcome in outcomes if not outcome["killer"]}


def _explained():
    groups = tomllib.loads((HERE / "survivors.toml").read_text(encoding="utf-8"))["survivors"]
    return {name for group in groups for name in group["mutants"] if group["why"]}


def test_a_tenth_of_the_mutants_are_killed_or_explained():
    outcomes, survivors = _run(10)
    assert survivors == _explained() & {outcome["name"] for outcome in outcomes}


@pytest.mark.soak
def test_95_percent_of_all_mutants_are_killed_and_each_survivor_is_explained():
    outcomes, survivors = _run(1)
    for subject in SUBJECTS:
        killers = [outcome["killer"] for outcome in outcomes if outcome["name"].startswith(subject + ".")]
        print(f"{subject}: {len(killers) - killers.count(None)} of {len(killers)} killed")
    print(dict(Counter(outcome["operator"] for outcome in outcomes)))
    assert survivors == _explained()
    assert len(survivors) <= 0.05 * len(outcomes)


def test_a_mutant_is_named_by_its_function_and_does_what_its_name_says():
    source = 'def f(a: "int", b):\n    """Text."""\n    return a < 1 and not b\n'
    changes = {mutant.name: mutant for mutant in mutants("m", source)}
    expected = {
        "return a < 1 and (not b) => return None": lambda a, b: None,
        "a < 1 and (not b) => a < 1 or not b": lambda a, b: a < 1 or not b,
        "a < 1 and (not b) => not b": lambda a, b: not b,
        "a < 1 and (not b) => a < 1": lambda a, b: a < 1,
        "a < 1 => a <= 1": lambda a, b: a <= 1 and not b,
        "a < 1 => a >= 1": lambda a, b: a >= 1 and not b,
        "a < 1 => a < 2": lambda a, b: a < 2 and not b,
        "a < 1 => a < 0": lambda a, b: a < 0 and not b,
        "not b => b": lambda a, b: a < 1 and b,
    }
    assert changes.keys() == {"m.f: " + name for name in expected}
    for name, like in expected.items():
        exec(changes["m.f: " + name].compile("m.py"), module := {})
        assert all(module["f"](a, b) == like(a, b) for a in range(-1, 3) for b in (False, True))
