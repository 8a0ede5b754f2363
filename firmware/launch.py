"""Runs the firmware on a real board."""

import sys

import micropython
from micropython import const

from bms.safety import backup_words

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.parts import Board
    from firmware.app import App

_CTRL_C = const(3)


def _board_class(name: str) -> "type":
    return __import__("boards." + name, None, None, ("Board",)).Board


class _Unloader:
    """The code that restores a store takes 7 KB of heap. Only a change of settings needs some of it again."""

    def __init__(self) -> None:
        self._resident = list(sys.modules)  # the board may use any of these

    def unload(self, app: "App") -> None:
        """Only after the first App is made. By a later one, the console may be using the rules."""
        resident, self._resident = self._resident, []
        if not resident:
            return
        for function in app.restorers():
            names = function.__globals__
            if names["__name__"] not in resident:  # a linked file has another name than its source
                del sys.modules[names["__name__"]]
                # Empty the module, or a stale pointer on the stack could keep it in memory.
                names.clear()


def run(board: "Board") -> None:
    """Returns only in maintenance mode."""
    try:
        from firmware import supervisor

        if backup_words.ending(board.backup) == backup_words.DEEP_SLEEP:
            micropython.kbd_intr(_CTRL_C)  # everything is off, so mpremote may take over
            board.hibernate()
            micropython.kbd_intr(-1)
            backup_words.forget(board.backup)
        supervisor.run(board, _Unloader().unload)
    finally:
        micropython.kbd_intr(_CTRL_C)


def launch(board_name: str, demo: bool = False) -> None:
    """Starts from the source files, with no check of them. Returns only in maintenance mode."""
    micropython.kbd_intr(-1)  # the console reads Ctrl-C as a byte, and knows whether this is a flight
    try:
        run(_board_class(board_name)(demo))
    finally:
        micropython.kbd_intr(_CTRL_C)


def hold_safe(board_name: str) -> None:
    """For a firmware that may not start: turns the output off, unless that would end a flight."""
    from bms.safety.guard import cut_unless_flying

    kind = _board_class(board_name)
    board: Board = object.__new__(kind)
    try:
        kind.__init__(board, False)  # type: ignore[misc]
    except Exception:
        pass  # a part that is fitted after the switch may be what is damaged
    cut_unless_flying(board.switch, board.backup)
