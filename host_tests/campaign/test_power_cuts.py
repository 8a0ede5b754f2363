"""Rule 9 for every kind of write: the power fails within it, and the firmware starts on what is left.

What a cut leaves is worked out from one whole write, and is checked by a real cut at each edge and at each
50th step.
"""

import random

import pytest

from campaign.stored import Starts, boot, hot, used
from rig import Run

_NEVER = 10**9
_CHANGE = "bms set batt-id 7 v-cell-uv 3.2 n-charges 9"


def without(*names):
    return {name: data for name, data in used().items() if not name.startswith(names)}


# The files before, what makes the firmware write, the time that takes, and the files that it must write.
WRITES = {
    "first save": (dict, [(0.4, "console", _CHANGE), (0.5, "console", "bms save")], 1.2, "settings learned"),
    "save": (used, [(0.4, "console", _CHANGE), (0.5, "console", "bms save")], 1.2, "settings learned"),
    "learned": (used, [(0.4, "console", "bms set n-charges 9 a-full 4.1")], 4.5, "learned"),
    "first trip": (lambda: without("journal", "life", "trip"), hot(0.5), 3, "journal lifetime trip.1"),
    "rotation and ninth trip": (used, hot(0.5), 3, "journal.old lifetime trip.1"),
}


def cut(kind, steps):
    """The files as the power fails, and until then each change of a file as (steps, name, files)."""
    files, events, duration_s, _ = WRITES[kind]
    left, changes = [], []

    def arm(simulation):
        hardware = simulation.hardware
        disk = hardware.disk
        disk.power_for = steps
        disk.on_change = lambda name: changes.append((steps - (disk.power_for or 0), name, dict(disk.files)))
        hardware.lose_power = lambda: left.append(dict(disk.files))

    run = Run(duration_s, [(0, "call", arm), *events], files=dict(files()), cells=cells(kind))
    assert len(left) == (steps != _NEVER)
    return left[0] if left else run.files, changes


def left_by(steps, before, changes):
    """What a cut would leave, worked out from the changes of a run without one."""
    begun = 0
    for done, name, files in changes:
        if done > steps:  # only a write has more than one step, so only it can be cut in the middle
            return files | {name: files[name][: steps - done]} if steps > begun else before
        begun, before = done, files
    return before


def near_edges(kind, edges):
    near = {edge + off for edge in edges for off in (-1, 0)} & set(range(edges[-1]))
    return sorted(near) + random.Random(kind).sample(range(edges[-1]), 3)


def cells(kind):
    return 3 if kind == "first save" else 4


def check(kind, choose):
    before = WRITES[kind][0]()
    after, changes = cut(kind, _NEVER)
    edges = [steps for steps, _, _ in changes]
    changed = [name for name in after if after[name] != before.get(name)]
    assert all(any(name.startswith(wanted) for name in changed) for wanted in WRITES[kind][3].split())
    old, new = boot(before, cells=cells(kind)), boot(after, cells=cells(kind))
    added = new.journal[new.journal.index(old.journal[-1]) + 1 :] if old.journal else new.journal
    kept = new.journal[: len(new.journal) - len(added)]
    chosen, starts = choose(edges), Starts(cells=cells(kind))
    really_cut = {*near_edges(kind, edges), *chosen[::50]}
    for steps in chosen:
        left = left_by(steps, before, changes)
        assert steps not in really_cut or cut(kind, steps)[0] == left, steps
        found = starts.boot(left)
        assert (found.output, found.faults, found.complaints) == (1, "", []), steps
        assert found.settings in (old.settings, new.settings), steps
        assert found.learned in (old.learned, new.learned) and found.life in (old.life, new.life), steps
        assert found.trips in (old.trips, new.trips), steps
        assert all(trip.number <= found.life["trips"] for trip in found.trips.values()), steps
        histories = [
            start + added[:count] for start in (old.journal, kept) for count in range(len(added) + 1)
        ]
        assert found.journal in histories, steps
    return len(chosen)


@pytest.mark.parametrize("kind", WRITES)
def test_a_power_cut_at_each_edge_of_a_write_leaves_the_old_or_the_new(kind):
    assert check(kind, lambda edges: near_edges(kind, edges)) > 8


@pytest.mark.soak
@pytest.mark.parametrize("kind", WRITES)
def test_a_power_cut_at_any_byte_leaves_the_old_or_the_new(kind, capsys):
    count = check(kind, lambda edges: range(edges[-1]))
    with capsys.disabled():
        print(f"\n{kind}: {count} power cuts")
