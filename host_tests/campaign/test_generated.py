"""Generated scenarios break no safety rule. A failure is shrunk, and printed as the arguments of rig.Run."""

from collections import Counter

import pytest
from hypothesis import HealthCheck, given, reject, seed, settings

from bms.faults import NAMES
from bms.states import STATES
from campaign import tally
from campaign.generator import scenarios
from campaign.monitor import Monitor
from campaign.probe import Probed
from rig import job


def campaign(number, count):
    """Runs that many different scenarios, and returns how many of them reached what."""
    counts, passed = Counter(), set()

    @seed(number)
    @settings(max_examples=count, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(scenarios())
    def breaks_no_rule(scenario):
        if repr(scenario) in passed:
            reject()
        probe = Probed(job(**scenario), lambda record: None)
        probe.run()
        monitor = Monitor(probe)
        assert not list(monitor.breaches())
        assert not [text for _, text in probe.console if "task failed" in text]
        passed.add(repr(scenario))
        counts.update(tally.reached(monitor))

    breaks_no_rule()
    return counts


def test_a_few_generated_scenarios_break_no_rule():
    counts = campaign(0, 100)
    assert counts["scenarios"] == 100 and counts["flight with a fault"]


@pytest.mark.soak
@pytest.mark.parametrize("batch", range(1, 11))
def test_a_thousand_generated_scenarios_break_no_rule_and_reach_every_state(batch):
    counts = campaign(batch, 1000)
    tally.save(batch, counts)
    assert counts["scenarios"] == 1000 and counts["flight"] >= 100
    assert not [state for state in STATES if not counts["state " + state]]
    assert sum(bool(counts["fault " + name]) for name in NAMES) >= 15  # a batch may miss the rarest
