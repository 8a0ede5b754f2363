import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ubms.cli import main
from ubms.logs import gauging

CURVE = [(0, 3.0), (5, 3.45), (30, 3.7), (60, 3.85), (100, 4.2)]
GAUGE = ["--chemistry", "nmc", "--capacity-ah", "2"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curve.csv").write_text("soc_pct,ocv_v\n" + "".join(f"{pct},{volts}\n" for pct, volts in CURVE))


def table(name):
    return np.genfromtxt(name, delimiter=",", names=True)


def cell_log(amps, step_s, start_pct=100, noise_v=0.0):
    """A cell of 2 Ah and 80 mOhm that follows CURVE, in log.csv."""
    amps = np.array(amps, dtype=float)
    pct = start_pct + np.cumsum(amps) * step_s / 72
    volts = np.interp(pct, *zip(*CURVE, strict=True)) + 0.08 * amps
    volts += np.random.default_rng(1).normal(0, noise_v, len(amps))
    rows = np.column_stack((100 + step_s * np.arange(len(amps)), amps, volts, pct))
    np.savetxt("log.csv", rows, "%.4f", ",", header="time_s,current_a,voltage_v,soc_ref_pct", comments="")
    return rows


def test_replay_writes_the_gauges_answer_for_each_row_and_scores_it(capsys):
    rows = cell_log([0] * 5 + [-1, -2] * 150, 2, start_pct=80)
    assert main(["replay", "log.csv", *GAUGE, "--ocv", "curve.csv", "--out", "new/o.csv", "--plot"]) == 0
    out = table("new/o.csv")
    assert out.dtype.names == ("time_s", "soc_pct", "soc_sigma_pct", "capacity_ah")
    assert list(out["time_s"]) == list(rows[:, 0])
    direct = gauging.estimate("nmc", 2, CURVE, [(t, i, round(v, 4), None) for t, i, v, _ in rows.tolist()])
    assert np.array(out.tolist())[:, 1:] == pytest.approx(np.array(list(direct)), abs=0.001)
    miss = out["soc_pct"] - rows[:, 3]
    told = re.search(r"RMSE (\S+) points, worst error (\S+)", capsys.readouterr().out).groups()
    assert [*map(float, told)] == pytest.approx([np.sqrt(np.mean(miss**2)), abs(miss).max()], abs=0.01)
    with Image.open("new/o.png") as picture:
        assert picture.format == "PNG"


def test_a_cutoff_adds_the_usable_charge_and_the_time_to_it():
    rows = cell_log([0] * 5 + [-2] * 1700, 2)
    end = np.argmax(rows[:, 2] <= 3.4)
    assert (
        main(["replay", "log.csv", *GAUGE, "--ocv", "curve.csv", "--cutoff-v", "3.4", "--out", "o.csv"]) == 0
    )
    out, at = table("o.csv"), end * 8 // 10
    assert out.dtype.names[4:] == ("usable_ah", "time_to_empty_s") and rows[end, 3] > 15
    assert -0.08 < (out["time_to_empty_s"][at] / 2 - (end - at)) / end < 0.03
    assert out["usable_ah"][at] == pytest.approx((end - at) * 4 / 3600, abs=0.12)
    assert out["time_to_empty_s"][0] == 0 and out["usable_ah"][end + 30 :].max() < 0.005


@pytest.mark.parametrize("volts", ["12", "0", "nan"])
def test_a_cutoff_that_is_no_cells_is_refused(volts, capsys):
    assert main(["replay", "log.csv", *GAUGE, "--cutoff-v", volts]) == 2
    assert "--cutoff-v, which is one cell's" in capsys.readouterr().err


def test_nxps_table_can_be_chosen():
    Path("log.csv").write_text("time_s,current_a,voltage_v\n0,0,3.779\n1,0,3.779\n")  # its row for 50 %
    assert main(["replay", "log.csv", *GAUGE, "--ocv", "nxp", "--out", "o.csv"]) == 0
    assert table("o.csv")["soc_pct"] == pytest.approx(50, abs=0.1)


def test_gauge_never_sees_the_reference(capsys):
    cell_log([0] + [-1] * 50, 10)
    main(["replay", "log.csv", *GAUGE, "--out", "with.csv"])
    Path("log.csv").write_text(re.sub(r",[^,\n]*\n", "\n", Path("log.csv").read_text()))
    assert "RMSE" in capsys.readouterr().out
    main(["replay", "log.csv", *GAUGE, "--out", "without.csv"])
    assert "RMSE" not in capsys.readouterr().out
    assert Path("with.csv").read_text() == Path("without.csv").read_text()


def test_trace_replays_close_to_the_truth_of_its_emptiest_cell(capsys):
    scenario = "duration_s = 30\npack = { soc_pct = [90, 70, 90], capacity_ah = 2, chemistry = 'nmc' }\n"
    Path("s.toml").write_text(scenario + "event = [{ at_s = 10, load_a = 20 }]")
    assert main(["sim", "s.toml", "--out", "."]) == 0
    assert main(["replay", "trace.csv", *GAUGE, "--out", "o.csv"]) == 0
    assert "cell 2 as the weakest of 3" in capsys.readouterr().out
    assert table("o.csv")["soc_pct"] == pytest.approx(table("trace.csv")["soc_true_pct"], abs=2)


def test_load_that_wakes_a_trace_is_not_counted_through_the_sleep_before_it():
    Path("t.csv").write_text(
        "time_s,current_a,cell1_v,soc_true_pct\n0,0,3.85,60\n60,-20,3.7,60\n61,0,3.85,60\n"
    )
    main(["replay", "t.csv", *GAUGE, "--out", "o.csv"])
    assert len(table("o.csv")) == 3 and np.ptp(table("o.csv")["soc_pct"]) < 2  # 20 A for 60 s would be 17


def test_row_with_no_reading_repeats_the_last_estimate():
    Path("m.csv").write_text("time_s,current_a,cell1_v\n0,,\n1,0,4\n2,-50,3.6\n3,,\n4,-50,3.6\n")
    main(["replay", "m.csv", *GAUGE, "--out", "o.csv"])
    soc = table("o.csv")["soc_pct"]
    assert soc[0] == soc[1] and soc[2] == soc[3] != soc[4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["curve.csv"], "curve.csv: no header line"),
        (["log.csv", "--chemistry", "lead"], "unknown chemistry"),
        (["log.csv", "--capacity-ah", "nan"], "--capacity-ah: must be from"),
        (["log.csv", "--out", "log.csv"], "would replace log.csv"),
        (["log.csv", "--out", "."], "is a folder"),
        (["log.csv", "--plot", "p.jpg"], "must end in .png or .svg"),
        (["log.csv", "--ocv", "log.csv"], "no header line with a state of charge"),
        (["log.csv", "--reference", "voltage_v"], "cannot hold two"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_every_file_as_it_was(capsys, arguments, message):
    cell_log([0, -1, -1], 1)
    Path("o.csv").write_text("an earlier result")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["replay", *GAUGE, "--out", "o.csv", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("noise_v", "within_v"), [pytest.param(0, 0.001, marks=pytest.mark.soak), (0.001, 0.006)]
)
def test_slow_discharge_between_two_charges_gives_the_cells_curve(capsys, noise_v, within_v):
    cell_log([1] * 360 + [0] * 50 + [-0.1] * 7200 + [0] * 50 + [1] * 100, 10, start_pct=50, noise_v=noise_v)
    assert main(["ocv", "log.csv", "--out", "made.csv"]) == 0
    made, told = table("made.csv"), capsys.readouterr()
    assert list(made["soc_pct"]) == list(range(101)) and (np.diff(made["ocv_v"]) > 0).all()
    true_v = np.interp(made["soc_pct"], *zip(*CURVE, strict=True))
    assert made["ocv_v"] == pytest.approx(true_v, abs=within_v)  # the load alone takes 8 mV
    assert "2 Ah at C/20" in told.out and not told.err
    assert told.out.splitlines()[-1] == gauging.curve_command(made.tolist())
    assert main(["replay", "log.csv", *GAUGE, "--ocv", "made.csv"]) == 0


def test_discharge_that_stops_early_gets_a_note(capsys):
    cell_log([0] + [-0.1] * 900, 60)
    assert main(["ocv", "log.csv"]) == 0
    told = capsys.readouterr()
    assert "is the cell empty" in told.err and len(told.out.splitlines()) == 102


@pytest.mark.parametrize(
    ("amps", "step_s", "message"),
    [
        ([0] + [-2] * 360, 10, "too fast"),
        ([0] * 20, 10, "holds no discharge"),
        ([0] + [-0.1] * 300, 60, "not from full to empty"),
        ([0] + [-0.1] * 10, 7200, "between two rows"),
    ],
)
def test_log_that_cannot_give_a_curve_is_refused(capsys, amps, step_s, message):
    cell_log(amps, step_s)
    assert main(["ocv", "log.csv"]) == 2 and message in capsys.readouterr().err
