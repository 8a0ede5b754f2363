"""`ubms replay` on laboratory recordings, against the tester's count."""

import os
from pathlib import Path

import numpy as np
import pytest

from bms.gauge.constants import Sloping
from ubms.cli import main
from ubms.logs import gauging


def recording(cell, name, folder="-more"):
    if not os.environ.get("UBMS_CELLS"):
        pytest.skip("needs the laboratory recordings: set $UBMS_CELLS")
    return np.loadtxt(Path(os.environ["UBMS_CELLS"] + folder, cell, name), delimiter=",", skiprows=1)


def replayed(rows, folder, capacity_ah, *options):
    log, out = folder / "log.csv", folder / "out.csv"
    np.savetxt(log, rows[:, :4], "%g", ",", header="time_s,current_a,voltage_v,temp_c", comments="")
    told = ["--chemistry", "nmc", "--capacity-ah", str(capacity_ah), *options]
    assert main(["replay", str(log), *told, "--out", str(out)]) == 0
    return np.genfromtxt(out, delimiter=",", names=True)


def test_a_steady_4_c_is_followed_and_its_last_half_minute_is_not_overstated(tmp_path):
    rows = recording("samsung-30q-s001", "cc4c_23c.csv")
    out, end = replayed(rows, tmp_path, 2.969, "--cutoff-v", "3"), np.argmax(rows[:, 2] <= 3)
    assert abs(out["soc_pct"] - rows[:, 4]).max() < 6
    assert 0 < out["time_to_empty_s"][end - 120] < 120 and out["time_to_empty_s"][end - 30] < 40


def test_an_emptied_cell_stays_empty_while_it_rests(tmp_path):
    rows = recording("samsung-30t", "cc1c_25c.csv")
    assert rows[-1, 1] == 0 and rows[-1, 2] > rows[:, 2].min() + 0.3
    last = replayed(rows, tmp_path, 3.036)[-1]
    assert abs(last["soc_pct"] - rows[-1, 4]) < min(3, 2 * last["soc_sigma_pct"])


def test_a_cell_with_less_lag_than_the_model_allows_does_not_run_the_charge_down():
    """With a wide doubt of the lag, this cold cell soon drives that state to its bound."""
    rows, curve = recording("samsung-30t", "cc1c_0c.csv"), recording("samsung-30t", "ocv.csv").tolist()
    gauge = gauging.tracker_for("nmc", 3.036, curve, None, type("Wide", (Sloping,), {"lag_sd": 1.0}))
    found = np.array(list(gauging.follow(gauge, rows[:, :4].tolist())))
    assert abs(found[:, 0] - rows[:, 4]).max() < 10


def test_a_start_under_steady_load_ends_empty_with_the_cell(tmp_path):
    rows = recording("nissan-leaf", "cc1c_25c.csv", "-third")[2200:]
    out, end = replayed(rows, tmp_path, 30.6, "--cutoff-v", "3"), rows[:, 2].argmin()
    assert out["soc_pct"][end] < rows[end, 4] + 10 and out["usable_ah"][end] < 0.306
    assert out["time_to_empty_s"][end] < 30 and np.diff(out["soc_pct"][:end]).max() <= 0
