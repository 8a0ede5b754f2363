import csv
import io
import re
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest
from rich.console import Console

from bms.base import faults
from patience import PATIENCE_S
from ubms.connection.client import Client
from ubms.monitoring import view
from ubms.monitoring.measurements import as_csv, live_row
from ubms.sim.story import Story
from wire import Wire


def rows_of(name):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def drawn(live, *more):
    console = Console(file=io.StringIO(), width=80)
    console.print(view.screen(live_row(1, live), live, "", 80, *more))
    return console.file.getvalue()


def test_recording_follows_the_pack_into_a_fault(connect, ubms):
    connect([(3, "load_a", 12), (7, "force_cell", [2, 2.9])], {"sensor-enable": 1}, temp_c=31)
    status, out, _ = ubms("monitor", "--duration", 6, "--out", "run.csv")
    rows = rows_of("run.csv")
    assert status == 0 and len(rows) == out.count("\n") == 6 and "faults cell-undervoltage" in out
    assert float(rows[1]["current_a"]) == pytest.approx(-12, abs=0.05)
    assert float(rows[1]["temp_c"]) == pytest.approx(31, abs=0.3)
    assert float(rows[-1]["cell2_v"]) == pytest.approx(2.9, abs=0.003)
    assert [rows[-1][key] for key in ("output", "state", "limit_cell_high_v")] == ["0", "FAULT", "4.23"]
    assert ubms("monitor", "--out", "run.csv")[0] == 2 and rows_of("run.csv") == rows


def test_recording_goes_on_through_a_restart_and_an_unplugging(connect, ubms):
    wire = connect([(6.5, "reset", "power"), (11, "reset", "power")])
    wire.plugged = lambda: not 10 < wire.seconds < 17
    status, _, err = ubms("monitor", "--duration", 16, "--out", "run.csv")
    times = [float(row["time_s"]) for row in rows_of("run.csv")]
    assert status == 0 and err.count("waiting for the board") == 1
    assert times == sorted(set(times)) and times[-1] == pytest.approx(19.5, abs=1)


def test_another_number_of_cells_starts_another_file(connect, ubms):
    connect([(5.5, "console", "bms set n-cells 4")], files={})
    assert ubms("monitor", "--duration", 4, "--out", "run.csv")[0] == 0
    assert "cell4_v" not in rows_of("run.csv")[0] and "cell4_v" in rows_of("run-2.csv")[0]


def test_stale_values_are_not_recorded_as_measured(connect, ubms):
    connect([(5, "fail", "front-end-silent")])
    out = ubms("monitor", "--duration", 4, "--out", "run.csv")[1]
    last = rows_of("run.csv")[-1]
    assert (last["cell1_v"], last["current_a"], last["faults"]) == ("", "", "front-end")
    assert "no measurement" in out


def test_255_cells_arrive_whole_and_fit_a_screen(connect):
    wire = connect()
    cells_mv, answer = list(range(3700, 3955)), wire.simulation.app._console._shell.run

    def with_a_large_pack(line):
        sample, bleed = wire.store.sample, wire.store.bleed
        real, sample.cells_mv, wire.store.bleed = sample.cells_mv, cells_mv, 1 << 254 | 1 << 31 | 1
        lines = list(answer(line))
        sample.cells_mv, wire.store.bleed = real, bleed
        assert max(map(len, lines)) < 400
        return iter(lines)

    wire.simulation.app._console._shell.run = with_a_large_pack
    live = Client(None, 3).ask("live")
    assert live["mv"] == cells_mv and live_row(0, live)["bleeding"] == "1 32 255"
    assert "3.954*" in drawn(live) and drawn(live).count("\n") < 36
    small = drawn(live, 24, [(0, 3.7)])
    assert "lowest: cell 1, highest: cell 255" in small and small.count("\n") < 24


def test_monitor_shows_power_spread_and_what_the_gauge_has_learned(connect, ubms):
    wire = connect([(5, "load_a", 20), (7, "load_a", 5), (9, "load_a", 20)], soc_pct=[80, 80, 60, 80])
    wire.run_until(12)
    out = ubms("monitor", "--duration", 1, "--out", "run.csv")[1]
    (row,) = rows_of("run.csv")
    volts = [float(row[f"cell{number}_v"]) for number in range(1, 5)]
    watts, spread_mv, mohm = map(float, re.search(r"(\S+) W.*spread (\d+).*resistance (\S+)", out).groups())
    assert watts == pytest.approx(-20 * sum(volts), rel=0.01) and "health unknown" in out
    assert spread_mv == round(1000 * (max(volts) - min(volts))) > 100
    assert mohm == pytest.approx(4 * 3, rel=0.25) and float(row["resistance_mohm"]) == pytest.approx(
        mohm, abs=0.1
    )

    live = Client(None, 3).ask("live")
    live["gauge"] = {"s-health": 91, "a-usable": 2.345, "s-usable": 58}
    assert "usable 58 %, 2.35 Ah  health 91 %  resistance unknown" in drawn(live)
    del live["gauge"]  # as older firmware answers
    assert "usable" not in drawn(live)


def test_graphs_draw_the_latest_readings_with_their_range(connect):
    connect()
    history = [(99, 9)] * 100 + [(0, 4.0)] * 60 + [(-7, 3.9), (None, None), (-14, 3.3)]
    screen = drawn(Client(None, 3).ask("live"), 24, history)
    assert re.search(r"current +█+[▄▅] ▁ -14.0 to 0.0 A\nlowest cell █+▇ ▁ 3.300 to 4.000 V", screen)


def test_text_from_a_board_stays_text(connect):
    connect()
    live = Client(None, 3).ask("live")
    live["about"]["model-name"] = '=1+1;@x,"[red]\x1b[2J\n'
    live["causes"] = ["[/b]\x9b2J"]
    name = next(csv.DictReader(io.StringIO(as_csv([live_row(0, live)]).decode())))["model_name"]
    assert name == "'=1+1;'@x,\"[red]\ufffd[2J\ufffd"
    assert "[red]\ufffd[2J" in drawn(live) and "[/b]\ufffd2J" in drawn(live)


def test_log_brings_journal_lifetime_and_trip_and_overwrites_nothing(connect, ubms):
    wire = connect([(4, "load_a", 30), (6, "force_cell", [3, 2.8])])
    wire.run_until(9)
    Path("trip1.csv").write_text("another pack's")
    status, out, _ = ubms("log", "--out", ".")
    assert status == 0 and out.startswith(Path("log.txt").read_text())
    assert out.count("cell-undervoltage: cell 3 at 2.800 V") == 2 and "cell-undervoltage: 1" in out
    assert re.search(r"current: -(30|29\.9)\S* to", out)
    assert Path("trip1.csv").read_text() == "another pack's"
    assert rows_of("trip1-2.csv")[-1]["faults"] == "cell-undervoltage"
    wire.disk.files["trip.1"] = wire.disk.files["trip.1"][:-1] + b"!"
    assert "1 damaged" in ubms("log")[1]


def test_recordings_can_be_plotted_and_replayed(connect, ubms):
    connect([(3, "load_a", 12), (7, "fail", "front-end-silent")])
    assert ubms("monitor", "--duration", 6, "--out", "run.csv")[0] == ubms("log", "--out", ".")[0] == 0
    for name in ("run.csv", "trip1.csv"):
        assert ubms("plot", name, "--out", name + ".png")[0] == 0
        assert ubms("replay", name, "--chemistry", "lipo", "--capacity-ah", 4.6, "--out", "soc.csv")[0] == 0
        assert float(rows_of("soc.csv")[-1]["soc_pct"]) == pytest.approx(80, abs=10)


def test_every_command_works_against_the_simulator_on_micropython(ubms, micropython):
    Path("pack.toml").write_text(
        "duration_s = 600\npack = {cells = 4}\nsettings = {n-cells = 4}\nevent = [{at_s = 3, load_a = 250}]"
    )
    command = [
        sys.executable,
        "-m",
        "ubms",
        "sim",
        "pack.toml",
        "--runtime",
        "micropython",
        "--console-port",
        "0",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as sim:
        try:
            port = ("--port", "socket://" + sim.stdout.readline().split()[-1], "--timeout", PATIENCE_S)
            new = ("--chemistry", "lipo", "--cells", 4, "--capacity-ah", 4.6)
            assert ubms("config", "new", *new, "--out", "first.toml")[0] == 0
            assert ubms("config", "apply", "first.toml", *port)[0] == 0
            dumped = tomllib.loads(ubms("config", "dump", *port)[1])
            assert tomllib.loads(Path("first.toml").read_text()).items() <= dumped.items()
            assert any("trip 1" in ubms("log", "--out", "log", *port)[1] for _ in range(100))
            assert ubms("monitor", "--duration", 1, "--period", 0.2, "--out", "run.csv", *port)[0] == 0
        finally:
            sim.terminate()
    assert min(float(row["current_a"]) for row in rows_of("log/trip1.csv")) == pytest.approx(-250, abs=1)
    assert "peak-overcurrent" in rows_of("run.csv")[0]["faults"]


def test_large_pack_is_set_up_watched_and_its_trip_downloaded(connect, ubms):
    wire = connect(rig="cell-chain", cells=40, files={})
    new = ("--chemistry", "lipo", "--cells", 40, "--capacity-ah", 4.6, "--rig", "cell-chain")
    assert (
        ubms("config", "new", *new, "--out", "first.toml")[0] == ubms("config", "apply", "first.toml")[0] == 0
    )
    wire.step(["reset", "power"])
    wire.run_until(wire.seconds + 25)
    assert wire.store.output_on
    wire.step(["force_cell", [37, 2.8]])
    assert ubms("monitor", "--duration", 9, "--out", "run.csv")[0] == ubms("log", "--out", ".")[0] == 0
    assert float(rows_of("run.csv")[-1]["cell37_v"]) == pytest.approx(2.8, abs=0.02)
    assert float(rows_of("trip1.csv")[-1]["lowest_v"]) == pytest.approx(2.8, abs=0.02)
    assert ubms("config", "dump", "--out", "dump.toml")[0] == ubms("config", "check", "dump.toml")[0] == 0


def test_a_long_life_arrives_whole(connect):
    life = connect().simulation.app._recorder.life
    life.update(dict.fromkeys(faults.NAMES, 3))
    with Client("board", 3) as client:
        assert client.ask("log")["life"].items() >= dict.fromkeys(faults.NAMES, 3).items()


def test_tools_traffic_is_left_out_of_what_the_demo_tells(connect, ubms, monkeypatch):
    told, take = [], Wire._take
    story = Story([], lambda kind, line: told.append(line) if kind == "console" else None)
    monkeypatch.setattr(
        Wire,
        "_take",
        lambda wire, record: (story.hear if record[0] == "console" else partial(take, wire))(record),
    )
    connect()
    told.clear()
    assert ubms("monitor", "--duration", 2)[0] == ubms("config", "dump")[0] == 0 and told == []
    assert ubms("console", "bms data mine live")[0] == 0 and any('"state"' in line for line in told)
