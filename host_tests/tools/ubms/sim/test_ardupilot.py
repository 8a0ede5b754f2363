"""`ubms sim --ardupilot`, against a peer on 127.0.0.1. Nothing here sends to a multicast group."""

import socket
from contextlib import closing

import pytest
from pytest import approx

from autopilots import ARMING_STATUS, ArduPilot
from peers import Dronecan
from sitl_peer import SitlPeer, can_datagram, state_datagram
from ubms.cli import main
from ubms.sim import ardupilot
from ubms.sim.realtime import Pacer
from ubms.sim.trial import load_rehearsal

EXTENDED = 1 << 31


@pytest.fixture
def peer(monkeypatch):
    with closing(SitlPeer(monkeypatch)) as made:
        yield made


@pytest.fixture
def sitl(peer, monkeypatch):
    monkeypatch.setattr(ardupilot, "_PATIENCE_S", 0.05)
    with closing(ardupilot.Sitl()) as made:
        yield made


def test_the_pack_sends_on_loopback_only_and_with_no_hops_to_live(sitl):
    assert sitl.sender.getsockname()[0] == "127.0.0.1"
    assert sitl.sender.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL) == 0
    assert sitl.sender.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, 4) == bytes([127, 0, 0, 1])


def test_only_sound_frames_of_others_reach_the_board(peer, sitl):
    good = can_datagram(EXTENDED | 0x1801550A, b"\1\2")
    for datagram in (
        *(good[:size] for size in range(len(good))),
        b"\x35" + good[1:],
        good[:-1] + b"\3",
        can_datagram(EXTENDED | 1, bytes(9)),
        can_datagram(EXTENDED | 1, bytes(13), flags=1),
        can_datagram(EXTENDED | 1 << 29, b""),
        can_datagram(0x800, b""),
        good,
        can_datagram(0x120, bytes(12), flags=1),
    ):
        peer.send_can(datagram)
    sitl.sender.sendto(good, ardupilot.CAN_IN)  # a member of a group hears itself
    assert [value for key, value in sitl.poll() if key == "can"] == ["1801550A#0102", "120##1" + "00" * 12]


@pytest.mark.parametrize("later", [False, True])
def test_the_state_is_read_in_either_layout(later):
    assert ardupilot.read_vehicle(state_datagram(12.5, 12, 30, later)) == (12.5, 360)


@pytest.mark.parametrize("datagram", [b"", bytes(700), b"\xff" * 700, state_datagram(1, 12, float("nan"))])
def test_a_state_that_makes_no_sense_is_not_drawn_as_a_load(peer, sitl, datagram):
    said = []
    peer.send_state(datagram)
    assert not sitl.wait(0, lambda _, line: said.append(line)) and "unknown layout" in said[0]


def test_the_pack_keeps_step_through_a_stop_and_a_restart_of_sitl(peer, sitl):
    said = []

    def follows(seconds, *sitl_times_s):
        for time_s in sitl_times_s:
            peer.send_state(state_datagram(time_s, 12, 30))
        return sitl.wait(seconds, lambda _, line: said.append(line.split(".")[0].split(",")[0].split(";")[0]))

    assert not follows(0)
    assert follows(1, 500) and follows(2, 500.5, 501)
    assert not follows(3, 501.9)  # it stops just short
    assert sitl.poll() == [["load_a", 1.5]]  # the avionics alone
    assert follows(9, 502) and follows(10, 0.1) and follows(11, 1.1) and follows(12, 9)
    joined = "The pack follows SITL's clock and draws its load"
    assert said == ["Waiting for SITL", joined, "SITL has stopped", joined, "The pack has fallen behind SITL"]


@pytest.mark.parametrize(("option", "amps"), [(["--ardupilot"], 20), (["--ardupilot-pack", "2/2"], 10)])
def test_a_rehearsal_draws_the_vehicles_load_and_a_fault_calls_it_home(
    peer, monkeypatch, tmp_path, option, amps
):
    """The peer takes a step whenever the pack waits for it, so 8 s pass at once."""
    frames, sync = [], Pacer.sync

    def step(pacer, seconds):
        peer.send_state(
            state_datagram(100 + 1.001 * seconds, 12, 25.6 * (seconds > 3))
        )  # 307 W, and 9 of avionics
        if seconds > 2 and not round(seconds * 1000) % 500:
            peer.send_can(can_datagram(EXTENDED | ARMING_STATUS, b"\xff\xc0"))
        frames.extend((seconds, *frame) for frame in peer.heard())
        return sync(pacer, seconds)

    monkeypatch.setattr(Pacer, "sync", step)
    monkeypatch.setattr("ubms.sim.realtime.time.sleep", lambda _: pytest.fail("it waited for the wall clock"))
    scenario = tmp_path / "fault.toml"
    scenario.write_text(
        """duration_s = 8
        pack = { cells = 4, soc_pct = 80 }
        settings = { vehicle = "multirotor", n-cells = 4, sensor-enable = 1, dronecan-node-static-id = 42 }
        event = [{ at_s = 6, temp_c = 60 }]
        expect = [{ from_s = 2.8, to_s = 8, in_flight = 1 }]"""
    )
    assert main(["sim", str(scenario), *option]) == 0
    pilot = ArduPilot({"vehicle": "multirotor", "n-cells": 4}).hear(frames, 8)
    assert list(pilot.noticed) == ["return"] and 6 < pilot.noticed["return"] < 8
    assert Dronecan().messages(frames, 1092)[-1].payload.current == approx(amps, rel=0.03)


def test_without_a_scenario_the_pack_is_full_and_left_alone(tmp_path):
    (tmp_path / "pack.toml").write_text("n-cells = 6\na-factory = 9.0\nvehicle = 'multirotor'\n")
    for settings, cells, ah in ((None, 4, 5), (tmp_path / "pack.toml", 6, 9)):
        job = load_rehearsal(settings, None, {})[0].job
        assert (job["pack"]["capacity_ah"], job["pack"]["soc_pct"]) == ([ah] * cells, [100] * cells)
        assert not job["events"]


@pytest.mark.parametrize("text", ["3/2", "0/2", "2", "1/10", "a/b"])
def test_a_pack_that_is_not_one_of_n_is_refused(peer, capsys, text):
    assert main(["sim", "--ardupilot-pack", text]) == 2
    assert "such as 1/2" in capsys.readouterr().err


def test_a_port_that_is_taken_is_named_as_the_cause(peer, monkeypatch, capsys):
    monkeypatch.setattr(ardupilot, "STATE_IN", peer.socket.getsockname())
    assert main(["sim", "--ardupilot"]) == 2
    assert "cannot open SITL's UDP ports: Address already in use" in capsys.readouterr().err
