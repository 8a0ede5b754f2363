"""Holds a run to the wall clock, and connects it to the world through ports."""

import math
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

from ubms.base.errors import BadInput
from ubms.sim.runtimes import Record

Tell = Callable[[str, str], None]  # the kind of a line, and the line

SYNC_MS = 20
_MOST_LAG_S = 0.5  # beyond this, lost time is given up rather than made up in a rush
_BACKLOG_BYTES = 65536
_BYTES_PER_SYNC = 230  # 115200 baud


class Port(Protocol):
    """Neither method may block."""

    def hear(self, record: Record) -> None: ...

    def poll(self) -> list[list[Any]]:
        """The [key, value] events to apply now."""


@runtime_checkable
class Clock(Protocol):
    """A port that sets the pace in place of the wall clock."""

    def wait(self, seconds: float, tell: Tell) -> bool:
        """Until its time has come to this. False if it has no time at present."""


class Pacer:
    def __init__(self, ports: Sequence[Port], tell: Tell = lambda _, line: print(line)) -> None:
        self.speed = 1.0  # simulated seconds in a real one; may be infinite
        self._ports, self._tell = ports, tell
        self._clocks = [port for port in ports if isinstance(port, Clock)]
        self._simulated_s = 0.0
        self._due = -math.inf

    def sync(self, seconds: float) -> list[list[Any]]:
        self._due += (seconds - self._simulated_s) / self.speed
        self._simulated_s = seconds
        is_paced = any(clock.wait(seconds, self._tell) for clock in self._clocks)
        now = time.monotonic()
        if is_paced:
            self._due = now
        elif self._due > now:
            time.sleep(self._due - now)
        elif now - self._due > _MOST_LAG_S:
            self._due = now
        return [event for port in self._ports for event in port.poll()]


def listen(port: int) -> socket.socket:
    try:
        server = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise BadInput(f"cannot listen on port {port}: {error.strerror}") from None
    server.setblocking(False)
    return server


class Link:
    """A serial line on loopback TCP: what nobody reads is lost. The newest client takes it over."""

    def __init__(self, port: int) -> None:
        self._server = listen(port)
        self.port: int = self._server.getsockname()[1]
        self._client: socket.socket | None = None
        self._backlog = bytearray()

    def write(self, data: bytes) -> None:
        if self._client and len(self._backlog) + len(data) <= _BACKLOG_BYTES:
            self._backlog += data

    def exchange(self) -> bytes:
        """Sends what the client will take, and returns what it has sent."""
        received = self._receive()
        if not received:  # a client's last words are read before the next is let in
            self._accept()
        if self._client and self._backlog:
            try:
                del self._backlog[: self._client.send(self._backlog)]
            except BlockingIOError:
                pass
            except OSError:
                self._backlog.clear()
        return received

    def _receive(self) -> bytes:
        # The end of its input is no reason to hang up: `echo ... | nc` still waits for the answer.
        try:
            return self._client.recv(_BYTES_PER_SYNC) if self._client else b""
        except OSError:
            return b""

    def _accept(self) -> None:
        try:
            client, _ = self._server.accept()
        except OSError:
            return
        self._hang_up()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._backlog.clear()

    def close(self) -> None:
        self._hang_up()
        self._server.close()


class ConsolePort:
    def __init__(self, link: Link) -> None:
        self._link = link

    def hear(self, record: Record) -> None:
        if record[0] == "raw":
            self._link.write(bytes.fromhex(record[1]))

    def poll(self) -> list[list[Any]]:
        typed = self._link.exchange()
        return [["keys", typed.hex()]] if typed else []
