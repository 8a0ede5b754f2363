import socket
from contextlib import closing
from types import SimpleNamespace

import pytest

from patience import PATIENCE_S
from ubms.base.errors import BadInput
from ubms.sim import realtime


def test_pacer_follows_the_wall_clock_and_does_not_rush_after_a_stall(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(realtime, "time", clock)
    pacer = realtime.Pacer([])
    pacer.sync(0)
    pacer.sync(2)
    assert clock.now == 102
    clock.now += 60
    pacer.sync(3)
    pacer.speed = 4
    pacer.sync(7)
    assert clock.now == 163


def test_client_that_never_reads_does_not_block_and_the_next_is_served():
    with closing(realtime.Link(0)) as link, socket.create_connection(("127.0.0.1", link.port)):
        for _ in range(400):
            link.write(b"x" * 50_000)
            link.exchange()
        with socket.create_connection(("127.0.0.1", link.port), timeout=PATIENCE_S) as second:
            link.exchange()
            link.write(b"fresh")
            link.exchange()
            assert second.recv(100) == b"fresh"


def test_port_in_use_is_refused():
    with closing(realtime.Link(0)) as link, pytest.raises(BadInput, match=f"port {link.port}"):
        realtime.Link(link.port)
