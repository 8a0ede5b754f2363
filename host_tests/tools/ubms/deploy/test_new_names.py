"""A user's file that imports by the names of version 0.1.0 is built with today's."""

import pytest

from bms.base import timers
from builds import for_this_pc
from places import ROOT
from plugged import plugged
from ubms.deploy import image, new_names, sources


@pytest.mark.parametrize(
    "text",
    [
        "import os, bms.timers\nfound = bms.timers.Held",
        "import bms.timers as t; found = t.Held",
        "from bms import (\n    VERSION,\n    timers,  # both\n)\nfound = VERSION and timers.Held",
        "from  bms.timers \\\n  import Mean, Held as found",
        "from bms.timers import *\nfound = Held",
        "é = 'é'; from bms import timers as t\r\nfound = t.Held",
        "def f():\n    if 1: from bms import timers; return timers\nfound = f().Held",
        "found = __import__('bms.timers', None, None, ['Held']).Held",
    ],
)
def test_each_way_to_import_finds_the_same_on_the_same_lines(text):
    assert new_names.may_need(text)
    new, names = new_names.translated(text + "\nlast = 1\n"), {}
    exec(new, names)
    assert names["found"] is timers.Held
    assert "bms.timers" not in new.replace("bms.timers.Held", "") and "from bms import timers" not in new
    assert new.split("\n").index("last = 1") == text.count("\n") + 1


def test_what_only_looks_like_an_old_name_is_left():
    text = "from .bms import store\nfrom bms.shared import store\nprint('bms.faults', f'bms.store{store}')\n"
    assert new_names.translated(text) == text


OWN = """
import bms.errors
import firmware.pace as pace
from bms import VERSION, faults
from bms.drivers.can import ACTIVE
from bms.seams import Switch
from bms.store import Store

print("old names:", bms.errors.Refused("a"), faults.names(faults.FIRMWARE), ACTIVE, Switch.holds)
print("a store:", Store().output.on, Store().protection.present, pace.Pace().lap_ms())
"""


def test_a_board_file_with_old_names_starts_and_the_table_is_not_flashed(micropython, tmp_path):
    (tmp_path / "mine.py").write_text((ROOT / "boards/pico2.py").read_text() + OWN)
    built = for_this_pc(sources.find_board(str(tmp_path / "mine.py")))
    assert not [path for path, data in built.files.items() if b"bms.seams" in data or "old_names" in path]
    image.write(built, tmp_path / "board")
    with plugged(tmp_path / "board") as board:
        board.wait_for_row(output=1, state="NORMAL")
    said = [text for _, text in board.all("console")]
    assert "old names: a ['firmware'] active True" in said and "a store: False 0 0" in said
