import csv
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from PIL import Image

from patience import PATIENCE_S
from ubms.cli import main
from ubms.host import interpreter
from ubms.sim import linked, simulate

FLIGHT = "duration_s = 6\nevent = [{ at_s = 4, load_a = 10, console = 'bms get n-cells' }]\n"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request):
    if request.param == "micropython":
        request.getfixturevalue("micropython")
    return request.param


def save(text):
    with open("s.toml", "w") as file:
        file.write(text)
    return "s.toml"


@pytest.fixture
def start():
    started = []

    def start(text, *options):
        command = [sys.executable, "-m", "ubms", "sim", save(text), *options]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_linked_runs_the_linkers_files_and_writes_the_same(tmp_path, runtime, capsys, monkeypatch):
    for out, more in (("source", []), ("linked", ["--linked"])):
        assert main(["sim", save(FLIGHT), "--out", out, "--runtime", runtime, *more]) == 0
    assert f"on {runtime}, linked, " in capsys.readouterr().out
    for path in (tmp_path / "source").iterdir():
        assert path.read_bytes() == (tmp_path / "linked" / path.name).read_bytes()
    damaged = shutil.copytree(linked.folder(runtime == "micropython"), tmp_path / "damaged")
    next(damaged.glob("lib/ubms_app.*")).unlink()
    monkeypatch.setattr(linked, "folder", lambda compiled: damaged)
    assert not any(row["output"] for row in simulate({"duration_s": 2}, runtime, linked=True).rows)


def test_out_folder_holds_the_run(tmp_path, runtime):
    assert main(["sim", save(FLIGHT), "--out", "o", "--spi-log", "--runtime", runtime]) == 0
    out = tmp_path / "o"
    rows = list(csv.DictReader((out / "trace.csv").read_text().splitlines()))
    assert (rows[0]["time_s"], rows[-1]["time_s"], rows[-1]["state"]) == ("0.000", "6.000", "NORMAL")
    assert float(rows[-1]["current_a"]) == pytest.approx(-10, abs=0.1)
    assert re.search(r"^4\.\d{3} n-cells = 3", (out / "console.log").read_text(), re.M)
    assert re.fullmatch(r"(\d+\.\d+ [0-9a-f]{10} [0-9a-f]{10}\n)+", (out / "spi.log").read_text(), re.I)
    assert (out / "can.log").exists() and (out / "smbus.log").exists()
    with Image.open(out / "display.png") as picture:
        lit = [[int(picture.getpixel((x, y)) > 0) for x in range(128)] for y in range(32)]
        assert picture.size == (128, 32)
    assert any(map(any, lit)) and lit == simulate("s.toml").pixels


def test_failed_expectation_exits_1_and_says_what_was_seen(capsys):
    assert main(["sim", save(FLIGHT + "expect = [{ from_s = 4.5, to_s = 6, output = 0 }]")]) == 1
    assert (
        capsys.readouterr().err == "s.toml: expect 1: output = 0 from 4.5 to 6 s: output was 1 at 4.500 s\n"
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("duration_s = 5\nsettings = { n-cells = 9 }", [], "s.toml: settings: n-cells must be from 3 to 6"),
        ("", [], "s.toml: duration_s is missing"),
        (FLIGHT, ["--runtime", "pypy"], "--runtime"),
        (FLIGHT, ["--console-port", "70000"], "from 0 to 65535"),
        (FLIGHT, ["--runtime", "micropython"], "MICROPYTHON is set to ./absent"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, capsys, monkeypatch, text, options, message):
    monkeypatch.setenv("MICROPYTHON", "./absent")
    assert main(["sim", save(text), "--out", "o", "--state", "s", *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_interpreter_that_dies_fails_the_run_with_its_last_words(capsys, monkeypatch):
    monkeypatch.setattr(interpreter, "command", lambda: [sys.executable, "-c", "exit('MemoryError')"])
    assert main(["sim", save(FLIGHT), "--runtime", "micropython"]) == 1
    assert "MemoryError" in capsys.readouterr().err


def test_state_folder_keeps_saved_settings_for_the_next_run(capsys, runtime):
    first = """duration_s = 6
        settings = { batt-id = 7 }
        event = [{ at_s = 3, console = 'bms set i-out-max 35' }, { at_s = 4, console = 'bms save' }]"""
    second = """duration_s = 5
        event = [{ at_s = 3, console = 'bms get i-out-max' }, { at_s = 4, console = 'bms get batt-id' }]"""
    for text in (first, second):
        capsys.readouterr()
        assert main(["sim", save(text), "--state", "board", "--runtime", runtime]) == 0
    printed = capsys.readouterr().out
    assert "i-out-max = 35.000" in printed and "batt-id = 7" in printed


def test_console_port_answers_a_client(start, runtime):
    process = start("duration_s = 60", "--console-port", "0", "--runtime", runtime)
    port = int(process.stdout.readline().rpartition(":")[2])
    with (
        socket.create_connection(("127.0.0.1", port), timeout=PATIENCE_S) as client,
        client.makefile("rb") as lines,
    ):
        client.sendall(b"bms get n-cells\r\n")
        assert any(b"n-cells = 3" in line for line in lines)
    process.terminate()
    assert process.wait(PATIENCE_S) == 130


def test_ctrl_c_ends_the_run_in_flight_and_keeps_the_trace(start, tmp_path, runtime):
    text = FLIGHT.replace("= 6", "= 100000") + "settings = { flight-mode-enable = 1 }"
    process = start(text, "--out", "o", "--runtime", runtime)
    assert any("in flight" in line for line in process.stdout)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_S) == 130
    assert process.stderr.read().splitlines()[-1:] == ["ubms: interrupted"]
    assert "NORMAL" in (tmp_path / "o/trace.csv").read_text()


def test_closed_pipe_ends_the_run_quietly(start, runtime):
    process = start("duration_s = 100000", "--runtime", runtime)
    process.stdout.close()
    assert (process.wait(PATIENCE_S), process.stderr.read()) == (141, "")


def test_demo_flies_trips_recovers_and_charges(capsys):
    assert main(["sim"]) == 0
    story = "in flight.*fault cell-undervoltage.*output off.*faults cleared.*output on.*CHARGE_COMPLETE"
    assert re.search(story, capsys.readouterr().out, re.S)
