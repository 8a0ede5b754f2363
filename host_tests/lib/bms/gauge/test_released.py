"""Programs that were written for the gauge's inner classes of version 0.1.0."""

import pytest

from bms.base.curve import Curve
from bms.gauge import released
from bms.gauge.tracker import Tracker
from made_up_cell import SLOPED, Cell
from ubms.logs import gauging


def test_a_model_can_be_corrected_in_one_call():
    filtered = released.Model(released.Layered, Curve((3000, 4200), (0, 100)), False)
    filtered.start(0.0, 3.6, True, 0.5, 0.1)
    surprise = filtered.correct(*filtered.compare(0.0, 3.72))
    # Kalman's gain: the charge's variance times 1.2 V for the whole charge, over the variance of the 120 mV.
    assert 0.3 < surprise < 1 and filtered.x[0] == pytest.approx(0.5 + 0.01 * 1.2 * surprise / 0.12)


def test_a_tracker_runs_on_a_released_model_with_constants_of_its_own():
    table = Curve([1000 * volts for _, volts in SLOPED], [pct for pct, _ in SLOPED])
    tuning, cell = type("Mine", (released.BY_TYPE[0],), {"r0": 0.03}), Cell(90)
    gauge = Tracker(released.Model(tuning, table, True), 2.0)
    *_, (pct, _, _) = gauging.follow(gauge, cell.rest(5) + cell.fly(40))
    assert pct == pytest.approx(cell.pct, abs=3)
