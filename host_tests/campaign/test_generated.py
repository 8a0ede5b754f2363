"""Generated scenarios break no safety rule. A failure is shrunk, and printed as the arguments of rig.Run."""

import subprocess
import sys
from collections import Counter

import pytest

from bms.base.errors import Refused
from bms.base.faults import NAMES
from bms.control.states import STATES
from campaign import tally
from campaign.days import day
from campaign.generator import scenario
from campaign.monitor import Breach, Monitor
from campaign.probe import Probed
from campaign.shrink import shrunk
from places import SUPPORT
from rig import job
from ubms.sim import runtimes

SCENARIOS, DAYS = 992, 8  # in each batch. A day costs as much as forty short scenarios


def judged(arguments):
    """The monitor of the run, and what went wrong in it."""
    probe = Probed(job(**arguments), lambda record: None)
    probe.run()
    monitor = Monitor(probe)
    failed = [Breach(5, at_s, text) for at_s, text in probe.console if "task failed" in text]
    return monitor, [*monitor.breaches(), *failed]


def report(make, seed, breach):
    def fails_alike(arguments):
        try:
            return any(other.rule == breach.rule for other in judged(arguments)[1])
        except Refused:  # the settings that are left do not suit each other
            return False

    found = f"{make.__name__}({seed}): {breach}"
    if make is day:  # shrinking one would take many minutes
        return found
    small = shrunk(make(seed), fails_alike)
    return f"{found}\nshrunk to {small}\nwhich gives {judged(small)[1]}"


def campaign(make, seeds):
    """Returns how many of the runs reached what."""
    counts, failures = Counter(), {}
    for seed in seeds:
        try:
            monitor, breaches = judged(make(seed))
        except Exception as error:
            error.add_note(f"in {make.__name__}({seed})")
            raise
        counts.update(tally.reached(monitor))
        if breaches:
            failures[seed] = breaches[0]
    if failures:
        first, *others = failures.items()
        lines = [report(make, *first), *(f"{make.__name__}({seed}): {breach}" for seed, breach in others)]
        pytest.fail("\n".join(lines), pytrace=False)
    return counts


def test_a_few_generated_scenarios_break_no_rule():
    counts = campaign(scenario, range(40))
    assert counts["scenarios"] == 40 and counts["flight with a fault"]


def test_a_day_of_use_breaks_no_rule():
    counts = campaign(day, [14])
    assert counts["flight to a landing"] and counts["state DEEP_SLEEP"] and counts["seconds"] > 4 * 3600


def test_each_seed_gives_its_own_scenario_and_the_same_in_another_process():
    code = "import ubms; from campaign import days, generator; "
    code += "print(*map(generator.scenario, range(99)), *map(days.day, range(99)), sep='\\n')"
    there = subprocess.check_output([sys.executable, "-c", code], cwd=SUPPORT, text=True)
    here = [str(make(seed)) for make in (scenario, day) for seed in range(99)]
    assert there.splitlines() == here and len(set(here)) == 198


def test_shrinking_leaves_only_what_the_failure_needs():
    events = [(at_s, "load_a", at_s) for at_s in range(20)]

    def fails(arguments):
        return {events[2], events[7]} <= set(arguments["events"]) and "b" in arguments["settings"]

    small = shrunk({"duration_s": 30, "events": events, "settings": {"a": 1, "b": 2, "c": 3}}, fails)
    assert small == {"duration_s": 7.5, "events": [events[2], events[7]], "settings": {"b": 2}}


def records(work, runtime, linked):
    heard = []
    runtimes.run(work | {"linked": linked}, runtime, [heard.append])
    return heard


@pytest.mark.soak
@pytest.mark.parametrize("runtime", runtimes.RUNTIMES)
@pytest.mark.parametrize("batch", range(10))
def test_a_share_of_the_generated_runs_gives_the_same_records_linked(batch, runtime, request):
    """Every twentieth short run on each runtime, and a day in each batch."""
    if runtime == "micropython":
        request.getfixturevalue("micropython")
    first = SCENARIOS * batch + (runtime == "micropython")
    runs = [(scenario, seed) for seed in range(first, SCENARIOS * (batch + 1), 20)]
    for make, seed in runs + [(day, DAYS * batch)] * (runtime == "cpython"):
        work = job(**make(seed))
        work["events"] = [event for event in work["events"] if event[1] != "power_for"]  # the probe's own
        assert records(work, runtime, True) == records(work, runtime, False), f"{make.__name__}({seed})"


@pytest.mark.soak
@pytest.mark.parametrize("batch", range(10))
def test_a_thousand_generated_runs_break_no_rule_and_reach_every_state(batch):
    counts = campaign(scenario, range(SCENARIOS * batch, SCENARIOS * (batch + 1)))
    counts += campaign(day, range(DAYS * batch, DAYS * (batch + 1)))
    tally.save(batch, counts)
    assert counts["scenarios"] == 1000 and counts["flight"] >= 100
    assert not [state for state in STATES if not counts["state " + state]]
    assert sum(bool(counts["fault " + name]) for name in NAMES) >= 15  # a batch may miss the rarest
