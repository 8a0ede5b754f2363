"""The scenario event `can`, can.log, and the SLCAN port."""

import re
import socket
import subprocess
import sys
import time
from contextlib import closing

import can
import pytest

from patience import PATIENCE_S
from ubms.base.errors import BadInput
from ubms.sim import job_for, runtimes
from ubms.sim.slcan import CanPort


def job(**event):
    return job_for({"duration_s": 3, "settings": {"can-mode": "foxbms"}, "event": [{"at_s": 1} | event]})


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("120#00.08.ab", "120#0008AB"),
        (" 1abcdef0# ", "1ABCDEF0#"),
        ("120#r", "120#R"),
        ("120##1" + "00" * 12, "120##1" + "00" * 12),
    ],
)
def test_frames_are_read_as_cansend_reads_them(written, meant):
    assert job(can=written)["events"] == [[1, "can", meant]]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"can": "120"}, "can: must be 3 or 8 hex digits"),
        ({"can": "120#0"}, "can: must be 3 or 8 hex digits"),
        ({"can": 120}, "can: must be text"),
        ({"can": "800#"}, "at most 7FF"),
        ({"can": "20000000#"}, "at most 1FFFFFFF"),
        ({"can": "120#" + "00" * 9}, "no classic frame has 9 bytes"),
        ({"can": "120##0" + "00" * 9}, "no FD frame has 9 bytes"),
        ({"can": "120#", "every_ms": 0}, "every_ms: must be from 0.05"),
        ({"can": "120#", "every_ms": 1, "until_s": 0.5}, "until_s: must be from 1"),
        ({"can": "120#", "until_s": 2}, "every_ms goes with can"),
        ({"load_a": 1, "every_ms": 2}, "every_ms goes with can"),
    ],
)
def test_a_bad_can_event_is_refused_with_its_place(event, cause):
    with pytest.raises(BadInput, match="event 1: .*" + cause):
        job(**event)


@pytest.mark.parametrize(("repeat", "count"), [({}, 1), ({"every_ms": 100, "until_s": 2}, 10)])
def test_a_frame_repeats_until_just_before_until_s(repeat, count):
    work, records = job(can="120#0008", **repeat), []
    work["events"].append([2.5, "console", "bms can"])
    runtimes.run(work, "cpython", [records.append])
    assert any(record[0] == "console" and record[2].endswith(f" {count} received") for record in records)


@pytest.fixture
def port():
    with closing(CanPort(0)) as port:
        yield port


def talk(port, client, sent, answer_bytes):
    """Returns the answer, and the events that reached the simulation meanwhile."""
    client.sendall(sent)
    client.settimeout(0.002)
    answer, events, give_up = b"", [], time.monotonic() + PATIENCE_S
    while len(answer) < answer_bytes and time.monotonic() < give_up:
        events += port.poll()
        try:
            answer += client.recv(answer_bytes - len(answer))
        except TimeoutError:
            continue
    return answer, events


def connect(port):
    return socket.create_connection(("127.0.0.1", port.port))


def test_open_clients_hear_the_board_and_each_other_but_not_themselves(port):
    with connect(port) as first, connect(port) as second, connect(port) as closed:
        for client in (first, second):
            assert talk(port, client, b"C\rS8\r\rO\r", 4)[0] == b"\r" * 4
        assert talk(port, closed, b"O\rC\r", 2)[0] == b"\r\r"
        assert talk(port, first, b"T107D552A2d204\rF\r", 1) == (b"\r", [["can", "107D552A#D204"]])
        port.hear(["can", 1.0, "620#9E00"])
        assert talk(port, second, b"", 25)[0] == b"T107D552A2D204\rt62029E00\r"
        assert talk(port, first, b"", 10)[0] == b"t62029E00\r"
        assert talk(port, closed, b"t1200\r", 1) == (b"\a", [])


@pytest.mark.parametrize(
    "line", [b"t120", b"t1202AA", b"t8000", b"t1209" + b"00" * 12, b"\xff\0", b"T" * 9000]
)
def test_a_bad_line_is_refused_and_the_next_is_read(port, line):
    with connect(port) as client:
        assert talk(port, client, b"O\r" + line + b"\rt1201AA\r\nF\r", 3) == (b"\r\a\r", [["can", "120#AA"]])


def test_python_can_drives_the_running_simulator_and_reads_its_log(tmp_path):
    scenario = tmp_path / "run.toml"
    scenario.write_text('duration_s = 600\nsettings = { can-mode = "foxbms", foxbms-timing-check = 0 }\n')
    command = [sys.executable, "-m", "ubms", "sim", scenario, "--can-port", "0", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"can on (127\S+)", process.stdout.readline())[1]
            with can.Bus(f"socket://{address}", "slcan", bitrate=500000, sleep_after_open=0) as bus:
                assert bus.recv(PATIENCE_S)
                bus.send(
                    can.Message(arbitration_id=0x120, is_extended_id=False, data=[0, 8, 0, 0, 0, 0, 0, 0])
                )
                heard = (bus.recv(PATIENCE_S) for _ in range(100_000))
                assert any(frame.arbitration_id == 0x110 and frame.data[1] == 4 for frame in heard)
        finally:
            process.terminate()
    with can.CanutilsLogReader(tmp_path / "can.log") as log:
        assert {0x110, 0x111, 0x112} <= {frame.arbitration_id for frame in log}
