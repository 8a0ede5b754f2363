"""Types at a board's console and reads what it prints. It never sends Ctrl-C, which stops the firmware."""

import re
import time
from collections import deque
from collections.abc import Callable

from ubms.base.errors import BadInput, JobFailed
from ubms.connection.client import SIGNS, Connection, plain

PROMPT = "bms> "
_CLEAR_LINE = b"\x15"  # Ctrl-U
_WIPE = b"\r\x1b[K"  # the board takes its prompt back with this before it prints a line
_ESCAPE = re.compile(r"\x1b(\[[\d;?]*[A-Za-z]|[78])")
_TOP_ROW = re.compile(rb"\x1b7([^\n]*?)\x1b8")  # `bms show top` saves the cursor, draws, and puts it back
_LONGEST_BYTES = 4096
_COMPARED = 60  # characters of the echo; the board cuts a long line short
_AFTERMATH_S = 0.5


def checked(line: str) -> str:
    """A control character could stop the firmware, or hide a second command."""
    line = line.replace("\t", " ").replace("\N{NO-BREAK SPACE}", " ").strip()
    if not line.isprintable():
        raise BadInput("a command is one line with no control characters")
    if len(line.encode()) > _LONGEST_BYTES:
        raise BadInput(f"a command takes at most {_LONGEST_BYTES} bytes")
    return line


def _text(data: bytes) -> str:
    return plain(_ESCAPE.sub("", data.decode(errors="replace")).strip("\r").expandtabs())


class ConsoleLine(Connection):
    """Opening waits for the firmware's prompt, so that nothing is typed at any other. Raises JobFailed."""

    def __init__(self, name: str | None, timeout_s: float) -> None:
        super().__init__(name, timeout_s)
        self._heard: deque[str | None] = deque()  # lines, and None where a prompt was taken back
        self._top_rows: deque[str] = deque(maxlen=300)
        self.backlog: list[str] = []  # what the board printed before it was asked anything
        try:
            self.send("")
            self._await_echo(PROMPT, self.backlog.extend)
        except JobFailed:
            self.close()
            raise

    def _lost(self, error: OSError) -> JobFailed:
        return JobFailed(f"{self.name}: the connection was lost ({error})")

    def send(self, line: str) -> None:
        try:
            self._port.write(_CLEAR_LINE + checked(line).encode() + b"\r")
        except OSError as error:
            raise self._lost(error) from None

    def _read(self) -> None:
        try:
            data = self._unfinished + self._port.read(_LONGEST_BYTES)
        except OSError as error:
            raise self._lost(error) from None
        self._top_rows.extend(map(_text, _TOP_ROW.findall(data)))
        *lines, rest = _TOP_ROW.sub(b"", data).split(b"\n")
        self._unfinished = rest[-_LONGEST_BYTES:]
        for line in lines:
            wiped, _, shown = line.rpartition(_WIPE)
            self._heard += [None] * (PROMPT.encode() in wiped) + [_text(shown)]

    def lines(self) -> list[str]:
        """Those finished since the last call. The echo of a typed line begins with PROMPT."""
        self._read()
        lines = [*self._top_rows, *(line for line in self._heard if line is not None)]
        self._top_rows.clear()
        self._heard.clear()
        return lines

    def _next(self, before: list[str]) -> str | None:
        """The next line, or None for a prompt. `before` helps to explain a silence."""
        until = time.monotonic() + self._timeout_s
        while not self._heard:
            if PROMPT.encode() in self._unfinished:
                return None
            if time.monotonic() > until:
                raise self._silence(before)
            self._read()
        return self._heard.popleft()

    def _silence(self, heard: list[str]) -> JobFailed:
        data = "\n".join(heard).encode() + self._unfinished
        silent = (
            f"no answer in {self._timeout_s:g} s; check that the board is awake, and that this is its port"
        )
        cause = next((meaning for sign, meaning in SIGNS.items() if sign in data), silent)
        return JobFailed(f"{self.name}: {cause}")

    def _await_echo(self, echo: str, tell: Callable[[list[str]], None] | None) -> None:
        before: list[str] = []
        until = time.monotonic() + self._timeout_s
        while time.monotonic() < until:
            if not self._heard:
                self._read()
            elif (text := self._heard.popleft()) is not None:
                if text[:_COMPARED] == echo:
                    return
                before.append(text)
                if tell:
                    tell([text])
        raise self._silence(before)

    def ask(self, line: str, tell: Callable[[list[str]], None] | None = None) -> list[str]:
        """What the board prints between the echo of this line and its next prompt.

        A request such as `bms reset` is answered with nothing, and then what follows it is returned.
        Lines that come before the echo go to `tell`.
        """
        self.send(line)
        self._await_echo((PROMPT + checked(line))[:_COMPARED], tell)
        answer: list[str] = []
        try:
            while (text := self._next(answer)) is not None:
                answer.append(text)
            until = time.monotonic() + _AFTERMATH_S * (not answer)
            while time.monotonic() < until:
                answer += self.lines()
        except JobFailed:
            if line.lower().split() not in (["reboot"], ["bms", "deepsleep"]):
                raise  # only these two may take the port away
        return answer
