import re
import sys

import pytest
from PIL import Image

from places import ROOT
from standin.ports import BOARDS
from ubms import cli
from ubms.deploy import sources
from ubms.host import interpreter
from ubms.manual import pictures
from ubms.wiring import wires

PICO2 = (interpreter.source("boards") / "pico2.py").read_text()


def pins_of(board, **options):
    found = wires.read(sources.find_board(str(board)), **options).wires
    return {(wire.part, wire.signal): wire.pin for wire in found}


@pytest.mark.parametrize("board", ["pico2", "weact_h743", "teensy41"])
def test_the_pins_are_those_of_the_strict_stand_in(board):
    port, pins = BOARDS[board], pins_of(board)
    name = "GP{}".format if board == "pico2" else str
    net = {signal: name(pin) for pin, signal in port["wires"].items()}
    expected = {
        ("front_end", "CS"): net["monitor_cs"],
        ("front_end", "RESET"): net["monitor_reset"],
        ("front_end", "FAULT"): net["monitor_fault"],
        ("switch", "D"): net["gate_data"],
        ("switch", "CP"): net["gate_clock"],
        ("switch", "OVERCURRENT"): net["overcurrent"],
        ("sbc", "CS"): net["sbc_cs"],
        ("button", "contact"): net["button"],
        ("led", "GREEN"): net["green"],
        ("display", "SCL"): name(port["i2c"][1]),
        ("display", "SDA"): name(port["i2c"][2]),
    }
    assert {key: pins[key] for key in expected} == expected
    assert "machine" not in sys.modules


def test_the_demo_has_no_wire_to_a_pack_and_a_cell_chain_no_ground():
    assert not {"front_end", "switch"} & {part for part, _ in pins_of("pico2", demo=True)}
    assert ("front_end", "GND") not in pins_of("teensy41_chain")


def test_a_changed_pin_changes_the_table_and_the_picture(tmp_path, capsys):
    board, picture = tmp_path / "mine.py", tmp_path / "mine.png"
    labels = 'WIRING = {"button": {"name": "$Knopf$", "contact": "a|b"}}\n'
    board.write_text(PICO2.replace("button=15", "button=0") + labels, encoding="utf-8-sig", newline="\r\n")
    assert cli.main(["wiring", "--board", str(board), "--only", "button", "--out", str(picture)]) == 0
    table = capsys.readouterr().out
    assert table.splitlines()[2:] == [
        "| $Knopf$ | contact | GP0 (pin 1) | a\\|b |",
        "| $Knopf$ | GND | GND |  |",
    ]
    with Image.open(picture) as image:
        assert image.text["Description"] + "\n" == table


@pytest.mark.parametrize("name", pictures.WIRING)
def test_the_manuals_pictures_are_current(name):
    board, demo, parts = pictures.WIRING[name]
    with Image.open(ROOT / "docs/img" / name) as image:
        table = wires.read(sources.find_board(board), demo, parts).table()
        assert image.text["Description"] == table, "run make pictures"


def test_an_output_that_goes_to_no_part_is_listed(tmp_path):
    board = tmp_path / "mine.py"
    board.write_text(PICO2.replace("        if demo:", "        output(1, 0)\n        if demo:", 1))
    assert pins_of(board)["other", "OUTPUT"] == "GP1"


@pytest.mark.parametrize(
    "addition, options, words",
    [
        ("1 / 0", [], r"mine.py: line \d+: ZeroDivisionError"),
        ("while Pin(1).value(): pass", [], r"mine.py: line \d+: .*waits for hardware"),
        ("del Board", [], "has no class Board"),
        ("WIRING = {'fan': {}}", [], "the parts are front_end"),
        ("WIRING = {'display': {'CS': 'x'}}", [], "WIRING names CS, which display does not have"),
        ("", ["--only", "nfc"], "has no wires to nfc"),
        ("", ["--out", "mine.gif"], "must end in .png or .svg"),
    ],
)
def test_what_cannot_be_drawn_is_refused_in_a_line(addition, options, words, tmp_path, capsys):
    board = tmp_path / "mine.py"
    board.write_text(PICO2 + addition + "\n")
    assert cli.main(["wiring", "--board", str(board), *options]) == 2
    printed = capsys.readouterr()
    assert re.search(words, printed.err) and printed.err.count("\n") == 1 and not printed.out
