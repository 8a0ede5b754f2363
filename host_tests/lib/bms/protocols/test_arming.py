"""An autopilot's "armed" holds a flight: DroneCAN's ArmingStatus, and Cyphal's readiness."""

import dronecan
import pytest
from dronecan.transport import Transfer

from autopilots import armed
from peers import BusRun, Cyphal, Dronecan, Lone

READINESS = 20
SETTINGS = {"vehicle": "multirotor", "uavcan-rd-sub-id": READINESS}
GLIDE = [(2, "load_a", 20), (3, "load_a", 0.5), (4, "temp_c", 60)]
HOT = SETTINGS | {"sensor-enable": 1}


@pytest.fixture(params=[Cyphal, Dronecan])
def peer(request):
    return request.param()


def frame(peer, is_armed, source=10):
    if isinstance(peer, Cyphal):  # reg.udral.service.common.Readiness: 3 is engaged, and 2 standby
        return 4 << 26 | 3 << 21 | READINESS << 8 | source, bytes((2 + is_armed, 0xE0))
    kind = dronecan.uavcan.equipment.safety.ArmingStatus
    status = kind(status=kind().STATUS_FULLY_ARMED if is_armed else kind().STATUS_DISARMED)
    (only,) = Transfer(payload=status, source_node_id=source).to_frames()
    return only.message_id, bytes(only.bytes)


def says(peer, is_armed, from_s, to_s, source=10):
    can_id, data = frame(peer, is_armed, source)
    return (from_s, "can", [f"{can_id:08X}#{data.hex()}", 500, to_s])


@pytest.mark.parametrize(("after", "late_s"), [("disarmed", 0), ("silent", 2)])
def test_a_glide_keeps_its_power_through_a_fault_until_the_arming_ends_or_goes_stale(peer, after, late_s):
    disarming = [says(peer, False, 15, 30)] if after == "disarmed" else []
    run = BusRun(peer, 29, [says(peer, True, 1.5, 15), *disarming, *GLIDE], HOT, tampered=True)
    landed_s = run.first(5, in_flight=0)
    assert 24.4 + late_s <= landed_s <= 25.7 + late_s  # a landing takes 10 s
    assert run.seen("output", 2, landed_s) == {1} and run.at(29)["output"] == 0


def test_disarmed_does_not_end_a_flight_that_the_current_shows(peer):
    events = [says(peer, True, 1.5, 2.5), says(peer, False, 3, 15), (2, "load_a", 20), (4, "temp_c", 60)]
    run = BusRun(peer, 15, events, HOT, tampered=True)
    assert run.seen("in_flight", 3) == run.seen("output", 3) == {1}


def test_s_in_flight_follows_the_flight():
    looks = [(at_s, "console", "bms get s-in-flight") for at_s in (1.5, 3.5, 15.5)]
    run = BusRun(Dronecan(), 16, GLIDE[:2] + looks, SETTINGS)
    assert [line[-1] for line in run.lines("s-in-flight = ")] == ["0", "1", "0"]


def test_arming_does_not_take_the_protection_from_a_charge():
    events = [(1.5, "charger", [2, 16.8]), armed(3, 7), (5, "temp_c", 60)]
    run = BusRun(Dronecan(), 7, events, HOT)
    assert run.seen("in_flight") == {0} and run.at(6.1)["output"] == 0


def test_only_the_autopilot_that_armed_can_disarm(peer):
    lone = Lone(peer, SETTINGS)
    lone.hear([frame(peer, True), frame(peer, False, 11)])
    assert lone.store.arming.until_s
    lone.hear([frame(peer, False)])
    assert not lone.store.arming.until_s


def test_a_malformed_frame_arms_nothing(peer):
    lone = Lone(peer, SETTINGS)
    can_id, data = frame(peer, True)
    anonymous = can_id | 1 << 24 if isinstance(peer, Cyphal) else can_id & ~127
    lone.hear([(can_id, b""), (can_id, data[1:]), (can_id, data[:1] + b"\x80"), (anonymous, data)])
    assert not lone.store.arming.until_s and lone.node.dropped == 4


def test_cyphal_listens_to_no_readiness_by_default():
    lone = Lone(Cyphal())
    lone.hear([frame(Cyphal(), True)])
    assert not lone.store.arming.until_s
