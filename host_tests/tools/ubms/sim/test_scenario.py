import tomllib

import pytest

from boards.sim.catalog import EVENTS
from ubms.base.errors import BadInput
from ubms.sim import events, job_for

HEADER = "time_s,current_a,voltage_v,temp_c\n"


def event(text):
    return f"event = [{{ at_s = 0, load_a = 1 }}, {{ at_s = 1, {text} }}]"


def expect(text):
    return f"expect = [{{ from_s = 1, to_s = 2, {text} }}]"


def test_pack_has_the_documented_defaults():
    assert job_for({"duration_s": 1})["pack"] == {
        "cells": 3,
        "chemistry": "lipo",
        "capacity_ah": [4.6] * 3,
        "soc_pct": [80] * 3,
        "temp_c": 25,
        "self_heating": False,
        "recording": None,
    }


def test_events_are_sorted_by_time_and_otherwise_keep_their_order():
    given = [{"at_s": 2, "temp_c": 5, "load_a": 1}, {"at_s": 1, "charger": False, "say": "Off."}]
    assert job_for({"duration_s": 5, "event": given})["events"] == [
        [1, "charger", False],
        [2, "temp_c", 5],
        [2, "load_a", 1],
    ]


def test_every_event_of_the_engine_has_a_check():
    assert set(events.CHECKS) == set(EVENTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("events = []", 'unknown key "events"; did you mean event?'),
        ("seed = 1.5", "seed: must be a whole number"),
        ("pack = 4", "pack: must be a table"),
        ("pack = { cells = 7 }", "pack: cells: must be from 3 to 6, not 7"),
        ("pack = { cells = true }", "pack: cells: must be a number"),
        ("pack = { soc_pct = [1, 2] }", "pack: soc_pct: has 2 values for 3 cells"),
        ("pack = { capacity_ah = nan }", "pack: capacity_ah: must be from 0.001 to 1000, not nan"),
        ("pack = { chemistry = 'lipoo' }", "did you mean lipo?"),
        ("settings = { n-cels = 4 }", "did you mean n-cells?"),
        ("settings = { v-cell-uv = 3.9 }", "settings: v-cell-uv (3.900) must be below v-storage"),
        ("event = { at_s = 1 }", "event: must be a list of tables"),
        ("event = [{ load_a = 1 }]", "event 1: at_s is missing"),
        ("event = [{ at_s = 1 }]", "event 1: does nothing"),
        ("event = [{ at_s = 11, load_a = 1 }]", "event 1: at_s: must be from 0 to 10, not 11"),
        (event("load = 1"), 'event 2: unknown key "load"; did you mean load_a?'),
        (event("keys = '03'"), 'unknown key "keys"'),
        (event("load_a = inf"), "load_a: must be from"),
        (event("load_a = 2020-01-01"), "load_a: must be a number"),
        (event("charger = true"), "charger: must be [amps, volts] or false"),
        (event("force_cell = [4, 3.0]"), "force_cell: cell number: must be from 1 to 3"),
        (event("release_cell = 0"), "cell number: must be from 1 to 3"),
        (event("fail = 'ntc-opne'"), "did you mean ntc-open?"),
        ("expect = [{ from_s = 2, to_s = 2, output = 1 }]", "to_s: must be after from_s"),
        ("expect = [{ from_s = 2, to_s = 11, output = 1 }]", "to_s: must be from 0 to 10"),
        ("expect = [{ from_s = 1, to_s = 2 }]", "expect 1: expects nothing"),
        (expect("cell4_v = 3"), 'unknown key "cell4_v"'),
        (expect("cell1_v = [4, 3]"), "minimum is above the maximum"),
        (expect("output = 2"), "output: must be from 0 to 1"),
        (expect("state = 'normal'"), "did you mean NORMAL?"),
        (expect("faults = 'sensor swich'"), "did you mean switch?"),
        (expect("console = '('"), "console: not a regular expression"),
    ],
)
def test_bad_scenario_is_refused_with_the_place_and_the_cause(text, message):
    with pytest.raises(BadInput) as refusal:
        job_for(tomllib.loads("duration_s = 10\n" + text))
    assert message in str(refusal.value)


def recorded(folder, name="r.csv"):
    (folder / "s.toml").write_text(f"duration_s = 10\npack = {{ recording = '{name}' }}")
    return job_for(folder / "s.toml")["pack"]["recording"]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "0,0,4.1,25\n1,-2.5,4.05,25.5\n",
        "Cell 7\n\nTime_s; Current_A; Voltage_V; Temp_C\n0;0;4,1;25\n;;;\n1;-2,5;4,05;25,5\n",
        '"temp_c"\tnote\ttime_s\tvoltage_v\tcurrent_a\n25\tx\t100\t4.1\t0\n25.5\t\t101\t4.05\t-2.5',
    ],
    ids=["plain", "spreadsheet", "reordered"],
)
def test_recording_reads_the_same_in_every_dialect(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    assert recorded(tmp_path) == [[0, 0, 4.1, 25], [1, -2.5, 4.05, 25.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time_s,current_a,voltage_v\n", "line 1: needs one column temp_c"),
        (HEADER + "0,0,4,25\n", "needs at least two rows"),
        (HEADER + "0,0,4,25\n0,0,4,25\n", "line 3: time_s must rise"),
        (HEADER + "0,0,4100,25\n", "line 2: voltage_v: must be from 0 to 10"),
        (HEADER + "0,nan,4,25\n", "line 2: current_a: must be a number"),
        (HEADER + "0,0,4,1,25\n", "line 2: has 5 fields"),
    ],
)
def test_bad_recording_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(BadInput, match=f"r.csv: {message}"):
        recorded(tmp_path)


def test_absent_recording_is_looked_for_under_ubms_cells(tmp_path, monkeypatch):
    (tmp_path / "library/a").mkdir(parents=True)
    (tmp_path / "library/a/r.csv").write_text(HEADER + "0,0,4,25\n1,0,3.9,25\n")
    monkeypatch.setenv("UBMS_CELLS", str(tmp_path / "library"))
    assert recorded(tmp_path, "x/cells/a/r.csv")[1][2] == 3.9
    monkeypatch.delenv("UBMS_CELLS")
    with pytest.raises(BadInput, match="UBMS_CELLS"):
        recorded(tmp_path, "x/cells/a/r.csv")
