import errno
import os
import socket
from types import SimpleNamespace

import pytest

from ubms.base.errors import BadInput, JobFailed
from ubms.connection import ports

PICO = SimpleNamespace(device="/dev/ttyACM0", vid=0x2E8A, pid=0x0005)
TEENSY = SimpleNamespace(device="/dev/ttyACM1", vid=0xF055, pid=0x9802)
PROBE = SimpleNamespace(device="/dev/ttyACM2", vid=0x2E8A, pid=0x000C)
BUILT_IN = SimpleNamespace(device="/dev/ttyS0", vid=None, pid=None)


@pytest.fixture
def plugged(monkeypatch):
    listed = []
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    return listed


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


@pytest.mark.parametrize("board", [PICO, TEENSY])
def test_the_one_board_is_found_among_other_ports(plugged, board):
    plugged += [BUILT_IN, PROBE, board]
    assert ports.find_port() == board.device


def test_no_board_says_what_to_do_and_lists_other_usb_ports(plugged):
    plugged += [BUILT_IN, PROBE]
    with pytest.raises(JobFailed, match=r"no MicroPython board.*--port \(other USB ports: /dev/ttyACM2\)"):
        ports.find_port()


def test_several_boards_are_not_chosen_between(plugged):
    plugged += [TEENSY, PICO]
    with pytest.raises(JobFailed, match="/dev/ttyACM0, /dev/ttyACM1; choose one with --port"):
        ports.find_port()


def test_a_port_that_is_open_already_is_busy(terminal):
    with ports.open_port(terminal), pytest.raises(JobFailed, match="busy: close the program"):
        ports.open_port(terminal)


def test_missing_permission_names_the_group(terminal, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(JobFailed, match="no permission.*dialout"):
        patch.setattr(os, "open", refuse)
        ports.open_port(terminal)


def test_a_missing_port_says_to_plug_the_board_in(tmp_path):
    with pytest.raises(JobFailed, match="no such port: plug the board in"):
        ports.open_port(str(tmp_path / "ttyACM0"))


def test_a_socket_that_does_not_listen_is_one_line():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(JobFailed, match=r"cannot connect \(Connection refused\)"):
            ports.open_port(f"socket://127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize("name", ["socket://127.0.0.1", "socket://127.0.0.1:99999", "loop://"])
def test_a_malformed_address_is_bad_input(name):
    with pytest.raises(BadInput, match="socket://HOST:PORT"):
        ports.open_port(name)


@pytest.mark.parametrize("form", ["127.0.0.1:{}", "console on 127.0.0.1:{}", "socket://127.0.0.1:{}"])
def test_address_is_taken_as_the_simulator_prints_it(form):
    server = socket.create_server(("127.0.0.1", 0))
    with server, ports.open_port(form.format(server.getsockname()[1])) as port, server.accept()[0] as peer:
        port.write(b"x")
        assert peer.recv(1) == b"x"
