"""Types at a board's console and reads what it prints. It never sends Ctrl-C, which stops the firmware."""

import re
import time
from collections.abc import Callable

from ubms import ports
from ubms.client import SIGNS, plain
from ubms.errors import BadInput, JobFailed

PROMPT = "bms> "
_CLEAR_LINE = b"\x15"  # Ctrl-U
_WIPE = b"\r\x1b[K"  # the board takes its prompt back with this before it prints a line
_ESCAPE = re.compile(r"\x1b(\[[\d;?]*[A-Za-z]|[78])")
_READ_S = 0.02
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


class ConsoleLine:
    """Opening waits for the firmware's prompt, so that nothing is typed at any other. Raises JobFailed."""

    def __init__(self, name: str | None, timeout_s: float) -> None:
        self.name = name or ports.find_port()
        self._port = ports.open_port(self.name)
        self._port.timeout = _READ_S
        self._timeout_s = timeout_s
        self._unfinished = b""
        try:
            self.backlog = self._greet()  # what the board printed before it was asked anything
        except JobFailed:
            self.close()
            raise

    def close(self) -> None:
        self._port.close()

    def _lost(self, error: OSError) -> JobFailed:
        return JobFailed(f"{self.name}: the connection was lost ({error})")

    def send(self, line: str) -> None:
        try:
            self._port.write(_CLEAR_LINE + checked(line).encode() + b"\r")
        except OSError as error:
            raise self._lost(error) from None

    def lines(self) -> list[str]:
        """Those finished since the last call. The echo of a typed line begins with PROMPT."""
        try:
            data = self._unfinished + self._port.read(_LONGEST_BYTES)
        except OSError as error:
            raise self._lost(error) from None
        # `bms show top` ends its rows by putting the cursor back.
        *lines, rest = re.split(rb"\n|\x1b8", data.replace(b"\x1b7", _WIPE))
        self._unfinished = rest[-_LONGEST_BYTES:]
        return [_text(line.rpartition(_WIPE)[2]) for line in lines]

    def _at_prompt(self) -> bool:
        return self._unfinished.endswith(PROMPT.encode())

    def _silence(self, heard: list[str]) -> JobFailed:
        data = "\n".join(heard).encode() + self._unfinished
        silent = (
            f"no answer in {self._timeout_s:g} s; check that the board is awake, and that this is its port"
        )
        cause = next((meaning for sign, meaning in SIGNS.items() if sign in data), silent)
        return JobFailed(f"{self.name}: {cause}")

    def _greet(self) -> list[str]:
        self.send("")
        heard: list[str] = []
        until = time.monotonic() + self._timeout_s
        while PROMPT not in heard:
            if time.monotonic() > until:
                raise self._silence(heard)
            heard = heard[-1000:] + self.lines()
        return [line for line in heard if not line.startswith(PROMPT)]

    def ask(self, line: str, tell: Callable[[list[str]], None] | None = None) -> list[str]:
        """What the board prints between the echo of this line and its next prompt.

        A request such as `bms reset` is answered with nothing, and then what follows it is returned.
        Lines that come before the echo go to `tell`.
        """
        self.send(line)
        echo, heard, answer = (PROMPT + checked(line))[:_COMPARED], [], None
        until = time.monotonic() + self._timeout_s
        try:
            while answer is None or not self._at_prompt():
                if time.monotonic() > until:
                    raise self._silence(heard)
                for text in self.lines():
                    if answer is not None:
                        answer.append(text)
                        until = time.monotonic() + self._timeout_s
                    elif text.startswith(echo):
                        answer = []
                    else:
                        heard.append(text)
                        if tell:
                            tell([text])
            until = time.monotonic() + _AFTERMATH_S * (not answer)
            while time.monotonic() < until:
                answer += self.lines()
        except JobFailed:
            if answer is None or line.lower().split() not in (["reboot"], ["bms", "deepsleep"]):
                raise  # only these two may take the port away
        return answer or []
