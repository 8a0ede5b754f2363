"""Settings that follow from others."""

import json

import pytest

from bms.base import faults
from bms.config.settings import resolve
from bms.console import fault_advice
from bms.records.sealing import seal
from bms.records.settings_files import Storage
from bms.shared.store import Store
from boards.sim.disk import Disk
from places import ROOT


def after(*steps):
    store = Store()
    for wishes in steps:
        store.apply(resolve(store.values, wishes))
    return store


@pytest.mark.parametrize("kind", range(6))
@pytest.mark.parametrize("cells", [3, 4, 5, 6])
def test_the_pack_limits_lie_outside_those_of_its_cells(kind, cells):
    store = after({"battery-type": kind}, {"n-cells": cells})
    assert store["v-min"] < cells * store["v-cell-uv"]
    assert (
        cells * (store["v-cell-ov"] + 0.03)
        < store["v-max"]
        <= (26 if kind in (0, 3) and cells == 3 else cells * 4.5 + 1)
    )


@pytest.mark.parametrize("name, given, followed", [("v-max", 26, 27), ("v-min", 6, 9)])
def test_a_pack_limit_that_the_user_gave_stays_until_it_is_handed_back(name, given, followed):
    steps = [{name: given}, {"n-cells": 6, "battery-type": 5}]
    assert after(*steps)[name] == given
    assert after(*steps, {name + "-auto": 1})[name] == followed


def test_a_pack_limit_saved_by_the_release_counts_as_given_unless_it_is_the_default():
    saved = seal(json.dumps({"n-cells": 4, "v-min": 6, "v-max": 20}))
    store = Store()
    store.apply(Storage(Disk({"settings.a": saved, "settings.b": saved})).changes(store))
    assert [store[name] for name in ("v-min", "v-min-auto", "v-max", "v-max-auto")] == [6, 1, 20, 0]


@pytest.mark.parametrize("vehicle", ["multirotor", "Fixed-Wing"])
@pytest.mark.parametrize("capacity_ah, motor_a", [(1.3, 2), (4.6, 3), (22.0, 5)])
def test_an_aircraft_has_flight_mode_and_a_motor_current_that_follows_its_capacity(
    vehicle, capacity_ah, motor_a
):
    for steps in (
        [{"vehicle": vehicle, "a-factory": capacity_ah}],
        [{"vehicle": vehicle}, {"a-factory": capacity_ah}],
    ):
        store = after(*steps)
        assert (store["flight-mode-enable"], store["i-flight-mode"], store["c-pcb-ot"]) == (1, motor_a, 85)


def test_a_new_vehicle_undoes_the_presets_of_the_old_but_not_what_the_user_has_changed():
    store = after({"vehicle": "multirotor", "c-pcb-ot": 70}, {"vehicle": "rover"})
    assert [
        store[name] for name in ("flight-mode-enable", "i-flight-mode", "c-pcb-ot", "t-sleep-timeout")
    ] == [0, 5, 70, 0]
    assert after({"vehicle": "rover"}, {"vehicle": "none"})["t-sleep-timeout"] == 24


def test_every_fault_has_one_sentence_of_advice_which_the_manual_repeats():
    page = (ROOT / "docs/guides/faults.md").read_text()
    for bit, name in enumerate(faults.NAMES):
        (sentence,) = fault_advice.sentences(1 << bit)
        (row,) = (line for line in page.splitlines() if line.startswith(f"| `{name}` |"))
        assert sentence in row.replace("`", "")


@pytest.mark.parametrize(
    ("steps", "mode"),
    [
        ([{"vehicle": "multirotor"}], "dronecan"),
        ([{"vehicle": "fixed-wing"}], "dronecan"),
        ([{"vehicle": "rover"}], "cyphal"),
        ([{"vehicle": "multirotor"}, {"vehicle": "none"}], "cyphal"),
        ([{"can-mode": "cyphal"}, {"vehicle": "multirotor"}], "cyphal"),
        ([{"can-mode": "off", "vehicle": "multirotor"}], "off"),
        ([{"can-mode": "off", "vehicle": "multirotor"}, {"can-mode-auto": 1}], "dronecan"),
    ],
)
def test_an_aircraft_gets_dronecan_unless_the_user_has_chosen(steps, mode):
    store = after(*steps)
    assert store["can-mode"] == mode
    assert store["fault-action"] == ("return" if store["vehicle"] in ("multirotor", "fixed-wing") else "none")


@pytest.mark.parametrize(
    ("saved", "mode", "as_aircraft"),
    [
        ({"can-mode": "cyphal"}, "cyphal", "dronecan"),
        ({"can-mode": "cyphal", "uavcan-node-static-id": 42}, "cyphal", "cyphal"),
        ({"can-mode": "ergocub"}, "ergocub", "ergocub"),
        ({"can-mode": "dronecan", "flight-mode-enable": 1}, "dronecan", "dronecan"),
    ],
)
def test_settings_saved_by_the_release_keep_their_protocol_and_a_choice_that_shows(saved, mode, as_aircraft):
    record, store = seal(json.dumps(saved)), Store()
    store.apply(Storage(Disk({"settings.a": record, "settings.b": record})).changes(store))
    assert (store["can-mode"], store["fault-action"]) == (mode, "none")
    store.apply(resolve(store.values, {"vehicle": "multirotor"}))
    assert store["can-mode"] == as_aircraft
