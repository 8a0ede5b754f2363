"""Wires the parts of a board to the tasks, runs them, and stops the board when they end."""

import asyncio

from micropython import const

from bms.console.shell import Shell
from bms.control.commands import Commands
from bms.gauge.estimates import Estimates
from bms.records.journal import Journal
from bms.records.recorder import Recorder
from bms.records.settings_files import Storage
from bms.safety import backup_words
from bms.safety.output import OutputState
from bms.safety.protection import Protection
from bms.shared.store import Store
from firmware import accessories
from firmware.parts import complete
from firmware.power import Power
from firmware.task_restarter import TaskRestarter
from firmware.tasks.blinker import blinker
from firmware.tasks.console import Console
from firmware.tasks.main_loop import MainLoop
from firmware.tasks.meas import Meas
from firmware.tasks.other_calc import other_calc
from firmware.tasks.saver import Saver
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.safety.parts import Board

_ENDINGS = {
    "reboot": backup_words.REBOOT,
    "stop": backup_words.MAINTENANCE,
    "deepsleep": backup_words.DEEP_SLEEP,
}


class App:
    def __init__(self, board: "Board", crashes: "list[str] | None" = None) -> None:
        """crashes are the journal entries of a run that has just ended in an exception."""
        from firmware.restore import is_warm, restore  # here, so that it can be unloaded

        complete(board)
        self._board = board
        self.store = store = Store(
            asyncio.Lock(),
            board.ratings,
            board.notice,
            board.front_end,
            OutputState(),
            Protection(),
            board.build_id,
        )
        storage, journal, uptime = Storage(board.disk), Journal(board.disk), Pace()
        self._estimates = Estimates(store, restore(store, board, storage, crashes or []))
        self._commands = commands = Commands(store, storage)
        self._recorder = recorder = Recorder(store, board.disk)
        self._meas = Meas(store, board, uptime)
        self._power = Power(store, board)
        self._main_loop = MainLoop(store, board, is_warm(store), uptime, self._power, recorder)
        self._saver = Saver(store, storage, journal, commands, recorder)
        self._console = Console(store, board.console, Shell(store, commands, journal, recorder))

    def restorers(self) -> "tuple[Callable, ...]":
        """A function of each module that has filled the store, and may now be unloaded."""
        from bms.config.settings import restore as restore_settings
        from bms.records.learned import restore as restore_learned
        from firmware.restore import restore

        return restore_settings, restore_learned, restore

    def run(self) -> None:
        """Ends in the board's reset or deep_sleep."""
        board = self._board
        ending = asyncio.run(self._tasks())
        board.guard.rest()
        board.front_end.power_down()
        board.led.show(0)
        if self.store.can:
            self.store.can.leave()
        board.watchdog.feed()
        self._recorder.hold()
        self._saver.flush(settings_too=ending == "deepsleep")
        if ending == "stop":
            self.store.say("STOPPED mode")
        self._console.flush()
        if ending != "reboot":
            accessories.power_down(board)
        backup_words.keep_ending(board.backup, _ENDINGS[ending])
        self._power.stop(cut_supply=ending == "deepsleep")
        if ending == "deepsleep":
            board.deep_sleep()
        board.reset()

    async def _tasks(self) -> str:
        store, board = self.store, self._board
        restarter = TaskRestarter(store, board.output)
        restarter.start("meas", vital=True, task=self._meas.run)
        for name, task in board.front_end.tasks():
            restarter.start(name, vital=True, task=task)
        restarter.start(
            "other_calc", vital=False, task=lambda: other_calc(store, self._estimates, board.backup)
        )
        restarter.start("saver", vital=False, task=self._saver.run)
        restarter.start("blinker", vital=False, task=lambda: blinker(store, board.led))
        restarter.start("console", vital=False, task=self._console.run)
        if board.can:
            from firmware.tasks.uavcan import Uavcan

            restarter.start("uavcan", vital=False, task=Uavcan(store, self._commands, board).run)
        accessories.start(store, board, restarter)
        board.started()
        # This feed shortens the watchdog's time. The long time of the start would end after that of the
        # system basis chip, whose reset clears the backup words, and with them a flight.
        board.watchdog.feed()
        return str(await restarter.keep_alive("main_loop", vital=True, task=self._main_loop.run))
