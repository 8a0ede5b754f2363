from types import SimpleNamespace

import pytest

from ubms.cli import main
from ubms.commands import monitor
from ubms.connection import client, console_line, ports
from wire import Wire


@pytest.fixture
def connect(monkeypatch):
    """Starts a board, lets it run for 4 s, and puts it behind every port. The tools share its clock."""
    wires = []

    def start(*arguments, **options):
        if wires:
            wires.pop().stop()
        wire = Wire(*arguments, **options)
        wires.append(wire)
        clock = SimpleNamespace(
            monotonic=lambda: wire.seconds, sleep=lambda seconds: wire.run_until(wire.seconds + seconds)
        )
        monkeypatch.setattr(ports, "find_port", lambda: "board")
        monkeypatch.setattr(ports, "open_port", lambda name: wire)
        monkeypatch.setattr(client, "time", clock)
        monkeypatch.setattr(console_line, "time", clock)
        monkeypatch.setattr(monitor, "time", clock)
        wire.run_until(4)
        return wire

    yield start
    for wire in wires:
        wire.stop()
        assert b"\x03" not in wire.sent


@pytest.fixture
def ubms(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
