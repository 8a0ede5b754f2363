"""Gets a board from whatever it is doing to mpremote's raw REPL, and from there back to the firmware."""

import ast
import errno
import io
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Any

from mpremote.transport import TransportError, TransportExecError  # type: ignore[import-untyped]
from mpremote.transport_serial import SerialTransport  # type: ignore[import-untyped]

from ubms.base.errors import JobFailed
from ubms.connection import ports

STOP_S = 20.0  # to stop, restart and appear on USB again
START_S = 15.0
_ASK_AGAIN_S = 0.5
_SILENCE_S = 10
_SCRIPT_S = 120  # a hundred renames, each of which may erase a sector
_CHUNK_BYTES = 2048  # each is a round trip, and up to four times as much source on the board's heap
_IN_FLIGHT = b"Ctrl-C is ignored in flight"
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
_CONSOLE_PROMPT = b"bms> "
_PYTHON_PROMPT = b">>> "


class Lost(Exception):
    """The board went away, or failed, in the middle of a command."""


class Link:
    def __init__(self, port: str | None) -> None:
        self._named = port
        self.port = port or ports.find_port()
        self.stopped_firmware = False
        self._transport: Any = None

    @property
    def connected(self) -> bool:
        return self._transport is not None

    def _ask(self, question: bytes, answers: tuple[bytes, ...], within_s: float, away: bool) -> bytes:
        """All that was heard until one of the answers, across restarts. `away` is that one is under way."""
        heard, deadline = b"", time.monotonic() + within_s
        while time.monotonic() < deadline:
            try:
                if away and not self._named:
                    self.port = ports.find_port()  # it may come back under another name
                with ports.open_port(self.port) as serial:
                    ask_at = 0.0
                    while (now := time.monotonic()) < deadline:
                        if now >= ask_at:
                            serial.write(question)
                            ask_at = now + _ASK_AGAIN_S
                        heard = heard[-4000:] + serial.read(max(1, serial.in_waiting))
                        if any(answer in heard for answer in answers):
                            return heard
            except JobFailed:
                if not away:
                    raise
            except OSError:
                away = True
            time.sleep(0.05)
        return heard

    def connect(self, away: bool = False) -> None:
        # Ctrl-C and Ctrl-A. mpremote's carriage return would run a half-typed command in flight.
        heard = self._ask(b"\x03\x01", (_IN_FLIGHT, _RAW_PROMPT), STOP_S, away)
        if _IN_FLIGHT in heard:
            raise JobFailed(
                f"{self.port}: the pack is in flight, and nothing was changed: land, then flash again"
            )
        if _RAW_PROMPT not in heard:
            raise JobFailed(
                f"{self.port}: MicroPython does not answer: check the port, reset the board and try again"
            )
        self.stopped_firmware |= b"STOPPED mode" in heard or b"ubms: maintenance mode" in heard
        self._transport = self._guarded(SerialTransport, self.port, timeout=_SILENCE_S)
        self._transport.serial.write_timeout = _SILENCE_S
        self._guarded(self._transport.enter_raw_repl)

    @staticmethod
    def _guarded(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            with redirect_stdout(io.StringIO()):  # mpremote prints what it did not expect
                return call(*arguments, **options)
        except TransportExecError as error:
            raise Lost(f"the board raised {error.error_output.strip().splitlines()[-1]}") from None
        except (TransportError, OSError) as error:
            full = isinstance(error, OSError) and error.errno == errno.ENOSPC
            raise Lost("the board's disk is full" if full else f"the board was lost ({error})") from None

    def run(self, script: str) -> list[Any]:
        """Runs it on the board, and gives the value of each line that it prints."""

        def execute() -> list[Any]:
            output, error = self._transport.exec_raw(script, timeout=_SCRIPT_S)
            if error:
                raise TransportExecError(output, error.decode(errors="replace"))
            try:
                return [ast.literal_eval(line) for line in output.decode().splitlines()]
            except (ValueError, SyntaxError):
                raise TransportError("its answer is garbled") from None

        values: list[Any] = self._guarded(execute)
        return values

    def copy(self, path: str, data: bytes) -> None:
        self._guarded(self._transport.fs_writefile, path, data, chunk_size=_CHUNK_BYTES)

    def restart(self) -> None:
        # The pause lets the acknowledgement leave before USB goes down.
        self._guarded(
            self._transport.exec_raw_no_follow, "import machine, time\ntime.sleep_ms(100)\nmachine.reset()"
        )
        with suppress(OSError):
            self._transport.serial.timeout = 1
            self._transport.serial.read(1)  # ends when the port goes away
        self.close()

    def firmware_answers(self) -> bool:
        """After a restart. Raises JobFailed if the board ends at Python's prompt instead."""
        heard = self._ask(b"\r", (_CONSOLE_PROMPT, _PYTHON_PROMPT), START_S, away=True)
        if _PYTHON_PROMPT in heard:
            raise JobFailed(
                f"{self.port}: installed, but the firmware did not start: "
                f"run `mpremote connect {self.port} repl` and press Ctrl-D to see why"
            )
        return _CONSOLE_PROMPT in heard

    def close(self) -> None:
        if self._transport:
            with suppress(OSError):
                self._transport.serial.close()
            self._transport = None
