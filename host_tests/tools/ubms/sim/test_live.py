import math

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

from ubms.base.errors import BadInput
from ubms.sim import live, panel, prompt
from ubms.sim.scenario import load


@pytest.mark.parametrize(
    ("line", "event"),
    [
        ("LOAD 20", ["load_a", 20]),
        ("charger 2 16.8", ["charger", [2, 16.8]]),
        ("charger off", ["charger", False]),
        ("cell 2 4.3", ["force_cell", [2, 4.3]]),
        ("button", ["button_s", 0.3]),
        ("fail ntc-open", ["fail", "ntc-open"]),
        ("speed max", ["speed", math.inf]),
        (" bms set model-name Ab", ["console", "bms set model-name Ab"]),
    ],
)
def test_prompt_line_becomes_an_event(line, event):
    assert prompt.parse(line, 4) == event


@pytest.mark.parametrize(
    ("line", "message"),
    [("lod 2", "did you mean load"), ("load", "usage"), ("load nan", "must be from"), ("cell 5 4", "1 to 4")],
)
def test_bad_prompt_line_is_refused(line, message):
    with pytest.raises(BadInput, match=message):
        prompt.parse(line, 4)


def test_pixel_is_drawn_where_the_panel_has_it():
    memory = bytearray(512)
    memory[128 + 3] = 0b10  # page 1, column 3, bit 1: x 3, y 9
    assert [(x, y) for y, row in enumerate(panel.pixels(memory)) for x, on in enumerate(row) if on] == [
        (3, 9)
    ]
    assert panel.as_blocks(memory)[4][3] == "▄"
    assert panel.as_braille(memory)[2][1] == "\N{BRAILLE PATTERN DOTS-5}"


def test_live_view_outlasts_the_story_and_takes_commands_until_quit():
    loaded = []
    with create_pipe_input() as keyboard, create_app_session(keyboard, DummyOutput()):

        def watch(record):
            if record[0] == "row" and record[1]["time_s"] >= 6 and not loaded:
                loaded.append(record[1]["current_a"])
                keyboard.send_text("quit\r")

        keyboard.send_text("nonsense\rload 7\rspeed max\r")
        live.show(load({"duration_s": 1}), "cpython", [watch], [])
    assert loaded == [pytest.approx(-7, abs=0.1)]
