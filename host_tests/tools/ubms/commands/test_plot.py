from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from ubms.cli import main
from ubms.manual import pictures
from ubms.plotting.canvas import COLUMNS, thinned

SCENARIO = """duration_s = 10
settings = { v-cell-uv = 3.2 }
event = [
  { at_s = 4, console = "bms set i-out-max 25" },
  { at_s = 5, load_a = 20 },
  { at_s = 7, force_cell = [2, 3.1] },
]
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(*arguments):
    assert main(["plot", *arguments, "--out", "p.svg"]) == 0
    return [each.text for each in ElementTree.parse("p.svg").iterfind(".//{*}text")]


def test_trace_shows_states_faults_and_the_limits_as_they_changed():
    Path("s.toml").write_text(SCENARIO)
    assert main(["sim", "s.toml", "--out", "run"]) == 0
    shown = words("run")
    assert {"NORMAL", "FAULT", "cell-undervoltage", "cell 3", "low limit 3.2 V"} <= set(shown)
    assert "discharge limit -60 / -25 A" in shown and any(word.startswith("at 7.") for word in shown)
    assert "cell-undervoltage" not in words("run/trace.csv", "--to", "6")


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ("duration_s = 1\nrig = 'cell-chain'\nsettings = { n-cells = 12, v-cell-uv = 3.3 }", "3.3"),
        ("Battery_Type = 'lifepo4'", "2.5"),
    ],
)
def test_limits_come_from_a_scenario_or_a_settings_file(settings, limit):
    Path("t.csv").write_text("time_s,cell1_v\n0,3.4\n1,2.6\n")
    Path("s.toml").write_text(settings)
    assert f"low limit {limit} V" in words("t.csv", "--settings", "s.toml")


def test_text_from_the_file_stays_text():
    rows = "time_s,cell1_v,state,faults,model_name\n0,4,$x^$,$\\no$,<b>$\\frac$ & \x07电\n9,4,$x^$,,\n"
    Path("$a_$.csv").write_text(rows, "utf-8")
    assert {"$a_$.csv, <b>$\\frac$ & \ufffd电", "$x^$", "$\\no$"} <= set(words("$a_$.csv"))


def test_large_pack_names_the_cells_that_stray():
    volts = np.full((40, 255), 3.7)
    volts[20, 199], volts[:, 6], volts[30] = 3.2, 3.75, np.nan
    header = "time_s," + ",".join(f"cell{number}_v" for number in range(1, 256))
    np.savetxt("m.csv", np.column_stack((np.arange(40), volts)), "%g", ",", header=header, comments="")
    assert {"all 255 cells", "cell 200, lowest", "cell 7, highest"} <= set(words("m.csv"))


def test_trip_shows_a_fault_in_its_last_row_and_names_a_far_limit():
    rows = "-2,-5,3.7,3.8,,,200\n-1,-5,3.7,3.8,,,200\n0,-6,2.9,3.8,,cell-undervoltage,200\n"
    Path("trip.csv").write_text("time_s,current_a,lowest_v,highest_v,temp_c,faults,limit_peak_a\n" + rows)
    shown = set(words("trip.csv"))
    assert {"lowest cell", "at 0 s", "peak limit -200 A, off scale"} <= shown
    assert "temperature (°C)" not in shown


def test_nothing_is_drawn_across_a_silence():
    Path("m.csv").write_text(
        "time_s,cell1_v\n" + "".join(f"{t},{3 + t / 100}\n" for t in range(100) if abs(t - 50) > 15)
    )
    assert main(["plot", "m.csv"]) == 0
    with Image.open("m.png") as picture:
        pixels = np.asarray(picture.convert("RGB"), dtype=int)
    blue = (pixels[..., 2] - pixels[..., 0] > 100).any(axis=0)
    assert [blue[int(part * len(blue))] for part in (0.2, 0.5, 0.8)] == [True, False, True]


def test_thinning_keeps_a_peak_of_one_row_where_it_was():
    time_s, amps = np.arange(500_000.0), np.zeros(500_000)
    amps[123_457], amps[400_001] = -200, 9
    thin_s, thin_a = thinned(time_s, amps)
    assert len(thin_s) <= 4 * COLUMNS and (thin_a.min(), thin_a.max()) == (-200, 9)
    assert thin_s[thin_a.argmin()] == pytest.approx(123_457, abs=500_000 / COLUMNS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n", [], "no header line with the column time_s"),
        ("time_s,cell1_v\n", [], "no rows"),
        ("time_s,x\n0,1\n", [], "nothing to draw"),
        ("time_s,cell1_v\n0,4\n1,four\n", [], "line 3: cell1_v: must be a number"),
        ("time_s,cell1_v\n5,4\n1,4\n", [], "line 3: time_s goes back"),
        ("time_s,cell1_v\n0,4\n1,4\n", ["--from", "0:05"], "runs from 0 to 1 s"),
        ("time_s,cell1_v\n0,4\n1,4\n", ["--out", "p.pdf"], ".png or .svg"),
        ("time_s,cell1_v\n0,4\n1,4\n", ["--settings", "absent.toml"], "absent.toml: No such file"),
    ],
)
def test_bad_input_gets_one_line_and_no_picture(capsys, text, options, message):
    Path("m.csv").write_text(text)
    assert main(["plot", "m.csv", *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and [*Path().iterdir()] == [Path("m.csv")]


def test_readme_frame_shows_the_demo_saying_why_it_tripped():
    text = "".join(character for row in pictures.live_frame() for character, _ in row)
    assert "bms faults" in text and "cell-undervoltage: cell 3" in text and "█" in text
