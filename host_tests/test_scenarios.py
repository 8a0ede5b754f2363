"""Every scenario holds on both runtimes, with the same story, and breaks no safety rule.

Linked, it gives every record that it gives from source: trace, console, CAN frames, files and display.

The core and field scenarios also hold on a BMS C1, but for the expectations in ON_A_BMS_C1.
"""

import functools
import os
import tomllib
from collections import namedtuple
from pathlib import Path
from unittest import mock

import pytest

from campaign import monitor
from campaign.probe import Probed
from ubms.sim import runtimes
from ubms.sim.expectations import Judge
from ubms.sim.scenario import load

FOLDER = Path(__file__).parent / "scenarios"
SCENARIOS = sorted(FOLDER.glob("*/*.toml"))
MARKED = ("time_s", "output", "line", "bleeding", "state", "charge", "faults", "in_flight", "soc_pct")

NO_CURRENT = [-0.01, 0.01]
# By scenario: the number of each expectation that differs, and those that take its place.
ON_A_BMS_C1 = {
    # These three rest on a single switch. With two MOSFETs only the charge is blocked.
    "cold-charge": {
        2: [
            {"from_s": 22, "to_s": 40, "output": 1, "current_a": NO_CURRENT, "fault": "cell-undertemperature"}
        ]
    },
    "overvoltage": {2: [{"from_s": 11, "to_s": 30, "output": 1, "fault": "cell-overvoltage"}]},
    "top-up": {
        2: [{"from_s": 80, "to_s": 100, "output": 1, "current_a": NO_CURRENT, "charge": "RELAXATION"}]
    },
    # The silent chip is also the switch, and this board has no pin that opens it. The firmware says so.
    "blind": {2: [{"from_s": 12, "to_s": 20, "fault": "switch"}, {"from_s": 20.2, "to_s": 22, "output": 0}]},
    # The bleed current flows through the chip, so the neighbours 1 and 2 take turns, and finish later.
    "shelf": {
        2: [{"from_s": 87200, "to_s": 87300, "state": "SELF_DISCHARGE"}],
        4: [
            {"from_s": 104900, "to_s": 105000, "state": "DEEP_SLEEP", "bleeding": "", "cell2_v": [3.75, 3.83]}
        ],
    },
}
QUICK_ON_A_BMS_C1 = ("blind", "cold-charge", "overcurrent", "peak", "regen-full-pack", "sleep-and-wake")
QUICK_LINKED = {  # a charge, a sleep and a restart among them
    "cpython": ("top-up-from-sleep", "restart-in-flight", "settings", "chain-broken"),
    "micropython": ("peak",),
}
Heard = namedtuple("Heard", "records failures")


def read(path):
    document = tomllib.loads(path.read_text())
    if "recording" in document.get("pack", {}) and not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    return document


def simulate(source, runtime="cpython", linked=False):
    scenario = load(source)
    records, judge = [], Judge(scenario.expectations)
    runtimes.run(scenario.job | {"linked": linked}, runtime, (records.append, judge.hear))
    return Heard(records, judge.failures())


def monitored(source):
    probes = []

    def probed(job, emit, sync):
        probes.append(Probed(job, emit))
        return probes[0]

    with mock.patch("boards.sim.simulation.Simulation", probed):
        result = simulate(source)
    monitor.check(*probes)
    return result


@functools.cache
def from_source(path, runtime):
    read(path)
    return monitored(path) if runtime == "cpython" else simulate(path, runtime)


def story(result):
    return [[record[1][column] for column in MARKED] for record in result.records if record[0] == "row"]


def is_short(path, runtime):
    """One that raises t-current runs five times as fast."""
    document = tomllib.loads(path.read_text())
    seconds = document["duration_s"] / (5 if "t-current" in document.get("settings", {}) else 1)
    return seconds <= (60 if runtime == "cpython" else 25)


def cases(is_quick):
    """The others are left to `make soak`."""
    for path in SCENARIOS:
        for runtime in runtimes.RUNTIMES:
            marks = [pytest.mark.xdist_group(path.stem)] + [pytest.mark.soak] * (not is_quick(path, runtime))
            yield pytest.param(path, runtime, id=f"{path.stem}-{runtime}", marks=marks)


@pytest.mark.parametrize(("path", "runtime"), list(cases(is_short)))
def test_scenario_holds(path, runtime, request):
    if runtime == "micropython":
        request.getfixturevalue("micropython")
        assert story(from_source(path, runtime)) == story(from_source(path, "cpython"))
    assert not from_source(path, runtime).failures


@pytest.mark.parametrize(
    ("path", "runtime"), list(cases(lambda path, runtime: path.stem in QUICK_LINKED[runtime]))
)
def test_scenario_gives_the_same_records_linked(path, runtime, request):
    if runtime == "micropython":
        request.getfixturevalue("micropython")
    assert from_source(path, runtime).records == simulate(path, runtime, linked=True).records


def test_the_quick_linked_scenarios_have_a_charge_a_sleep_and_a_restart():
    paths = [path for path in SCENARIOS if path.stem in QUICK_LINKED["cpython"]]
    states = {row[MARKED.index("state")] for path in paths for row in story(from_source(path, "cpython"))}
    assert {"CHARGE", "SLEEP", "STOPPED"} <= states


def for_a_bms_c1(path):
    document, other = read(path), ON_A_BMS_C1.get(path.stem, {})
    expect = [new for number, old in enumerate(document["expect"], 1) for new in other.get(number, [old])]
    duration_s = max(document["duration_s"], *(each["to_s"] for each in expect))
    return document | {"rig": "bq76952", "expect": expect, "duration_s": duration_s}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.soak] * (path.stem not in QUICK_ON_A_BMS_C1))
        for path in SCENARIOS
        if path.parent.name in ("core", "field")
    ],
)
def test_scenario_holds_on_a_bms_c1(path):
    assert not monitored(for_a_bms_c1(path)).failures


def test_a_pin_that_opens_the_mosfets_makes_the_blind_scenario_hold_as_it_is():
    assert not monitored(read(FOLDER / "core/blind.toml") | {"rig": "bq76952evm"}).failures
