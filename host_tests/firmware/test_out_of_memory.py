"""One allocation fails, and the firmware goes on with nothing left half done."""

import builtins
from binascii import b2a_base64, crc32

import pytest

from bms.base import heap_reserve
from bms.console.line_editor import LineEditor
from bms.gauge.cell_model import CellModel
from bms.gauge.runner import Gauging
from bms.records import recorder
from bms.records.settings_files import Storage
from bms.shared.store import Store
from boards.sim.board import Board
from rig import Run


@pytest.fixture
def no_memory(monkeypatch):
    """Gives an event after which the next calls of a function raise MemoryError. They must all be made."""
    left = []

    def event(at_s, owner, name, times=1, when=lambda *_: True):
        work, armed = getattr(owner, name), []

        def failing(*arguments):
            if armed and when(*arguments):
                left.remove(armed.pop())
                raise MemoryError
            return work(*arguments)

        monkeypatch.setattr(owner, name, failing)
        left.extend([name] * times)
        return at_s, "call", lambda _: armed.extend([name] * times)

    yield event
    assert not left


def test_a_recovery_charge_ends_though_its_fault_cannot_be_announced(no_memory):
    events = [(1, "force_cell", [1, 2.8]), (3, "charger", [2, 16.8]), (8, "force_cell", [2, 4.5])]
    run = Run(12, [*events, no_memory(7, Store, "say", when=lambda _, text, *__: text == "FAULT mode")])
    assert run.at(7)["charge"] == "RECOVERY"
    assert run.seen("output", 9) == {0} and run.store.state_text() == "FAULT"


def test_a_failed_correction_of_the_gauge_counts_no_charge_twice(no_memory):
    run = Run(45, [(2, "load_a", 30), no_memory(15, CellModel, "measurement", times=5)], {"t-current": 250})
    assert run.at(45)["soc_pct"] == pytest.approx(run.at(45)["soc_true_pct"], abs=2.5)


def test_a_gauge_whose_start_fails_is_started_again_and_saves_its_lessons(no_memory):
    given = (3, "console", "bms set a-rem 2.3")
    starting = no_memory(
        2.9, Gauging, "_remember", when=lambda gauging, _: not gauging._store.gauge.lessons()
    )
    run = Run(16, [starting, given])
    assert run.at(16)["soc_pct"] == pytest.approx(50, abs=1)
    assert len(run.store.gauge.saved()) == len(Run(16, [given]).store.gauge.saved())


def applying(wishes):
    put = "bms data x put 0 " + b2a_base64(wishes).decode().strip()
    return [(2, "console", put), (3, "console", f"bms data x apply {crc32(wishes):08x}")]


@pytest.mark.parametrize(
    ("failing", "answer", "after"),
    [("save_settings", "refused", 60), ("save_learned", '"applied": ?true', 33)],
)
def test_the_answer_to_new_settings_tells_what_the_next_start_finds(no_memory, failing, answer, after):
    events = [*applying(b'{"i-out-max":33}'), no_memory(2.5, Storage, failing), (3.5, "reset", "power")]
    run = Run(5, events)
    assert run.lines(answer) and run.store["i-out-max"] == after


def test_refused_settings_do_not_let_the_defaults_replace_unreadable_ones(no_memory):
    failures = [no_memory(2.5, Storage, "save_settings")]
    files = dict.fromkeys(("settings.a", "settings.b"), b"damaged")
    run = Run(8, [*applying(b'{"v-cell-ov":4.1}'), *failures], files=files, cells=3)
    assert run.lines("refused") and run.seen("output") == {0} and run.at(8)["faults"] == "configuration"


def test_light_sleep_is_ended_though_the_first_try_fails(no_memory, monkeypatch):
    chosen = []
    monkeypatch.setattr(Board, "light_sleep", lambda _, on: chosen.append(on))
    events = [(2, "console", "bms sleep"), (5, "console", "bms wake")]
    Run(8, [*events, no_memory(4.9, Board, "light_sleep")], {"low-power-enable": 1})
    assert chosen == [True, False]


def test_a_line_that_has_lost_a_key_sets_nothing(no_memory):
    typed = [(2, b"bms set i-charge-max 1"), (2.5, b"."), (4, b"2\r")]
    events = [(at_s, "keys", keys.hex()) for at_s, keys in typed]
    run = Run(5, [*events, no_memory(2.4, LineEditor, "key")])
    assert run.lines("^Failed: out of memory") and run.store["i-charge-max"] == Store()["i-charge-max"]


def test_the_recorder_keeps_both_banks_when_it_cannot_hold_a_trip(no_memory):
    run = Run(8, [no_memory(2, recorder, "crc32"), (2, "force_cell", [1, 2.8])])
    assert len(run.simulation.app._recorder._banks) == 2


@pytest.mark.parametrize("mode", ["cyphal", "dronecan", "ergocub", "foxbms"])
def test_every_import_after_the_start_may_use_the_block_that_is_held_back(mode, monkeypatch):
    loaded, tight, plain = set(), [], builtins.__import__

    def importing(name, names=None, _=None, wanted=(), level=0):
        """As if each module needed that block to open its file. One that was loaded at the start does not."""
        module = plain(name, names, None, wanted, level)
        importer = (names or {}).get("__name__", "")
        if name.startswith(("bms", "firmware")) and not importer.startswith(("boards", "campaign")):
            found = [getattr(module, each, None) for each in wanted or ()]
            for each in [part.__name__ for part in found if isinstance(part, type(module))] or [name]:
                if tight and heap_reserve._room[0] and each not in loaded:
                    raise MemoryError(each)
                loaded.add(each)
        return module

    monkeypatch.setattr(builtins, "__import__", importing)
    lines = [f"set can-mode {mode}", "set smbus-enable 1", "faults", "get v-cell1", "log", "ocv"]
    events = [(2 + at / 2, "console", "bms " + line) for at, line in enumerate(lines)]
    run = Run(7, [(1.9, "call", tight.append), *events], {"can-mode": "off"})
    assert not run.lines("MemoryError|out of memory|failed") and "firmware" not in run.at(7)["faults"]
    assert run.store.can.controller and run.lines("no faults|request-timeout")
