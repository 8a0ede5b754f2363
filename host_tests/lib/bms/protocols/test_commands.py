"""Writes and commands over CAN obey the console's rules, in either protocol."""

import pytest

from bms.config.parameters import SAVED, TABLE, WRITABLE
from peers import NODE, BusRun, Cyphal, Dronecan, Lone

FLIGHT = {"flight-mode-enable": 1}


@pytest.fixture(params=[Cyphal, Dronecan])
def peer(request):
    return request.param()


def asks(start_s, *requests, apart_s=0.3):
    return [(start_s + apart_s * at, "ask", request) for at, request in enumerate(requests)]


def watch_disk(times):
    def watch(simulation):
        from boards.sim.clock import CLOCK

        disk = simulation.hardware.disk
        erase = disk.on_write
        disk.on_write = lambda: (times.append(CLOCK.us / 1e6), erase())

    return watch


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("v-cell-ov", 5.5, "must be from"),
        ("v-cell-ov", float("nan"), "must be from"),
        ("t-meas", float("inf"), "must be from"),
        ("v-cell-uv", 3.9, "must be below v-storage"),
        ("batt-id", 1.5, "whole number"),
        ("batt-id", "7", "takes a number"),
        ("model-name", 7, "printable text"),
        ("model-name", "a\x1b[2J", "printable text"),
        ("v-batt", 12.0, "read-only"),
        ("state", "SLEEP", "read-only"),
    ],
)
def test_a_bad_write_changes_nothing_and_its_reason_can_be_read(peer, name, value, reason):
    lone = Lone(peer)
    before, held = dict(lone.store.values), peer.answers(lone.ask(peer.read(name)))
    assert peer.answers(lone.ask(peer.write(name, value))) == held
    assert lone.store.values == before
    assert reason in peer.answers(lone.ask(peer.read("refusal")))[0]


def test_every_setting_takes_back_the_value_that_it_gave(peer):
    lone = Lone(peer)
    # Whoever writes one of these three has chosen it, so it no longer follows other settings.
    before = lone.store.values | {name + "-auto": 0 for name in ("v-min", "v-max", "can-mode")}
    for parameter in TABLE:
        (value,) = peer.answers(lone.ask(peer.read(parameter.name)))
        assert value == pytest.approx(before[parameter.name])
        if parameter.flags & WRITABLE:
            assert peer.answers(lone.ask(peer.write(parameter.name, value))) == [value]
    assert lone.store.values == before
    assert peer.answers(lone.ask(peer.read("refusal"))) == [""]


def test_a_write_is_stored_as_the_decimal_that_was_meant_and_has_its_side_effects(peer):
    lone = Lone(peer)
    lone.ask(peer.write("v-cell-ov", 4.15))
    lone.ask(peer.write("a-factory", 10))
    lone.ask(peer.write("model-name", "Акку 1"))
    assert [lone.store[name] for name in ("v-cell-ov", "i-charge-full", "model-name")] == [
        4.15,
        100,
        "Акку 1",
    ]


def test_a_name_must_match_whole(peer):
    assert peer.answers(Lone(peer).ask(peer.write("v-cell-o", 4.1))) == [None]


def test_in_flight_nothing_restarts_erases_or_writes_flash_until_the_landing(peer):
    writes = []
    requests = [peer.write("i-peak-max", 70.0), peer.write("batt-id", 9)]
    requests += [peer.command(what) for what in ("restart", "erase", "save")]
    events = [(3, "load_a", 20), (3, "call", watch_disk(writes)), *asks(5, *requests), (8, "load_a", 0)]
    run = BusRun(peer, 23, [*events, (21, "reset", "power")], FLIGHT)
    assert peer.answers(run.frames) == [200, 9, False, False, True]
    assert run.seen("output", 3, 21) == {1}
    assert min(writes) > run.first(6, in_flight=0)
    assert run.store["batt-id"] == 9


def test_a_save_under_load_waits_for_rest(peer):
    writes = []
    events = [(3, "load_a", 2), (3, "call", watch_disk(writes)), (7, "load_a", 0), (12, "reset", "power")]
    run = BusRun(peer, 13, events + asks(4, peer.write("batt-id", 9), peer.command("save")))
    assert peer.answers(run.frames) == [9, True]
    assert min(writes) > 7 and run.store["batt-id"] == 9


def test_a_restart_under_load_is_answered_and_keeps_only_what_was_saved(peer):
    saved = asks(4, peer.write("batt-id", 9), peer.command("save"), peer.command("restart"))
    unsaved = asks(9, peer.write("batt-id", 5), peer.command("restart"))
    run = BusRun(peer, 11, [(3, "load_a", 2), *saved, *unsaved])
    assert peer.answers(run.frames) == [9, True, True, 5, True]
    assert len(run.lines("SELF_TEST mode")) >= 3 and run.store["batt-id"] == 9


def test_a_save_that_fails_says_so(peer):
    run = BusRun(
        peer, 5, [(2, "fail", "disk-full"), *asks(3, peer.write("batt-id", 9), peer.command("save"))]
    )
    assert peer.answers(run.frames) == [9, False]


def test_a_factory_reset_outlasts_a_power_cut(peer):
    run = BusRun(peer, 6, [*asks(3, peer.command("erase")), (5, "reset", "power")], {"batt-id": 9}, cells=3)
    assert peer.answers(run.frames) == [True]
    assert (run.store["batt-id"], run.store[peer.id_setting]) == (0, 255)


def test_the_defaults_come_back_whole_and_the_pack_keeps_its_health():
    lone = Lone(Cyphal())
    commands = lone.node.commands
    commands.set({"battery-type": 1, "a-factory": 10, "a-full": 9, "i-charge-full": 50, "i-peak-max": 60})
    commands.default()
    defaults = lone.store.ratings.defaults(SAVED)
    assert {name: lone.store[name] for name in defaults} == defaults
    assert lone.store["a-full"] == pytest.approx(0.9 * 4.6)


def test_a_fault_is_reset_only_once_its_cause_is_gone(peer):
    events = [(3, "force_cell", [2, 2.8]), (6, "release_cell", 2)]
    events += asks(5, peer.command("reset")) + asks(7, peer.read("faults"), peer.command("reset"))
    run = BusRun(peer, 9, events)
    assert peer.answers(run.frames) == [False, "cell-undervoltage", True]
    assert run.seen("output", 4.5, 7.3) == {0} and run.at(9)["output"] == 1


def test_a_read_only_node_answers_reads_and_obeys_nothing(peer):
    commands = [peer.command(what) for what in ("save", "erase", "restart", "reset")]
    requests = [peer.read("n-cells"), peer.write("can-read-only", 0), peer.write("batt-id", 9), *commands]
    run = BusRun(peer, 6, asks(3, *requests), {"can-read-only": 1})
    assert peer.answers(run.frames) == [4, 1, 0, False, False, False, False]
    assert run.seen("output", 3) == {1}


def test_a_client_that_sets_read_only_may_save_that_once(peer):
    events = asks(3, peer.write("can-read-only", 1), peer.command("save"), peer.command("save"), apart_s=0.6)
    run = BusRun(peer, 6, [*events, (5, "reset", "power")])
    assert peer.answers(run.frames) == [1, True, False]
    assert run.store["can-read-only"] == 1


def test_a_node_id_from_the_bus_waits_for_the_restart_and_one_from_the_console_does_not(peer):
    events = asks(3, peer.write(peer.id_setting, 7), peer.command("save"), peer.command("restart"), apart_s=1)
    run = BusRun(peer, 11, [*events, (8, "console", f"bms set {peer.id_setting} 8")])
    assert peer.answers(run.frames) == [7, True, True]
    for from_s, to_s, node_id in ((0, 5.2, NODE), (5.6, 8, 7), (9, 11, 8)):
        assert {can_id & 127 for at_s, can_id, _ in run.frames if from_s < at_s < to_s} == {node_id}


@pytest.mark.parametrize("at_s", [5.0, 5.013, 5.037, 5.061, 5.089])
def test_the_emergency_stop_cuts_a_flight_within_100_ms_even_behind_other_requests(at_s):
    peer, other = Cyphal(), Cyphal(101)
    crowd = [(at_s - 0.01, "ask", other.request(430, b"")) for _ in range(8)]
    run = BusRun(peer, 6, [(3, "load_a", 20), *crowd, (at_s, "ask", peer.command("stop"))], FLIGHT)
    assert run.at(4.9)["in_flight"] == 1
    assert run.seen("output", at_s + 0.1) == {0} and run.at(6)["faults"] == "emergency-stop"


def test_cyphal_tells_why_a_command_failed():
    peer = Cyphal()
    events = asks(3, peer.command("off"), peer.command("reset")) + asks(5, peer.command("stop"))
    run = BusRun(peer, 6, [*events, (4, "console", "bms set can-read-only 1")])
    bad_command, bad_state, not_authorized = (it.payload for it in peer.responses(run.frames))
    assert (bad_command[0], bad_state[0], not_authorized[0]) == (3, 5, 2)
    assert bad_state[2:] == b"reset is not possible in NORMAL"
    assert run.seen("output", 3) == {1}


def test_cyphals_standard_registers_stand_for_the_settings():
    peer = Cyphal()
    lone = Lone(peer)

    def access(*arguments):
        return peer.answers(lone.ask(peer.access(*arguments)))[0]

    assert access("uavcan.node.id", 10, [200]) == 65535 and lone.store["uavcan-node-static-id"] == 255
    assert access("uavcan.pub.battery_info.id", 10, [99]) == lone.store["uavcan-legacy-bi-sub-id"] == 99
    assert access("uavcan.pub.energy_source.id", 10, [9000]) == 65535
    assert access("uavcan.pub.battery_status.type") == "reg.udral.service.battery.Status.0.2"
    assert (
        access("uavcan.node.description", 1, b"left wing") == lone.store["uavcan-description"] == "left wing"
    )
    assert access("uavcan.can.bitrate", 9, [500_000, 2_000_000]) == 500_000
    assert (lone.store["uavcan-fd-mode"], lone.store["uavcan-fd-bitrate"]) == (1, 2_000_000)
    assert access("uavcan.can.bitrate", 9, [250_000, 250_000]) == 250_000 and not lone.store["uavcan-fd-mode"]
    assert access("uavcan.can.bitrate", 9, [125_000]) == 250_000
    assert [access("bms.t_meas" + suffix) for suffix in "<>="] == [10000, 100, 1000]
