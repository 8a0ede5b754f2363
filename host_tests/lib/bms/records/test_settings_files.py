import json

import pytest

from bms.base.errors import Refused
from bms.config import parameters
from bms.control.commands import Commands
from bms.records.learned import _GAUGE_RANGES
from bms.records.settings_files import Storage
from bms.shared.store import Store
from boards.sim.disk import Disk
from boards.sim.provision import provision
from records import record
from torn_writes import cut_everywhere

OLD = {"battery-type": 1, "n-cells": 4, "model-name": 'Bär "1"', "model-id": 2**64 - 1}
NEW = {"n-cells": 6, "i-out-max": 35.0}
LEARNED = {"a-factory": 4.6, "a-full": 4.0, "known": True, "mv": 3800, "n-charges": 7, "soc": 50.0}
GAUGE = [4.0, 2, 1.5, 0.5, 0.01, 0.5]


def in_force(files):
    store = Store()
    store.apply(Storage(Disk(dict(files))).settings(store) or {})
    return store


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


def test_every_setting_is_saved_in_the_order_of_its_name():
    saved = json.loads(provision({}, {"n-cells": 4}, "bms772")["settings.a"][11:])
    assert list(saved) == sorted(parameters.defaults(parameters.SAVED))


def test_load_undoes_a_chemistry_and_gives_a_setting_that_the_file_lacks_its_default():
    saved = {"battery-type": 0, "v-cell-uv": 2.9, "v-batt": 9.0, "of-a-later-release": 1}
    store = Store()
    commands = Commands(store, Storage(Disk({"settings.a": record(json.dumps(saved))})))
    commands.set({"battery-type": 1, "batt-id": 5, "v-cell-uv": 2.9})
    commands.load()
    assert store.values == Store().values | {"v-cell-uv": 2.9, "battery-type": 0}


def learned(values):
    store = Store()
    assert Storage(Disk({"learned.a": record(json.dumps(values))})).load_learned(store) == (50.0, 3800)
    return store


def test_a_learned_file_that_lacks_a_counter_opens():
    store = learned(LEARNED)
    assert (store["a-full"], store["n-charges"], store["n-charges-full"]) == (4.0, 7, 0)


def test_the_gauges_list_opens_when_it_is_from_an_older_or_a_newer_release(monkeypatch):
    monkeypatch.setattr("bms.records.learned._GAUGE_RANGES", (*_GAUGE_RANGES[:6], (0, 9)))
    assert learned(LEARNED | {"gauge": GAUGE}).gauge_memory == GAUGE
    assert learned(LEARNED | {"gauge": [*GAUGE, 8, 99]}).gauge_memory == [*GAUGE, 8]
    assert learned(LEARNED | {"gauge": [*GAUGE, 99]}).gauge_memory == []
