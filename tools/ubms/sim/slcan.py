"""The simulated CAN bus as SLCAN on loopback TCP. Every client hears the board and the other clients.

O and C open and close the channel, and frames pass only while it is open. t sends a frame, r a remote frame,
and d or b an FD frame; upper case means a 29-bit ID. Set-up commands such as S0 to S8 get an answer and have
no effect. Anything else gets the BEL character, which means an error.
"""

import re
import socket
from dataclasses import dataclass, field
from typing import Any

from boards.sim import can_bus
from ubms.sim.realtime import listen
from ubms.sim.runtimes import Record

_MOST_CLIENTS = 32
_BACKLOG_BYTES = 65536
_BYTES_PER_SYNC = 4096  # about what 1 Mbit/s carries; a faster client is held back by TCP
_LONGEST_LINE = 138
_OK, _REFUSED = b"\r", b"\a"
_COMMAND = re.compile(rb"|[OCLF]|S[0-9]|Y[0-9]|Z[01]|s[0-9A-Fa-f]{4,6}|[Mm][0-9A-Fa-f]{8}")
_FRAME = re.compile(r"(?:[trdb]([0-7][0-9A-F]{2})|[TRDB]([01][0-9A-F]{7}))([0-9A-F])((?:[0-9A-F]{2})*)")
_ANSWERS = {b"V": b"V0101\r", b"N": b"Nubms\r"}


def decode(line: bytes) -> tuple[int, bool, bytes, int] | None:
    text = line.decode("latin-1")
    if not (match := _FRAME.fullmatch(text[:1] + text[1:].upper())):
        return None
    kind = {"t": can_bus.CLASSIC, "r": can_bus.REMOTE}.get(text[0].lower(), can_bus.FD)
    code, data = int(match[3], 16), bytes.fromhex(match[4])
    if (code > 8 and kind != can_bus.FD) or len(data) != (kind != can_bus.REMOTE) * can_bus.LENGTHS[code]:
        return None
    return int(match[1] or match[2], 16), bool(match[2]), data, kind


def encode(frame: tuple[int, bool, bytes, int]) -> bytes:
    can_id, extended, data, kind = frame
    letter = "tbr"[kind]
    head = f"{letter.upper()}{can_id:08X}" if extended else f"{letter}{can_id:03X}"
    return f"{head}{can_bus.LENGTHS.index(len(data)):X}{data.hex().upper()}\r".encode()


@dataclass(eq=False)
class _Client:
    socket: socket.socket
    open: bool = False
    unfinished: bytes = b""
    backlog: bytearray = field(default_factory=bytearray)

    def write(self, line: bytes) -> None:
        """What a client does not read is lost, in whole lines."""
        if len(self.backlog) + len(line) <= _BACKLOG_BYTES:
            self.backlog += line


class CanPort:
    def __init__(self, port: int) -> None:
        self._server = listen(port)
        self.port: int = self._server.getsockname()[1]
        self._clients: list[_Client] = []

    def hear(self, record: Record) -> None:
        if record[0] == "can":
            self._relay(can_bus.parse(record[2]), None)

    def poll(self) -> list[list[Any]]:
        self._accept()
        events = [event for client in list(self._clients) for event in self._read(client)]
        for client in self._clients:
            try:
                del client.backlog[: client.socket.send(client.backlog) if client.backlog else 0]
            except BlockingIOError:
                pass
            except OSError:  # the next read finds that it has gone
                client.backlog.clear()
        return events

    def close(self) -> None:
        for client in self._clients:
            client.socket.close()
        self._server.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._server.accept()
        except OSError:
            return
        if len(self._clients) == _MOST_CLIENTS:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients.append(_Client(connection))

    def _read(self, client: _Client) -> list[list[Any]]:
        try:
            received = client.socket.recv(_BYTES_PER_SYNC)
        except BlockingIOError:
            return []
        except OSError:
            received = b""
        if not received:
            client.socket.close()
            self._clients.remove(client)
            return []
        *lines, rest = re.split(rb"\r\n?|\n", client.unfinished + received)
        client.unfinished = rest[: _LONGEST_LINE + 1]
        events = []
        for line in lines:
            if _COMMAND.fullmatch(line):
                client.open = line in (b"O", b"L") or (client.open and line != b"C")
                client.write(_OK)
            elif client.open and (frame := decode(line)):
                self._relay(frame, client)
                events.append(["can", can_bus.show(frame)])
            else:
                client.write(_ANSWERS.get(line, _REFUSED))
        return events

    def _relay(self, frame: tuple[int, bool, bytes, int], sender: _Client | None) -> None:
        line = encode(frame)
        for client in self._clients:
            if client.open and client is not sender:
                client.write(line)
