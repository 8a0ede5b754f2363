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


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.stem, marks=pytest.mark.xdist_group(p.stem)) for p in SCENARIOS]
)
def test_scenario_holds(path, runtime, request):
    result = on_cpython(path)
    if runtime == "micropython":
        request.getfixturevalue("micropython")
        result = simulate(path, runtime)
        assert story(result) == story(on_cpython(path))
    assert not result.failures
