"""Starts the application, and ends safely when it cannot run. It imports little, since imports may fail."""

import asyncio
import gc

from micropython import const

from bms.safety import backup_words
from firmware.crash import describe
from firmware.parts import complete

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.safety.parts import Board
    from firmware.app import App

_MOST_RESTARTS = const(5)


def run(board: "Board", started: "Callable[[App], None] | None" = None) -> None:
    """Returns only in maintenance mode, with no watchdog armed. started is given each App."""
    complete(board)
    backup = board.backup
    if backup_words.ending(backup) == backup_words.MAINTENANCE:
        backup_words.keep_ending(backup, backup_words.REBOOT)
        board.console.write(b"\r\nubms: maintenance mode; a reset starts the firmware\r\n")
        return
    restarts = backup_words.count_start(backup)
    board.watchdog.start()
    board.guard.resume()
    if board.sbc:
        board.sbc.keep_alive()

    # The first failure latches `firmware`, so the output cannot come on again. The second stops it all.
    entries: list[str] = []
    cause = f"hung {restarts} times in a row" if restarts >= _MOST_RESTARTS else ""
    while True:
        if cause:
            entries.append("firmware: " + cause)
            board.output.off()
            if backup_words.keep_crash(backup):
                break
        app = None
        try:
            from firmware.app import App

            app = App(board, entries)
            entries = []
            if started:
                started(app)
            app.run()
        except Exception as error:
            entries = app.store.unsaved_entries if app else entries
            app = None
            asyncio.new_event_loop()
            gc.collect()
            cause = describe(error)
    _give_up(board, entries)


def _give_up(board: "Board", entries: "list[str]") -> None:
    settings = backup_words.flight(board.backup)
    try:
        if settings:
            from firmware.last_resort import wait_for_landing

            wait_for_landing(board, settings)
    except Exception:
        board.reset()  # the output stays on, and the next start tries again
    board.output.restore(board.backup)  # the guard may have ended the flight
    board.output.off()
    board.guard.rest()
    backup_words.keep_ending(board.backup, backup_words.MAINTENANCE)
    try:
        board.watchdog.feed()
        board.front_end.power_down()
        if board.sbc:
            board.sbc.stop()
        from bms.records.journal import Journal

        Journal(board.disk).append(entries + ["stopped: the firmware keeps failing"])
    except Exception:
        pass  # the output is off, and the chip stops bleeding by itself
    board.reset()
