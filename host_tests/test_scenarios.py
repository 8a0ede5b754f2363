"""Every scenario holds on both runtimes, with the same story, and breaks no safety rule."""

import functools
import os
import tomllib
from pathlib import Path
from unittest import mock

import pytest

from campaign import monitor
from campaign.probe import Probed
from ubms.sim import simulate

SCENARIOS = sorted((Path(__file__).parent / "scenarios").glob("*/*.toml"))
MARKED = ("time_s", "output", "line", "bleeding", "state", "charge", "faults", "in_flight", "soc_pct")


@functools.cache
def on_cpython(path):
    if "recording" in tomllib.loads(path.read_text()).get("pack", {}) and not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    probes = []

    def probed(job, emit, sync):
        probes.append(Probed(job, emit))
        return probes[0]

    with mock.patch("boards.sim.simulation.Simulation", probed):
        result = simulate(path)
    monitor.check(*probes)
    return result


def story(result):
    return [[row[column] for column in MARKED] for row in result.rows]


def cases():
    """The longer stories from the field are left to `make soak`."""
    for path in SCENARIOS:
        seconds = tomllib.loads(path.read_text())["duration_s"] if path.parent.name == "field" else 0
        for runtime, longest_s in (("cpython", 1000), ("micropython", 100)):
            marks = [pytest.mark.xdist_group(path.stem)] + [pytest.mark.soak] * (seconds > longest_s)
            yield pytest.param(path, runtime, id=f"{path.stem}-{runtime}", marks=marks)


@pytest.mark.parametrize(("path", "runtime"), list(cases()))
def test_scenario_holds(path, runtime, request):
    result = on_cpython(path)
    if runtime == "micropython":
        request.getfixturevalue("micropython")
        result = simulate(path, runtime)
        assert story(result) == story(on_cpython(path))
    assert not result.failures
