"""What a ground station does to a node: it erases it, and it cuts the names of its parameters."""

import pytest

from bms.config.parameters import SAVED, TABLE, WRITABLE, find
from peers import NODE, BusRun, Cyphal, Dronecan, Lone, param
from rig import Run
from smbus_hosts import Host

PACK = {
    **{"vehicle": "multirotor", "battery-type": 1, "a-factory": 8.0, "i-out-max": 40.0, "sensor-enable": 1},
    **{"batt-id": 3, "uavcan-bitrate": 500_000, "c-cell-ot": 55.0, "n-cells": 4},
}
HABITS = {"t-meas": 500, "fault-action": "none"}


@pytest.mark.parametrize("peer", [Cyphal(), Dronecan()], ids=["cyphal", "dronecan"])
def test_after_a_reset_of_all_parameters_a_vehicles_pack_is_on_and_heard(peer):
    events = [(2, "load_a", 0.5), (3, "ask", peer.command("erase")), (3.3, "ask", peer.command("restart"))]
    run = BusRun(peer, 7, events, PACK | HABITS, chemistry="lifepo4", capacity_ah=8)
    assert peer.answers(run.frames) == [True, True] and run.lines("SELF_TEST mode", 3.3)
    assert (run.at(7)["output"], run.at(7)["faults"]) == (1, "")
    assert {can_id & 127 for at_s, can_id, _ in run.frames if at_s > 5} == {NODE}
    assert {name: run.store[name] for name in PACK | peer.settings} == PACK | peer.settings
    assert [run.store[name] for name in ("t-meas", "fault-action", "flight-mode-enable")] == [
        1000,
        "return",
        1,
    ]


def test_bms_default_still_resets_everything():
    lone = Lone(Dronecan())
    lone.node.commands.set(PACK | HABITS)
    lone.node.commands.default()
    defaults = lone.store.ratings.defaults(SAVED)
    assert {name: lone.store[name] for name in defaults} == defaults


@pytest.mark.parametrize("peer", [Cyphal(), Dronecan()], ids=["cyphal", "dronecan"])
def test_a_client_that_sets_the_vehicle_keeps_its_protocol(peer):
    lone = Lone(peer)
    for vehicle in ("multirotor", "rover"):
        assert peer.answers(lone.ask(peer.write("vehicle", vehicle))) == [vehicle]
        assert lone.store["can-mode"] == peer.settings["can-mode"]


def test_every_setting_is_listed_under_a_name_that_can_be_written_when_cut_to_16_characters():
    peer = Dronecan()
    lone, listed = Lone(peer), []
    while name := peer.responses(lone.ask(peer.request(param.GetSet.Request(index=len(listed)))))[
        0
    ].payload.name:
        listed.append(name.decode())
    cut = [name[:16] for name in listed]
    reached = {find(name).name for name in cut if cut.count(name) == 1 and find(name)}
    assert reached >= {parameter.name for parameter in TABLE if parameter.flags & WRITABLE}
    assert all(find(name[:16]) in (None, find(name)) for name in listed)


@pytest.mark.parametrize(
    ("asked", "meant"),
    [
        ("flight-mode-enab", "flight-mode-enable"),
        ("dronecan-info", "dronecan-bat-info"),
        ("dronecan-aux", "dronecan-bat-info-aux"),
        ("dronecan-bat-inf", None),
        ("flight-mode-ena", None),
    ],
)
def test_a_cut_name_writes_one_setting_or_none_and_is_answered_as_it_was_asked(asked, meant):
    peer = Dronecan()
    lone = Lone(peer)
    before = dict(lone.store.values)
    wanted = 1 - before.get(meant, 0)
    (response,) = peer.responses(lone.ask(peer.write(asked, wanted)))
    assert lone.store.values == before | ({meant: wanted} if meant else {})
    assert response.payload.name.decode() == (asked if meant else "")


def test_nxps_later_names_work_on_the_console():
    for ending in ("node-static-id", "es-sub-id", "bs-sub-id", "bp-sub-id", "legacy-bi-sub-id"):
        assert find("cyphal-" + ending).name == "uavcan-" + ending
    for ending in ("fd-mode", "bitrate", "fd-bitrate"):
        assert find("can-" + ending).name == "uavcan-" + ending
    run = Run(3, [(2, "console", "bms set can-bitrate 500000 cyphal-node-static-id 7")])
    assert (run.store["uavcan-bitrate"], run.store["uavcan-node-static-id"]) == (500_000, 7)


def test_the_cycle_count_is_n_cycles_in_every_protocol():
    counts, words = {"n-cycles": 12.7, "n-charges": 40, "n-charges-full": 30}, []
    poll = (2, "call", lambda sim: words.append(Host(sim.hardware.accessories.smbus).word(0x17)))
    peer = Dronecan()
    frames = BusRun(peer, 6, [poll], counts | {"smbus-enable": 1, "dronecan-bat-periodic": 1}).frames
    words += [peer.messages(frames, kind)[-1].payload.cycle_count for kind in (20004, 20011)]
    parameters = Cyphal().messages(Lone(Cyphal(), counts).run(1500), 4098)[0].payload
    assert [*words, int.from_bytes(parameters[48:50], "little")] == [12] * 4
