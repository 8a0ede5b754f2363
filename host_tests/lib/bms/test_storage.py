import itertools

import pytest

from bms.errors import Refused
from bms.journal import Journal
from bms.storage import Storage
from bms.store import Store
from boards.sim.disk import Disk, PowerLoss
from boards.sim.provision import provision

OLD = {"battery-type": 1, "n-cells": 4, "model-name": 'Bär "1"', "model-id": 2**64 - 1}
NEW = {"n-cells": 6, "i-out-max": 35.0}


def in_force(files):
    store = Store()
    store.apply(Storage(Disk(dict(files))).settings(store) or {})
    return store


def cut_everywhere(files, write, stride=1):
    """The files after a power cut at each step of the write, and lastly after none."""
    for steps in itertools.count(0, stride):
        disk = Disk(dict(files))
        disk.power_for = steps
        try:
            write(disk)
        except PowerLoss:
            yield disk.files
        else:
            yield disk.files
            return


@pytest.mark.parametrize("before", [{}, OLD], ids=["first save", "later save"])
@pytest.mark.parametrize("stride", [17, pytest.param(1, marks=pytest.mark.soak)])
def test_a_power_cut_at_any_byte_leaves_old_or_new_settings(before, stride):
    files = provision({}, before, "bms772")
    old, new = in_force(files), in_force(files)
    new.apply(NEW)
    cut = cut_everywhere(files, lambda disk: Storage(disk).save_settings(new), stride)
    after = [in_force(left).values for left in cut]
    assert after[0] == old.values and after[-1] == new.values
    assert all(values in (old.values, new.values) for values in after)


@pytest.mark.parametrize("copy", ["settings.a", "settings.b"])
def test_one_damaged_byte_loses_nothing(copy):
    files = provision({}, OLD, "bms772")
    for at in range(0, len(files[copy]), 3):
        damaged = bytearray(files[copy])
        damaged[at] ^= 1 << at % 8
        assert OLD.items() <= in_force(files | {copy: bytes(damaged)}).values.items()


def test_settings_of_an_unknown_format_are_not_guessed_at():
    files = {name: b"2" + data[1:] for name, data in provision({}, OLD, "bms772").items()}
    with pytest.raises(Refused, match="unreadable"):
        in_force(files)


def test_saving_what_is_already_saved_writes_nothing():
    disk = Disk(provision({}, OLD, "bms772"))
    Storage(disk).save_settings(in_force(disk.files))
    assert disk.writes == 0


def test_a_torn_journal_line_spoils_neither_earlier_nor_later_ones():
    disk = Disk({})
    Journal(disk).append(["first"])
    for files in cut_everywhere(disk.files, lambda d: Journal(d).append(["torn"])):
        journal = Journal(Disk(files))
        journal.append(["later"])
        entries = [entry for entry in journal.entries() if not entry.startswith("--")]
        assert entries in (["first", "later"], ["first", "torn", "later"])


def test_the_journal_is_bounded_and_keeps_the_newest():
    disk = Disk({})
    journal = Journal(disk)
    for number in range(2000):
        journal.append([f"entry {number}"])
    entries = list(journal.entries())
    assert sum(map(len, disk.files.values())) <= 8192
    assert len(entries) > 100 and entries == [f"entry {n}" for n in range(2000 - len(entries), 2000)]
