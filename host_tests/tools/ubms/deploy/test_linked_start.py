"""Whole builds on the stand-in boards: how they start, and that they behave as the source does."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

import rig
from builds import built, for_this_pc
from plugged import plugged
from ubms.cli import main
from ubms.deploy import image, sources
from ubms.host import interpreter

pytestmark = [pytest.mark.usefixtures("micropython"), pytest.mark.xdist_group("builds")]
COMMANDS = ("help", "get all", "can", "cells", "ocv", "calibrate", "module", "set batt-id 7", "save", "log")


def install(folder, board="pico2", **options):
    image.write(built(sources.find_board(board), **options), folder)
    return folder


def own_board(statement):
    """A copy of the Pico's file, whose board runs one more statement."""
    more = f"class Board(Board):\n def __init__(self, demo):\n  super().__init__(demo)\n  {statement}\n"
    return (interpreter.source("boards") / "pico2.py").read_text() + more


def console(board, since=0):
    return [text for _, text in board.all("console", since)]


def replace(folder, path, data):
    """Puts a file into the build, with its digest."""
    (folder / path).write_bytes(data)
    manifest = json.loads((folder / "ubms.json").read_text())
    manifest["files"] = list((dict(manifest["files"]) | {path: image.digest(data)}).items())
    (folder / "ubms.json").write_text(json.dumps(manifest))


def run_each_way(folder, name, job, *builds):
    """From the source files, and then from builds with these options. Only their banners may differ."""
    interpreter.stage(folder / "source/lib")
    (folder / "source/main.py").write_text(f"from firmware.launch import launch\nlaunch({name!r})")
    installed = [install(folder / f"build{at}", name, **options) for at, options in enumerate(builds)]
    runs = []
    for each in (folder / "source", *installed):
        with plugged(each, name, job=job) as board:
            assert board.wait("misuse")[1] == []
        runs.append(json.loads(re.sub(r" \(build \w{16}.*?\)", "", json.dumps(board.records))))
        assert runs[-1] == runs[0]
    return board


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("pico2", "cyphal"),
        ("pico2", "dronecan"),
        pytest.param("pico2", "ergocub", marks=pytest.mark.soak),
        pytest.param("weact_h743", "foxbms", marks=pytest.mark.soak),
        pytest.param("teensy41", "cyphal", marks=pytest.mark.soak),
    ],
)
def test_the_linked_build_says_and_sends_what_the_source_does(name, mode, tmp_path):
    events = [(1 + at / 5, "console", f"bms {command}") for at, command in enumerate(COMMANDS)]
    events += [(3.5, "load_a", 20), (4.5, "load_a", 250), (5, "console", "bms faults")]
    if mode == "foxbms":  # its output waits for STANDBY and then NORMAL
        events += [(0.5, "can", ["120#0008", 100, 0.99]), (1, "can", ["120#0003", 100, 6])]
    settings = {"can-mode": mode, "uavcan-node-static-id": 9, "dronecan-node-static-id": 9, "smbus-enable": 1}
    board = run_each_way(tmp_path, name, rig.job(6, events, settings), {})
    assert {"console", "can", "display", "row"} <= {record[0] for record in board.records}
    assert any(row["output"] for (row,) in board.all("row")) and board.all("row")[-1][0]["faults"]


def test_a_first_picos_build_and_an_unlinked_one_charge_sleep_and_restart_as_the_source_does(tmp_path):
    events = [(1, "charger", [2, 16.8]), (9, "charger", False), (10, "reset", "watchdog")]
    events += [(12, "console", "bms save"), (13, "console", "bms sleep"), (15, "load_a", 5)]
    job = rig.job(18, events, {"t-cb-delay": 2}, soc_pct=[85, 95, 85, 85])
    board = run_each_way(tmp_path, "pico2", job, {"line_numbers": False}, {"no_link": True})
    rows = [row for (row,) in board.all("row")]
    assert {"CHARGE", "STOPPED", "SLEEP"} <= {row["state"] for row in rows} and rows[-1]["state"] == "NORMAL"
    assert any(row["bleeding"] for row in rows)


def test_a_users_board_and_driver_boot_and_a_changed_driver_never_runs(tmp_path):
    (tmp_path / "mine.py").write_text(own_board("import horn; self.started = horn.sound"))
    (tmp_path / "horn.py").write_text(
        "from bms import VERSION\nfrom bms.base import faults\nprint('horn', faults.names(faults.FIRMWARE))\n"
        "from bms.config.settings import lookup\n"
        "def sound():\n print('the rules know', lookup('n-cells').name)"
    )
    image.write(for_this_pc(sources.find_board(str(tmp_path / "mine.py"))), tmp_path / "board")
    with plugged(tmp_path / "board") as board:
        board.wait_for_row(output=1, state="NORMAL")
        assert "horn ['firmware']" in console(board)
        assert "the rules know n-cells" in console(board)  # without this user, the start would unload them
        horn = tmp_path / "board/lib/horn.mpy"
        horn.write_bytes(horn.read_bytes().replace(b"horn\0", b"HORN\0"))
        since = board.order("reset", "watchdog")
        assert board.wait("started prompt", since)[1]["output"] == 0
        board.wait("console", since, lambda _, text: "lib/horn.mpy is missing or not of this build" in text)
    assert "HORN" not in "".join(console(board))


@pytest.mark.parametrize(
    "path",
    [
        *("lib/ubms_start.mpy", "lib/ubms_pico2.mpy", "lib/ubms_mc33772.mpy"),
        *("lib/bms/__init__.mpy", "lib/bms/safety/guard.mpy", "lib/bms/drivers/mc33772.mpy"),  # not linked
    ],
)
@pytest.mark.parametrize("ending", [".mpy", ".py"])
def test_no_file_runs_before_it_is_checked(path, ending, tmp_path):
    text = "print('an intruder ran')"
    code = image.compile_module(text, "x", "x64", str) if ending == ".mpy" else text.encode()
    (install(tmp_path, no_link="ubms_" not in path) / Path(path).with_suffix(ending)).write_bytes(code)
    with plugged(tmp_path) as board:
        assert board.wait("started prompt")[0] == "prompt"
        board.wait(
            "console", 0, lambda _, text: f"not started: {path} is missing or not of this build" in text
        )
    assert "an intruder ran" not in console(board)


def test_in_flight_a_refused_start_leaves_the_guard_armed(tmp_path):
    with plugged(install(tmp_path)) as board:
        board.wait_for_row(output=1, state="NORMAL")
        board.ask("bms set flight-mode-enable 1", "succeeded")
        board.wait_for_row(board.order("load_a", 6.5), in_flight=1)
        (tmp_path / "lib/ubms_app.mpy").unlink()
        assert board.wait("started prompt", board.order("reset", "watchdog"))[1]["output"] == 1
        board.wait_for_row(board.order("load_a", 250), output=0)


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("boot.py", "this MicroPython is too old"),
        ("lib/ubms_start.mpy", "this MicroPython cannot load the build"),
        ("lib/ubms_pico2.mpy", "this MicroPython cannot load the build"),
    ],
)
def test_a_micropython_that_is_too_old_gets_one_line(path, line, tmp_path):
    data = (install(tmp_path) / path).read_bytes()
    replace(
        tmp_path, path, b"import machine\ndel machine.mem_backup" if path == "boot.py" else b"M\7" + data[2:]
    )
    with plugged(tmp_path) as board:
        board.wait("prompt")
        board.wait("console")
    (said,) = console(board)
    assert line in said


@pytest.mark.soak
def test_a_crash_entry_leads_to_the_source_line(tmp_path, capsys, monkeypatch):
    own = tmp_path / "mine.py"
    own.write_text(own_board("self.led = 0"))
    image.write(for_this_pc(sources.find_board(str(own))), tmp_path / "board")
    with plugged(tmp_path / "board") as board:
        board.wait("prompt")
    entry = next(
        line for line in (tmp_path / "board/journal").read_text().splitlines() if "no attribute" in line
    )
    assert main(["locate", "--board", str(own), entry]) == 0
    path, line = re.findall(r"([\w/]+\.py):(\d+)", capsys.readouterr().out)[-1]
    assert "led.works()" in interpreter.board_files()[path].read_text().splitlines()[int(line) - 1]
    monkeypatch.setattr(image, "link", lambda *arguments: SimpleNamespace(files={}))
    assert main(["locate", "--board", str(own), "[app@0000:12]"]) == 2
    assert "app@0000 is of another build" in capsys.readouterr().err
