"""Seeded property tests of the receivers, and the firmware on a flooded or silent bus."""

import gc
import random
import tracemalloc

import pytest

from bms.protocols import transfers
from known_answers import finish
from peers import BusRun, Cyphal, Dronecan, Lone


@pytest.fixture(params=[Cyphal, Dronecan])
def kind(request):
    return request.param


def shuffled_in_order(chance, streams):
    streams = [list(stream) for stream in streams]
    while streams := [stream for stream in streams if stream]:
        yield chance.choice(streams).pop(0)


@pytest.mark.parametrize(("seed", "mtu"), [(0xFFFF, 8), (0xFFFF, 64), (0xFB10, 8)])
def test_a_payload_of_any_length_comes_through(seed, mtu):
    chance = random.Random(mtu)
    for size in [*range(200), 515]:
        payload, receiver = chance.randbytes(size), transfers.Receiver()
        frames = finish(transfers.frames(payload, size % 32, seed, mtu))
        assert all(len(frame) == mtu for frame in frames[:-1])
        assert len(frames[-1]) in (*range(1, 9), 12, 16, 20, 24, 32, 48, 64)
        *early, taken = [receiver.take(1, frame, seed, False) for frame in frames]
        assert not any(early) and taken == payload.ljust(len(taken), b"\0")
        assert len(taken) - size < (16 if mtu > 8 else 1)


def test_requests_of_several_clients_may_interleave(kind):
    chance = random.Random(2)
    for _ in range(10):
        lone, clients = Lone(kind), [kind(source) for source in range(100, 105)]
        lone.hear(
            shuffled_in_order(chance, [it.write("model-name", "n" * at) for at, it in enumerate(clients)])
        )
        assert sorted(kind().answers(lone.run(200))) == ["n" * at for at in range(5)]
        assert lone.node.dropped == 0


def damaged(chance, frames, other):
    at = chance.randrange(len(frames))
    can_id, data = frames[at]
    how = chance.randrange(5)
    if how == 0:  # a bit of the payload, the CRC or the tail
        bits = int.from_bytes(data, "big") ^ 1 << chance.randrange(8 * len(data))
        middle = [(can_id, bits.to_bytes(len(data), "big"))]
    elif how == 1:
        middle = []
    elif how == 2:
        middle = [(can_id, data[chance.randint(1, len(data)) :])]
    elif how == 3:  # the same client begins another transfer, and finishes neither
        return frames[:-1] + other[:1] + frames[-1:]
    else:
        return frames[: max(at, 1)]
    return frames[:at] + middle + frames[at + 1 :]


def test_a_damaged_write_is_counted_and_never_obeyed(kind):
    chance, peer, lone = random.Random(3), kind(), Lone(kind)
    before = dict(lone.store.values)
    for _ in range(150):
        dropped = lone.node.dropped
        lone.hear(damaged(chance, peer.write("v-cell-ov", 4.1), peer.write("v-cell-ov", 4.0)))
        lone.run(2100)
        assert lone.store.values == before and lone.node.dropped > dropped
    assert peer.answers(lone.ask(peer.write("batt-id", 4))) == [4]


def test_a_repeated_frame_or_transfer_is_obeyed_once_but_a_new_client_is_served(kind):
    lone, request = Lone(kind), kind().write("batt-id", 4)
    assert kind().answers(lone.ask(request[:2] + request[1:])) == [4]
    assert kind().answers(lone.ask(request)) == []
    lone.run(2000)
    assert kind().answers(lone.ask(request)) == [4]


def test_an_endless_transfer_is_cut_off(kind):
    lone = Lone(kind)
    can_id = kind().read("n-cells")[0][0]
    seed = 0xFFFF if kind is Cyphal else 0xFB10
    lone.hear((can_id, bytes(data)) for data in finish(transfers.frames(bytes(5000), 0, seed, 8)))
    assert lone.node.dropped > 600 and not kind().responses(lone.run(100))


def noise(chance, lone, count):
    """Frames that pass the filters, with tails that often make sense."""
    for _ in range(count):
        wanted, mask, _ = chance.choice(lone.node.filters)
        can_id = chance.getrandbits(29) & ~mask | wanted
        if lone.node.node_id and isinstance(lone.node, Cyphal.module.Node):
            can_id = can_id & ~(511 << 14) | chance.choice((384, 385, 430)) << 14
        elif lone.node.node_id:
            can_id = can_id & ~(255 << 16) | chance.choice((1, 5, 11)) << 16
        data = chance.randbytes(chance.choice((0, 1, 3, 7, 7, 7, 7, 63)))
        lone.hear([(can_id, data + bytes([chance.getrandbits(3) << 5]) * bool(data))])
        lone.node.step(chance.randrange(3))
        lone.frames.clear()


@pytest.mark.parametrize("node_id", [42, 255])
def test_noise_changes_nothing_and_memory_stays_flat(kind, node_id):
    chance, lone = random.Random(4), Lone(kind, {kind.id_setting: node_id})
    before = dict(lone.store.values)
    noise(chance, lone, 1000)
    tracemalloc.start()
    noise(chance, lone, 3000)
    gc.collect()
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 12_000 and lone.node.dropped > 1500
    assert lone.store.values == before and lone.node.node_id == (42 if node_id == 42 else None)


def test_a_whole_request_of_any_content_raises_nothing(kind):
    chance, lone = random.Random(5), Lone(kind)
    can_id = kind().read("x")[0][0]
    names = ["v-cell-ov", "model-name", "model-id", "sensor-enable", "t-meas", "can-mode", "faults", ""]
    standard = ["uavcan.node.id", "uavcan.can.bitrate", "uavcan.pub.energy_source.id", "bms.t_meas<", "bms.="]
    for count in range(1500):
        name, junk = chance.choice(names), chance.randbytes(chance.choice((0, 1, 4, 8, 30)))
        if kind is Cyphal:
            name = chance.choice(["bms." + name, chance.choice(standard)])
            value = bytes((chance.randrange(16), chance.choice((0, 1, 1, 2, 200)))) + bytes(
                chance.randrange(2)
            )
            payload, seed = bytes([len(name)]) + name.encode() + value + junk, 0xFFFF
        else:
            payload, seed = bytes((count % 150, chance.randrange(6))) + junk + name.encode(), 0xFB10
        dropped = lone.node.dropped
        sent = lone.ask(
            (can_id, bytes(data)) for data in finish(transfers.frames(payload, count % 32, seed, 8))
        )
        assert len(kind().responses(sent)) + lone.node.dropped - dropped == 1, payload


def test_a_flood_of_requests_delays_neither_the_peak_trip_nor_the_reports(kind):
    peer = kind()
    requests = [peer.request(430, b"") if kind is Cyphal else peer.read("") for _ in range(3)]
    flood = [(3, "can", [f"{can_id:08X}#{data.hex()}", 0.5, 7]) for ((can_id, data),) in requests]
    run = BusRun(peer, 7, [*flood, (6.5031, "load_a", 250)])
    assert run.first(4, output=0) <= 6.5031 + 0.010
    assert len([it for it in peer.messages(run.frames, 4097 if kind is Cyphal else 1092) if it.at_s > 3]) == 4
    assert run.store.can.node.dropped > 1000 and len(peer.responses(run.frames)) > 50


@pytest.mark.parametrize("silent_s", [20, pytest.param(3600, marks=pytest.mark.soak)])
def test_after_nobody_acknowledged_only_fresh_transfers_go_out(kind, silent_s):
    peer, back_s = kind(), 3.5 + silent_s
    events = [(3, "load_a", 1), (3.5, "fail", "can-no-ack"), (back_s, "mend", "can-no-ack")]
    run = BusRun(peer, back_s + 3, events)
    later = [frame for frame in run.frames if frame[0] > 4]
    beats = peer.messages(later, 7509 if kind is Cyphal else 341)
    uptimes = [
        int.from_bytes(it.payload[:4], "little") if kind is Cyphal else it.payload.uptime_sec for it in beats
    ]
    assert 3 <= len(beats) <= 4 and min(uptimes) >= back_s - 2
    assert len(list(peer.transfers(later))) <= 14


def grants(kind, request, node_id):
    """What an allocator that has heard these requests answers."""
    if kind is Cyphal:
        payload, can_id, seed = request[-1][:6] + bytes((1, node_id, 0)), 0x187FE664, 0xFFFF
    else:
        echo = b"".join(data[1:-1] for data in request)
        payload, can_id, seed = bytes([2 * node_id * (len(echo) == 16)]) + echo, 0x1E000164, 0xF258
    return [(can_id, bytes(data)) for data in finish(transfers.frames(payload, len(request), seed, 8))]


def allocate(kind, lone, node_id, listener):
    heard = []
    while len(heard) < (1 if kind is Cyphal else 3):
        if sent := lone.run(1):
            heard.append(sent[0][2])
            for hearer in (lone, listener):
                hearer.hear(grants(kind, heard, node_id))
                hearer.node.step(0)


def test_an_allocator_that_comes_late_is_used_and_only_by_the_pack_that_it_means(kind):
    first, second = (Lone(kind, {kind.id_setting: 255}, bytes([0, 0, 0, last])) for last in (1, 2))
    times = [[at_s for at_s, _, _ in lone.run(600_000)] for lone in (first, second)]
    assert 600 < len(times[0]) < 1400 and len(set(times[0]) & set(times[1])) < 20
    allocate(kind, first, 125, second)
    assert {can_id & 127 for _, can_id, _ in first.run(1000)} == {125}
    second.run(3000)
    assert second.node.node_id is None


def test_a_first_request_that_finds_no_memory_is_dropped_and_the_next_is_served(kind, monkeypatch):
    def no_memory(name):
        raise MemoryError

    lone, peer = Lone(kind), kind()
    lone.run(1000)
    with monkeypatch.context() as patch:
        patch.setattr("bms.base.heap_reserve.load", no_memory)
        assert peer.answers(lone.ask(peer.read("n-cells"))) == [] and lone.node.dropped == 1
    assert peer.answers(lone.ask(peer.read("n-cells"))) == [lone.store["n-cells"]]
