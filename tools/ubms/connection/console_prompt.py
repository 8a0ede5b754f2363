"""The prompt of `ubms console`. A thread owns the port, so that messages appear while the user types."""

import queue
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.patch_stdout import patch_stdout

from bms.config import parameters
from bms.console import live_readings
from ubms.base.errors import BadInput, JobFailed
from ubms.connection.console_line import PROMPT, ConsoleLine, checked

_RECONNECT_S = 0.5
_COLOURS = {"Failed": 31, "WARNING": 33, "succeeded": 32}


class Words(Completer):
    """The commands are those that the board lists in `bms help`."""

    def __init__(self, help_lines: list[str]) -> None:
        rows = (re.match(r"bms (\w+) (.*)", line) for line in help_lines)
        self._commands = {row[1]: row[2] for row in rows if row}

    def _choices(self, before: list[str]) -> dict[str, str]:
        """Each word that may come next, with its meaning."""
        match before:
            case []:
                return dict.fromkeys(("bms", "reboot", "quit"), "")
            case ["bms"]:
                return dict.fromkeys(self._commands, "")
            case ["bms", "get" | "help" as command]:
                more = ("state", "all") if command == "get" else ("parameters", "show-meas")
                return {p.name: p.help for p in parameters.TABLE} | dict.fromkeys(more, "")
            case ["bms", "set", *pairs] if len(pairs) % 2:
                return dict.fromkeys(parameters.CHOICES.get(pairs[-1], ()), "")
            case ["bms", "set", *_]:
                return {p.name: p.help for p in parameters.TABLE if p.flags & parameters.WRITABLE}
            case ["bms", "show"]:
                return dict.fromkeys((*live_readings.ITEMS, "all"), "")
            case ["bms", "calibrate"]:
                return dict.fromkeys(("zero", "current", "v-out", "reset"), "")
        return {}

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        *before, begun = re.split(r"\s+", document.text_before_cursor.lstrip().lower())
        for word, meaning in self._choices(before).items():
            if word.startswith(begun.replace("_", "-")):
                yield Completion(word, -len(begun), display_meta=meaning)


def _history() -> History:
    try:
        path = Path.home() / ".ubms_history"
        path.touch()
    except (OSError, RuntimeError):  # no home, or one that cannot be written
        return InMemoryHistory()
    return FileHistory(path)


def _show(lines: list[str]) -> None:
    for line in lines:
        if not line.startswith(PROMPT):  # what was typed is on the screen already
            colour = next((code for word, code in _COLOURS.items() if line.startswith(word)), 0)
            print(f"\x1b[{colour}m{line}\x1b[0m" if colour else line)


def _serve(
    first: ConsoleLine, port: str | None, timeout_s: float, typed: "queue.Queue[str]", done: threading.Event
) -> None:
    """Waits for a board that restarts or is unplugged. What is typed meanwhile is not sent later."""
    board: ConsoleLine | None = first
    while not done.is_set() or board and not typed.empty():
        try:
            if not board:
                board = ConsoleLine(port, timeout_s)
                _show([*board.backlog, f"connected to {board.name}"])
            elif typed.empty():
                _show(board.lines())
                continue
            else:
                _show(board.ask(typed.get(), _show))
                continue
        except JobFailed as failure:
            if board:
                board.close()
                print(f"{failure}; waiting for the board")
            board = None
            done.wait(_RECONNECT_S)
        while not typed.empty():
            print(f"not sent, since there was no board: {typed.get()}")
    if board:
        board.close()


def run(port: str | None, timeout_s: float) -> None:
    board = ConsoleLine(port, timeout_s)
    _show(board.backlog)
    session: PromptSession[str] = PromptSession(
        PROMPT, history=_history(), completer=Words(board.ask("bms help")), complete_while_typing=False
    )
    print(f"Connected to {board.name}. Tab completes, `bms help` lists the commands, and Ctrl-D leaves.")
    typed: queue.Queue[str] = queue.Queue()
    done = threading.Event()
    with patch_stdout(raw=True), ThreadPoolExecutor(1) as pool, suppress(EOFError):
        server = pool.submit(_serve, board, port, timeout_s, typed, done)
        try:
            while not server.done():
                try:
                    # A paste may hold several lines.
                    lines = [checked(line) for line in session.prompt().splitlines()]
                except KeyboardInterrupt:  # Ctrl-C only clears the line
                    continue
                except BadInput as error:
                    print(error)
                    continue
                if lines in (["quit"], ["exit"]):
                    break
                for line in filter(None, lines):
                    typed.put(line)
        finally:
            done.set()
    server.result()
