import csv
from pathlib import Path

import pytest

from places import ROOT
from ubms.cli import main
from ubms.sim.scenario import load
from ubms.sim.trial import load_trial

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_file_is_tried_under_load_and_charge_on_the_pack_that_it_describes(capsys):
    assert main(["sim", "--settings", str(EXAMPLES / "pack-4s-lifepo4.toml"), "--out", "."]) == 0
    rows = list(csv.DictReader(Path("trace.csv").read_text().splitlines()))
    assert 3.2 < float(rows[0]["cell4_v"]) < 3.4 and "cell5_v" not in rows[0]
    assert min(float(row["current_a"]) for row in rows) < -1 and rows[-1]["state"] == "CHARGE"
    assert "warning" not in capsys.readouterr().err


def test_file_that_trips_its_own_pack_fails_the_trial_and_is_warned_of(capsys):
    Path("s.toml").write_text("n-cells = 6\nv-max = 20")
    assert main(["sim", "--settings", "s.toml"]) == 1
    told = capsys.readouterr()
    assert "warning: v-max = 20" in told.err and "pack-voltage" in told.out


def test_scenario_keeps_what_it_says_of_the_pack_and_gets_the_rest():
    Path("s.toml").write_text('n-cells = 6\nbattery-type = "Li-ion"\na-factory = 10')
    Path("run.toml").write_text("duration_s = 1\npack = { capacity_ah = 7 }\nsettings = { n-cells = 3 }")
    pack = load_trial(Path("s.toml"), Path("run.toml"), {})[0].job["pack"]
    assert (pack["cells"], pack["chemistry"], pack["capacity_ah"]) == (6, "nmc", [7] * 6)


def test_bad_file_is_refused_with_its_line(capsys):
    Path("s.toml").write_text("n-cells = 4\nv-cell-ov = 9")
    assert main(["sim", "--settings", "s.toml"]) == 2 and "s.toml: line 2" in capsys.readouterr().err


def test_scenario_takes_a_chemistry_in_any_spelling():
    assert load({"duration_s": 1, "pack": {"chemistry": "LiFePO4"}}).job["pack"]["chemistry"] == "lifepo4"
