"""Asks a running firmware through `bms data`. It never sends Ctrl-C, which would stop the firmware."""

import argparse
import base64
import json
import re
import secrets
import time
from binascii import crc32
from collections.abc import Callable
from typing import Any

from bms.console.data import MOST_STAGED_BYTES
from bms.records.sealing import unseal
from ubms.base.errors import JobFailed
from ubms.connection import ports

_CLEAR_LINE = b"\x15"  # Ctrl-U
_SEALED = re.compile(rb"@(\d [0-9a-f]{8} .*)")
_READ_S = 0.02
_ASK_AGAIN_S = 1.0  # longer than a sleeping board takes to look at its console
_MOST_ASKS = 20
_LONGEST_LINE_BYTES = 4096
_MOST_LINES = 5000
_PUT_BYTES = 66  # in base64, and with the command, they fit the shortest line that a console takes
_APPLY_ROUNDS = 3
# What else may be at the other end, by what it says.
SIGNS = {
    b">>> ": "MicroPython's prompt answers, so the firmware is stopped; reset the board",
    b"unknown command 'data'": "this firmware is too old for the PC tools; update it with `ubms flash`",
    b"nsh> ": "NXP's firmware answers; save the output of `bms get all` to a file, for `ubms config`",
}


def seconds(low: float, high: float) -> Callable[[str], float]:
    """An argparse type."""

    def parse(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:.0f} seconds, not {text!r}")

    return parse


def add_port_arguments(parser: argparse.ArgumentParser) -> None:
    about = "a serial device, or the 127.0.0.1:N that `ubms sim --console-port N` prints (default: find it)"
    parser.add_argument("--port", help=about)
    about = "how long the board may be silent (default: 3)"
    parser.add_argument("--timeout", type=seconds(0.1, 600), default=3.0, metavar="S", help=about)


class _Answer:
    """Gathers lines over several askings. The closing line tells whether they make one whole answer."""

    def __init__(self) -> None:
        self._lines: dict[int, str] = {}

    def take(self, number: int, text: str) -> None:
        if number < _MOST_LINES:
            self._lines[number] = text

    def whole(self, count: int, crc: str) -> dict[str, Any] | None:
        texts = [self._lines.get(number, "") for number in range(min(count, _MOST_LINES))]
        if not all(texts) or f"{crc32(''.join(texts).encode()):08x}" != crc:
            return None
        merged: dict[str, Any] = {}
        for text in texts:
            for key, value in json.loads(text).items():
                merged[key] = merged[key] + value if key in merged else value
        if "more_life" in merged:
            merged["life"].update(merged.pop("more_life"))
        return merged


class Connection:
    """An open port of a board, which is found if it is not named."""

    def __init__(self, name: str | None, timeout_s: float) -> None:
        self.name = name or ports.find_port()
        self._port = ports.open_port(self.name)
        self._port.timeout = _READ_S
        self._timeout_s = timeout_s
        self._unfinished = b""  # the start of a line whose end has not come yet

    def close(self) -> None:
        self._port.close()


class Client(Connection):
    """Methods raise JobFailed."""

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def ask(self, request: str) -> dict[str, Any]:
        """The answer's objects as one: the values of a key that comes again are joined."""
        try:
            answer = self._exchange(request)
        except OSError as error:
            raise JobFailed(f"{self.name}: the connection was lost ({error})") from None
        except (ValueError, TypeError, AttributeError):
            raise JobFailed(f"{self.name}: the answer is not understood; is the firmware newer?") from None
        if "refused" in answer:
            raise Declined(f"{self.name}: the board refuses: {plain(answer['refused'])}")
        return answer

    def _exchange(self, request: str) -> dict[str, Any]:
        tag, answer = secrets.token_hex(2), _Answer()
        heard_at, others = time.monotonic(), b""
        for _ in range(max(_MOST_ASKS, int(self._timeout_s / _ASK_AGAIN_S) + 1)):
            self._port.write(_CLEAR_LINE + f"bms data {tag} {request}\r".encode())
            asked_at, numbers, ended = time.monotonic(), set(), False
            while not ended and time.monotonic() - max(asked_at, heard_at) < _ASK_AGAIN_S:
                for line in self._lines():
                    sealed = _SEALED.search(line)
                    words = (sealed and unseal(sealed[1]) or "").split(" ", 2)
                    if words[0] != tag:
                        others = (others + line)[-_LONGEST_LINE_BYTES:]
                        continue
                    number, text = int(words[1]), words[2]
                    if number not in numbers:  # a line that comes for ever is no progress
                        numbers.add(min(number, _MOST_LINES))
                        heard_at = time.monotonic() if number < _MOST_LINES else heard_at
                    if not text.startswith("end "):
                        answer.take(number, text)
                    elif (whole := answer.whole(number, text[4:])) is not None:
                        return whole
                    else:
                        ended = True
                if time.monotonic() - heard_at > self._timeout_s:
                    raise JobFailed(f"{self.name}: {self._silence(others + self._unfinished)}")
        raise JobFailed(f"{self.name}: every answer had lines missing; is another program reading the port?")

    def _lines(self) -> list[bytes]:
        *lines, rest = re.split(rb"[\r\n]", self._unfinished + self._port.read(_LONGEST_LINE_BYTES))
        self._unfinished = rest[-_LONGEST_LINE_BYTES:]
        return lines

    def _silence(self, heard: bytes) -> str:
        for sign, meaning in SIGNS.items():
            if sign in heard:
                return meaning
        return f"no answer in {self._timeout_s:g} s; check that the board is awake, and that this is its port"

    def apply(self, wishes: dict[str, Any]) -> None:
        """Has the board set and save these as one set. Doing so twice is the same as once."""
        data = json.dumps(wishes, separators=(",", ":"), ensure_ascii=False).encode()
        if len(data) > MOST_STAGED_BYTES:
            raise Declined(f"the changes take {len(data)} bytes, and a board takes {MOST_STAGED_BYTES}")
        for _ in range(_APPLY_ROUNDS):
            for at in range(0, len(data), _PUT_BYTES):
                self.ask(f"put {at} {base64.b64encode(data[at : at + _PUT_BYTES]).decode()}")
            if self.ask(f"apply {crc32(data):08x}").get("applied"):
                return
        raise JobFailed(f"{self.name}: the changes were damaged on the way, {_APPLY_ROUNDS} times")


class Declined(JobFailed):
    """The request was understood, and nothing has changed."""


def plain(text: object) -> str:
    """Text from a board, with nothing left in it that a terminal would act on."""
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in str(text))
