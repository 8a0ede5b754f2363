import random

import pytest

from bms.config.parameters import SAVED, TABLE, defaults
from rig import Run

SLOW = {"t-current": 100}


def typing(*lines, before=()):
    events = [(2 + at, "console", line) for at, line in enumerate(lines)]
    return Run(3 + len(lines), [*before, *events], SLOW)


def keys(data):
    return Run(4, [(2, "keys", data.hex())], SLOW)


def settings(run):
    return {name: run.store[name] for name in defaults(SAVED)}


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("bms help", "^bms deepsleep"),
        ("bms help show-meas", "^c-bms$"),
        ("bms help m-mass", "^m-mass +kg +RW +float +Mass"),
        ("BMS Get N_Cells", "^n-cells = 4$"),
        ("bms get state", '^state = "NORMAL"$'),
        ('bms set model-name "My Pack"', "^succeeded! My Pack is set!$"),
        ("bms set t-meas 300", "^succeeded! 250 is set!$"),
        ("bms set battery-type 1", r"^WARNING: v-cell-ov is now 3\.600$"),
        ("bms faults", "^no faults$"),
        ("bms log", "^the log is empty$"),
        ("bms time", "^time since the start: 2 s"),
        ("bms sleep", "^SLEEP mode$"),
        ("bms show top 1", r"^v-cell4:\s+4\.0\d\d V$"),
        ("bms show c-bms 1", r"^c-afe:\s+25\.\d+ C$"),
    ],
)
def test_a_command_answers(line, answer):
    assert typing(line, "").lines(answer, 2)


@pytest.mark.parametrize("line", ["bms get all", "bms help parameters"])
def test_every_parameter_is_listed_in_order(line):
    names = [text.split()[0] for text in typing(line).lines(".", 2)]
    assert names[2 : 2 + len(TABLE)] == [parameter.name for parameter in TABLE]


def test_load_and_default_go_back():
    run = typing(
        "bms set batt-id 7", "bms save", "bms set batt-id 8", "bms load", "bms get batt-id", "bms default"
    )
    assert run.lines("^batt-id = 7$") and settings(run) == defaults(SAVED)


def test_wake_and_deepsleep_leave_sleep():
    run = typing("bms sleep", "bms wake", "", "bms sleep", "bms deepsleep", "")
    assert (run.at(4.9)["state"], run.at(9)["state"]) == ("NORMAL", "SELF_DISCHARGE")


@pytest.mark.parametrize(
    "line",
    [
        "hello",
        "bms resetx",
        "bms wake",
        "bms get",
        "bms set n-cells",
        "bms set n-cells 7",
        "bms set n-cells 4.5",
        "bms set v-cell-uv nan",
        "bms set v-batt 3",
        "bms set batt-id 3 i-out-max 61",
        'bms set model-name "open',
        "bms set model-name " + "x" * 33,
        "bms set batt-id 3" + " " * 200,
        "bms show nothing 1",
    ],
)
def test_a_bad_line_gets_one_line_and_changes_nothing(line):
    run = typing(line)
    answers = run.lines("^(?!bms> )", 2)
    assert len(answers) == 1 and answers[0].startswith("Failed")
    assert settings(run) == defaults(SAVED) | SLOW | {"n-cells": 4, "v-min": 9, "v-max": 18}


@pytest.mark.parametrize(
    ("data", "answers"),
    [
        (b"bms get n-cells\r", 1),
        (b"bms get n-cells\n", 1),
        (b"bms get n-cells\r\nbms get n-cells\r\n", 2),
        (b"bms get n-cellx\x7fs\r", 1),
        (b"bms get n-cels\x1b[Dl\r", 1),
        (b"xbms get n-cells\x1b[H\x1b[3~\r", 1),
        (b"rubbish\x15bms get n-cells\r\x1b[A\r", 2),
    ],
)
def test_lines_are_edited_and_ended(data, answers):
    assert keys(data).lines("^(?!bms> )", 2) == ["n-cells = 4"] * answers


def test_commands_act_while_nobody_reads():
    run = typing("bms get all", "bms help parameters", "bms sleep", before=[(1, "fail", "console-blocked")])
    assert run.at(6)["state"] == "SLEEP"


def test_random_bytes_break_nothing():
    run = keys(random.Random(1).randbytes(3000).replace(b"\x03", b"") + b"\r\rbms get n-cells\r")
    assert run.lines("^n-cells = 4$") and not run.lines("task failed")


@pytest.mark.parametrize("order", ["battery-type 3 ocv-curve {}", "ocv-curve {} battery-type 3"])
def test_a_curve_may_stand_anywhere_in_a_long_line(order):
    curve = ",".join(f"{pct}:{3000 + 12 * pct}" for pct in range(0, 101, 5))
    assert len(curve) > 120 and typing("bms set " + order.format(curve)).store["ocv-curve"] == curve
