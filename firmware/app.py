"""Wires the parts of a board to the tasks, and keeps the tasks alive."""

import asyncio

from micropython import const

from bms import VERSION, faults, retained
from bms.commands import Commands
from bms.errors import Refused
from bms.estimates import Estimates
from bms.journal import Journal
from bms.recorder import Recorder
from bms.shell import Shell
from bms.storage import Storage
from bms.store import RED, YELLOW, Store
from firmware import accessories
from firmware.crash import describe
from firmware.pace import Pace
from firmware.parts import complete
from firmware.power import Power
from firmware.tasks.blinker import blinker
from firmware.tasks.console import Console
from firmware.tasks.main_loop import MainLoop
from firmware.tasks.meas import Meas
from firmware.tasks.other_calc import other_calc
from firmware.tasks.saver import Saver

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_VITAL_RESTART_MS = const(5)
_ACCESSORY_RESTART_MS = const(1000)
_RECOVERED_MS = const(600)
_HOPELESS_MS = const(1000)
_ENDINGS = {"reboot": retained.REBOOT, "stop": retained.MAINTENANCE, "deepsleep": retained.DEEP_SLEEP}


class App:
    def __init__(self, board: "Any", crashes: "list[str] | None" = None) -> None:
        """crashes are journal entries of a run that has just ended in an exception."""
        complete(board)
        self._board = board
        self._told: set[str] = set()
        self.store = store = Store(asyncio.Lock(), board.ratings)
        store.front_end, store.notice = board.front_end, board.notice
        store.say(f"ubms {VERSION} {board.notice}".rstrip())
        storage, journal = Storage(board.disk), Journal(board.disk)
        try:
            store.apply(storage.changes(store) or {})
        except Refused as refusal:
            store.trip(faults.CONFIGURATION, f"{refusal}; set them and use bms save")
        remembered = storage.load_learned(store)

        unreadable = store.faults.latched
        retained.restore(board.backup, store)
        store.output = board.output
        if board.guard.cut_ma:  # during this start, so its cause is still known
            store.faults.clear(faults.PEAK_OVERCURRENT)
            board.output.take_cut(store)
            unreadable |= faults.PEAK_OVERCURRENT
        store.mean.unseen_ms = 1000 * store.output_on
        warm = store.output_on or bool(store.resume)
        for entry in crashes or ():
            store.record(entry, RED)
        if store.faults.latched != unreadable:  # in flight, their causes had not reached the disk
            store.record("still latched: " + " ".join(faults.names(store.faults.latched)), YELLOW)
        if store.restarts and not crashes:
            store.record(store.stamped("restarted by the watchdog"), YELLOW)
        if not warm:
            store.tested("LEDs", board.led.works())
        retained.keep_charge(board.backup, store.soc_pct)
        if not store["sensor-enable"]:
            store.say("WARNING: no pack temperature protection while sensor-enable is 0", YELLOW)

        commands, uptime = Commands(store, storage), Pace()
        self._estimates = Estimates(store, remembered)
        self._recorder = recorder = Recorder(store, board.disk)
        meas = Meas
        if board.front_end.is_chain:
            from firmware.tasks.chain_meas import ChainMeas

            meas = ChainMeas
        self._meas = meas(store, board, uptime)
        self._power = Power(store, board)
        self._main_loop = MainLoop(store, board, warm, uptime, self._power, recorder)
        self._saver = Saver(store, storage, journal, commands, recorder)
        self._commands = commands
        self._console = Console(store, board.console, Shell(store, commands, journal, recorder))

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
        retained.keep_ending(board.backup, _ENDINGS[ending])
        self._power.stop(cut_supply=ending == "deepsleep")
        if ending == "deepsleep":
            board.deep_sleep()
        board.reset()

    async def _tasks(self) -> str:
        store, board = self.store, self._board
        board.started()
        asyncio.create_task(self._keep_alive("meas", True, self._meas.run))
        for name, task in board.front_end.tasks():
            asyncio.create_task(self._keep_alive(name, True, task))
        others: list[tuple] = [
            ("other_calc", other_calc, store, self._estimates, board.backup),
            ("saver", self._saver.run),
            ("blinker", blinker, store, board.led),
            ("console", self._console.run),
        ]
        if board.can:
            from firmware.tasks.uavcan import Uavcan

            others.append(("uavcan", Uavcan(store, self._commands, board).run))
        for accessory in others + accessories.tasks(store, board):
            asyncio.create_task(self._keep_alive(accessory[0], False, *accessory[1:]))
        # From now on the watchdog's time is the short one. That of the start would end after the SBC's,
        # whose reset clears the backup words, and with them a flight.
        board.watchdog.feed()
        return str(await self._keep_alive("main_loop", True, self._main_loop.run))

    async def _keep_alive(self, name: str, vital: bool, task: "Any", *arguments: "Any") -> "Any":
        """Start the task again whenever it raises. If protection depends on it, that is a fault."""
        store, since_error, failing_ms = self.store, Pace(), 0
        while True:
            try:
                return await task(*arguments)
            except Exception as error:
                if vital:
                    # In flight, a task that keeps failing would miss the landing, or let the watchdog
                    # drop the contactors. The supervisor has a loop that needs no task.
                    gap_ms = since_error.lap_ms()
                    failing_ms = failing_ms + gap_ms if gap_ms < _RECOVERED_MS else 0
                    if store.in_flight and failing_ms >= _HOPELESS_MS:
                        store.crash = error
                    if store.crash and name == "main_loop":
                        raise
                    self._board.output.off()
                    store.measuring = False  # a pass that ends like this is no progress
                    if not store.faults.latched & faults.FIRMWARE:
                        try:
                            store.trip(faults.FIRMWARE, f"{name} raised {describe(error)}")
                        finally:  # even with no memory for the words, or the output would go on again
                            store.faults.latched |= faults.FIRMWARE
                    retained.keep(self._board.backup, store)
                elif name not in self._told:
                    try:
                        entry = f"WARNING: {name} task failed ({describe(error)}); will try again"
                        store.record(store.stamped(entry), YELLOW)
                        self._told.add(name)
                    except MemoryError:
                        pass  # or the task would never start again
            await asyncio.sleep_ms(_VITAL_RESTART_MS if vital else _ACCESSORY_RESTART_MS)
