"""What goes wrong is told truly: each kind of error once, an unexpected one with its place."""

import pytest

from bms.display.oled_text import Screen
from bms.protocols.ergocub.node import Node
from bms.records.journal import Journal
from bms.records.recorder import Recorder
from bms.shared.store import Store
from firmware.tasks.meas import Meas
from rig import Run


def raising(*kinds):
    """The first kinds once each, and the last for ever."""
    left = list(kinds)

    def planted(*_):
        raise (left.pop(0) if left[1:] else left[0])("planted")

    return planted


def journalled(run, text):
    return [
        each for each in [*Journal(run.hardware.disk).entries(), *run.store.unsaved_entries] if text in each
    ]


@pytest.mark.parametrize("kind", [IndexError, ValueError])
@pytest.mark.parametrize(("owner", "method"), [(Node, "step"), (Recorder, "step"), (Screen, "rows")])
def test_an_accessorys_exception_is_journalled_once_with_its_place(monkeypatch, owner, method, kind):
    monkeypatch.setattr(owner, method, raising(kind))
    run = Run(4, settings={"can-mode": "ergocub"})
    (entry,) = journalled(run, f"{kind.__name__}: planted")
    assert "test_failure_reports.py:" in entry and run.seen("output", 2) == {1}


def test_trouble_on_the_bus_is_not_journalled():
    run = Run(4, [(1, "fail", "can-short")], {"can-mode": "ergocub"})
    assert run.lines("CAN failed") and not journalled(run, "failed")


@pytest.mark.parametrize(("owner", "method"), [(Screen, "rows"), (Recorder, "step"), (Meas, "_count")])
def test_a_second_kind_of_error_is_told_too(monkeypatch, owner, method):
    monkeypatch.setattr(owner, method, raising(MemoryError, KeyError))
    run = Run(4, tampered=True)
    assert len(run.lines("MemoryError: planted")) == len(run.lines("KeyError: 'planted'")) == 1


def test_an_accessory_that_already_fails_tells_a_new_kind_of_error():
    store = Store()
    for error in (MemoryError("a"), OSError("b"), MemoryError("c"), OSError("d"), None, OSError("e")):
        store.report("disk", error)
    assert [text.partition("(")[2][:1] for text, _ in store.messages] == ["a", "b", "", "e"]


@pytest.mark.parametrize(
    ("full_from", "answer", "after"),
    [
        ("", "^Failed: could not save", 0),
        ("settings.a", "settings are saved, but not their second copy, or the learned values", 7),
        ("settings.b", "settings are saved, but not the learned values", 7),
    ],
)
def test_a_save_is_refused_only_if_the_next_start_finds_the_old_settings(full_from, answer, after):
    def fill(simulation):
        disk = simulation.hardware.disk
        disk.full = not full_from
        disk.on_change = lambda name: setattr(disk, "full", disk.full or name == full_from)

    typed = [(2, "console", "bms set batt-id 7"), (2.5, "console", "bms save")]
    run = Run(4.5, [(1, "call", fill), *typed, (3, "reset", "power")])
    assert run.lines(answer) and run.store["batt-id"] == after
    assert bool(run.lines("^Failed")) != bool(run.lines("^succeeded! settings saved"))
