"""The uavcan task in the running firmware."""

import gc
import tracemalloc

import pytest

from can_rig import CanRun
from ubms.sim import job_for, runtimes

ERGOCUB = {"can-mode": "ergocub"}
FLOODS = {
    "cyphal": "1360152A#00000000000000A0",
    "dronecan": "1E0BAAE4#0102030405060780",
    "foxbms": "120#0003",
}


def test_off_sends_nothing_and_a_change_of_mode_needs_no_restart():
    modes = ((2, "ergocub"), (5, "foxbms"), (7, "off"))
    events = [(at_s, "console", f"bms set can-mode {mode}") for at_s, mode in modes]
    run = CanRun(9, events, {"can-mode": "off", "foxbms-timing-check": 0})

    def ids(from_s, to_s):
        return {can_id for at_s, can_id, _ in run.frames if from_s <= at_s < to_s}

    assert ids(0, 2) == ids(7.5, 9) == set()
    assert ids(2, 5) == {0x620, 0x628}
    assert 0x110 in ids(5.5, 7) and not ids(5.5, 7) & {0x620, 0x628}


def test_can_is_silent_in_sleep_and_comes_back():
    run = CanRun(12, [(2, "console", "bms sleep"), (8, "console", "bms wake")], ERGOCUB)
    assert run.at(3)["state"] == "SLEEP"
    assert not run.sent(0x628, 3, 8) and run.sent(0x628, 8, 11)


def test_bms_can_shows_the_state_and_counters():
    events = [(2.2, "fail", "can-no-ack"), (4.2, "console", "bms can"), (5, "console", "bms can now")]
    run = CanRun(6, events, ERGOCUB)
    assert run.lines("^state: passive") and run.lines("^bit rate: 1000000$") and run.lines("^node ID: none$")
    assert run.lines(f"^frames: {len(run.frames)} sent") and run.lines("^transfers not sent: [23] stale")
    assert run.lines("^errors: 128 transmit") and run.lines("^Failed: usage: bms can")


@pytest.mark.parametrize(
    "trouble",
    [
        [(2, "fail", "can-short"), (4, "mend", "can-short")],
        [(2, "fail", "can-no-ack"), (4, "mend", "can-no-ack")],
        [(2, "call", lambda simulation: simulation.hardware.can.chip.reset())],
        [(2, "call", lambda simulation: setattr(simulation.app.store.can.node, "step", None))],
    ],
)
def test_trouble_is_told_once_and_overcome(trouble):
    run = CanRun(7, trouble, ERGOCUB)
    assert len(run.lines("WARNING: CAN failed")) == len(run.lines("CAN works again")) == 1
    assert len(run.sent(0x620, 5, 7)) == 2
    assert run.seen("output", 1) == {1} and run.seen("faults") == {""}


def test_an_impossible_bit_rate_is_told_and_can_be_corrected():
    settings = {"can-mode": "foxbms", "foxbms-bitrate": 333333}
    run = CanRun(4, [(2, "console", "bms set foxbms-bitrate 250000")], settings)
    assert len(run.lines("CAN failed .*cannot do 333333 bit/s")) == 1
    assert run.frames[0][0] > 2 and run.hardware.can.chip.bitrates() == (250000, 0)


@pytest.mark.parametrize("reset", ["watchdog", "power"])
def test_frames_from_before_a_reset_are_never_sent(reset):
    events = [(1, "fail", "can-no-ack"), (2, "reset", reset), (2.32, "mend", "can-no-ack")]
    run = CanRun(4, events, ERGOCUB)
    assert [can_id for at_s, can_id, _ in run.frames if at_s > 2][:3] == [0x628, 0x620, 0x628]
    assert not run.hardware.can.chip.misuse


@pytest.mark.parametrize("mode", FLOODS)
def test_a_flood_does_not_delay_the_peak_trip(mode):
    settings = {
        "can-mode": mode,
        "uavcan-node-static-id": 42,
        "dronecan-node-static-id": 42,
        "foxbms-timing-check": 0,
    }
    events = [(0, "can", ["120#0008", 100, 1]), (1, "can", ["120#0003", 100, 3.5])]
    run = CanRun(4, [*events, (3.5, "can", [FLOODS[mode], 0.05, 4]), (3.8012, "load_a", 250)], settings)
    assert run.store.can.received > 300 and run.store.can.overruns
    assert run.at(3.8)["output"] == 1 and run.first(3.8, output=0) <= 3.8112
    assert "peak-overcurrent" in run.at(4)["faults"]


@pytest.mark.parametrize("silent_s", [40, pytest.param(3600, marks=pytest.mark.soak)])
def test_without_acknowledgement_memory_is_flat_and_only_fresh_frames_follow(silent_s):
    held = []

    def weigh(_):
        gc.collect()
        ours = [
            tracemalloc.Filter(True, name) for name in ("*/bms/protocols/*", "*/uavcan.py", "*/mcp2515.py")
        ]
        held.append(sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces(ours).traces))

    events = [(0, "load_a", 0.2), (1, "fail", "can-no-ack"), (silent_s, "mend", "can-no-ack")]
    events += [(5, "call", lambda _: tracemalloc.start()), (10, "call", weigh), (silent_s, "call", weigh)]
    try:
        run = CanRun(silent_s + 2, events, {"uavcan-node-static-id": 42, "t-current": 250})
    finally:
        tracemalloc.stop()
    assert held[0] and held[1] - held[0] < 1500
    heartbeats = run.sent(0x107D552A, 2)
    assert heartbeats and all(at_s - int.from_bytes(data[:4], "little") < 2.1 for at_s, data in heartbeats)


@pytest.mark.usefixtures("micropython")
@pytest.mark.parametrize(
    "settings", [ERGOCUB, {"can-mode": "foxbms"}, {"uavcan-node-static-id": 42, "uavcan-fd-mode": 1}]
)
def test_both_runtimes_send_the_same_frames(settings):
    events = [
        {"at_s": 0, "can": "120#0008000000000000", "every_ms": 100},
        {"at_s": 1, "fail": "can-short"},
        {"at_s": 1.5, "mend": "can-short"},
    ]
    job = job_for({"duration_s": 4, "settings": settings, "event": events})
    logs = []
    for runtime in runtimes.RUNTIMES:
        records = []
        runtimes.run(job, runtime, [records.append])
        logs.append([record[2] for record in records if record[0] == "can"])
    assert len(logs[0]) > 5 and logs[0] == logs[1]
