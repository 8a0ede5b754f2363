import io
import os
import select
import subprocess
import sys
import time
from pathlib import Path

import pytest
from prompt_toolkit.document import Document

from bms.config import parameters
from patience import PATIENCE_S
from ubms.connection.console_line import ConsoleLine
from ubms.connection.console_prompt import Words


def test_one_command_prints_only_its_answer(connect, ubms):
    connect([(2, "force_cell", [2, 2.9])])
    status, out, err = ubms("console", "bms faults")
    assert (status, err) == (0, "") and out.startswith("cell-undervoltage: cell 2") and out.count("\n") == 2
    assert ubms("console", "bms get all")[1].count("\n") == 1 + len(parameters.TABLE)


def test_words_may_come_unquoted_and_a_refusal_sets_the_exit_status(connect, ubms):
    wire = connect()
    assert ubms("console", "bms", "set", "model-name", "My pack")[0] == 0
    assert ubms("console", "bms", "set", "c-cell-ut", "-5")[0] == 0
    assert (wire.store["model-name"], wire.store["c-cell-ut"]) == ("My pack", -5)
    status, out, _ = ubms("console", "bms set v-storage 9")
    assert status == 1 and out.startswith("Failed")
    assert "longer than" in ubms("console", "bms " + "x" * 500)[1]


def test_request_shows_what_follows_and_a_sleeping_board_answers(connect, ubms):
    connect()
    assert "SLEEP mode" in ubms("console", "bms sleep")[1]
    assert ubms("console", "bms get state")[1] == 'state = "SLEEP"\n'


@pytest.mark.parametrize("item", ["top", "all"])
def test_answer_is_found_among_streamed_readings(connect, ubms, item):
    connect([(1, "console", "bms set t-meas 100"), (2, "console", f"bms show {item} 1")])
    assert ubms("console", "bms get flight-mode-enable")[1] == "flight-mode-enable = 0\n"


def test_script_stops_at_the_first_refusal(connect, ubms, monkeypatch):
    wire = connect()
    script = "\ufeff# mine\r\nbms set batt-id 7\n\nbms set batt-id 999\nbms set batt-id 8\n"
    monkeypatch.setattr(sys, "stdin", io.StringIO(script))
    status, _, err = ubms("console")
    assert status == 1 and "batt-id 999" in err and wire.store["batt-id"] == 7


@pytest.mark.parametrize("command", ["\x03", "bms get state\x03", "bms time\rreboot", "\x1b[A"])
def test_control_character_is_never_sent(connect, ubms, command):
    wire = connect()
    assert ubms("console", command)[0] == 2 and wire.sent == b""


def test_nothing_is_typed_at_micropythons_own_prompt(connect, ubms):
    wire = connect()
    wire.incoming = lambda data: b"\r\n>>> "
    status, _, err = ubms("console", "reboot")
    assert status == 1 and "the firmware is stopped" in err and b"reboot" not in wire.sent


def test_bms_set_warns_of_the_harmful_limit_that_it_has_set(connect, ubms):
    connect()
    status, out, _ = ubms("console", "bms set v-cell-uv 1")
    assert status == 0 and "WARNING: v-cell-uv = 1 drains lipo cells too far" in out
    assert "WARNING" not in ubms("console", "bms set batt-id 1")[1]


def test_completion_knows_the_boards_commands_and_the_parameters(connect):
    connect()
    words = Words(ConsoleLine(None, 3).ask("bms help"))

    def offered(text):
        return [each.text for each in words.get_completions(Document(text), None)]

    assert offered("bms fa") == ["faults"] and offered("BMS get V_BAT") == ["v-batt"]
    assert offered("bms set v-bat") == [] and offered("bms set batt-id 1 can-mode d") == ["dronecan"]


def test_prompt_completes_recalls_and_survives_ctrl_c(tmp_path):
    (tmp_path / "s.toml").write_text("duration_s = 6000")
    ubms, (keyboard, terminal) = [sys.executable, "-m", "ubms"], os.openpty()

    def press(keys, until, again=False):
        os.write(keyboard, keys)
        seen, end = b"", time.monotonic() + PATIENCE_S
        while until not in seen:
            assert time.monotonic() < end, seen
            if select.select([keyboard], [], [], 0.3)[0]:
                seen += os.read(keyboard, 4096)
            elif again:
                os.write(keyboard, keys)

    sim = subprocess.Popen([*ubms, "sim", tmp_path / "s.toml", "--console-port", "0"], stdout=subprocess.PIPE)
    with sim:
        command = [
            *ubms,
            "console",
            "--timeout",
            str(PATIENCE_S),
            "--port",
            sim.stdout.readline().split()[-1],
        ]
        environment = os.environ | {"HOME": str(tmp_path), "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
        console = subprocess.Popen(command, stdin=terminal, stdout=terminal, env=environment)
        try:
            press(b"", b"bms>")
            press(b"bms get n-cel\t", b"ls")
            press(b"\r", b"n-cells = 3")
            press(b"bms sleep", b"sleep")
            press(b"\x03", b"\x1b[?2004h")  # a new prompt
            press(b"\x1b[A", b"n-cells", again=True)  # each prompt loads its history after it has appeared
            press(b"\r", b"n-cells = 3")
            os.write(keyboard, b"quit\r")
            assert console.wait(PATIENCE_S) == 0
        finally:
            console.kill()
            sim.terminate()
            os.close(keyboard)
            os.close(terminal)
    assert "bms get n-cells" in Path(tmp_path, ".ubms_history").read_text()
