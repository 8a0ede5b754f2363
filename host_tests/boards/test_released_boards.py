"""Board files of version 0.1.0, built and linked as a user's own, on the strict stand-ins.

The four copies in released/ are those of commit 4794fc5, byte for byte. Never bring them up to date.
"""

import hashlib
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import rig
from builds import for_this_pc
from firmware.parts import complete
from plugged import plugged
from ubms.deploy import image, sources

pytestmark = pytest.mark.usefixtures("micropython")
RELEASED = Path(__file__).with_name("released")
BLOBS = {  # as `git rev-parse 4794fc5:boards/NAME.py` gives them
    "pico2": "21f026da96f45f72d649dcb2a304902e1770dd22",
    "teensy41": "00838404757c36f67a1fcf1b0df03b87364f22a4",
    "teensy41_chain": "0bfd00cd8132e27f9e0ac53b405c495b4767b6a6",
    "weact_h743": "583cd0a3a6084dc175451c2c2d19634997f78bd5",
}


def boot(tmp_path, file, wiring, job):
    """The rows of the trace, and the board."""
    own = shutil.copy(RELEASED / f"{file}.py", tmp_path / "my_board.py")
    image.write(for_this_pc(sources.find_board(str(own))), tmp_path / "board")
    with plugged(tmp_path / "board", wiring, job=job) as board:
        assert board.wait("misuse")[1] == []
    return [row for (row,) in board.all("row")], board


def cut_at(rows, peak_s):
    """The output must be on before the peak, and stay off once it is cut."""
    before = [row for row in rows if row["time_s"] < peak_s][-1]
    assert (before["output"], before["state"], before["faults"]) == (1, "NORMAL", "")
    assert rows[-1]["output"] == 0 and rows[-1]["faults"] == "peak-overcurrent"
    return next(row["time_s"] for row in rows if row["time_s"] >= peak_s and not row["output"])


@pytest.mark.parametrize("name", BLOBS)
def test_a_released_board_file_turns_on_sends_and_cuts_a_peak(name, tmp_path):
    text = (RELEASED / f"{name}.py").read_bytes()
    assert hashlib.sha1(b"blob %d\0" % len(text) + text).hexdigest() == BLOBS[name]
    settings, pack, peak_s = {"uavcan-node-static-id": 42}, {}, 2
    if name == "teensy41_chain":
        settings |= {"v-max": 70, "t-ftti": 2000, "i-peak-max": 200, "t-current": 1}
        pack, peak_s = {"cells": 16, "rig": "cell-chain"}, 5
    events = [(peak_s - 0.5, "load_a", 20), (peak_s, "load_a", 250)]
    rows, board = boot(tmp_path, name, name, rig.job(peak_s + 0.5, events, settings, **pack))
    assert cut_at(rows, peak_s) <= peak_s + 0.003  # docs/reference/safety.md
    assert not list(tmp_path.rglob("*flat_names.mpy"))  # it uses none of the store's flat names
    assert any(text.startswith("107D552A#") for _, text in board.all("can"))  # the heartbeat of node 42


def test_a_users_own_switch_and_front_end_still_use_the_flat_store(tmp_path):
    job = rig.job(4.5, [(1.5, "load_a", 20), (4, "load_a", 250)], {"flight-mode-enable": 1})
    rows, board = boot(tmp_path, "own_parts", "pico2", job)
    assert cut_at(rows, 4) <= 4.01  # as in the release: with no sensor for the interrupt, a task asks
    said = "\n".join(text for _, text in board.all("console"))
    for seen in ("on=1 closing=1 flying=0", "NORMAL on=1 closing=0 flying=1", "on=0 closing=0 flying=0"):
        assert seen in said
    scans, pct = map(int, re.search(r"front end: (\d+) scans, (\d+) %", said).groups())
    assert list(tmp_path.rglob("*flat_names.mpy"))
    assert scans > 0 and pct == pytest.approx(80, abs=3)


@pytest.mark.soak
def test_a_store_that_a_users_file_keeps_from_being_linked_finds_the_flat_names(tmp_path):
    patch = "\nfrom bms.shared import store\n\nstore.RED = ''\n"
    (tmp_path / "my_board.py").write_text((RELEASED / "pico2.py").read_text() + patch)
    files = for_this_pc(sources.find_board(str(tmp_path / "my_board.py"))).files
    assert {"lib/bms/shared/store.mpy", "lib/bms/shared/flat_names.mpy"} <= files.keys()


@pytest.mark.parametrize("marks", [{}, {"is_chain": True}], ids=str)
def test_a_users_own_front_end_still_says_with_is_chain_that_nothing_may_sleep(marks):
    parts = {"front_end": SimpleNamespace(**marks), "switch": SimpleNamespace(set=bool), "backup": [0] * 4}
    board = SimpleNamespace(**parts)
    complete(board)
    chain = bool(marks)
    assert (board.front_end.is_chain, board.front_end.needs_clock) == (chain, chain)
    assert board.front_end.can_doze != chain
