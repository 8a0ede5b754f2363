"""Writes the journal and the learned values, at moments when the flash may stall the loop."""

import asyncio

from micropython import const

from bms.base import faults
from bms.base.errors import Refused
from bms.base.timers import Held
from bms.control import states
from bms.control.commands import Commands
from bms.records.journal import Journal
from bms.records.recorder import Recorder
from bms.records.settings_files import Storage, counters
from bms.shared import mailbox
from bms.shared.store import CHARGE_LINE_SHIFT, MAIN_LINE, Store
from firmware.task_restarter import FailureLog
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

_PERIOD_MS = const(200)
_ASLEEP_MS = const(2000)
_QUIET_MS = const(3000)
_FIRST_RETRY_MS = const(5000)
_LAST_RETRY_MS = const(3_600_000)
_BREAKING_MS = const(1000)  # by then both contactors of a line have been told to open
_WORTH_SAVING_PCT = const(2)  # with writes only at rest, this bounds the wear


class _Job:
    """One kind of file. After each failure it waits twice as long, while the other kinds go on."""

    def __init__(self, write: "Callable[[], None]") -> None:
        self.write = write
        self.retry_ms = 0  # 0 unless the last attempt failed
        self.wait_ms = 0


class Saver:
    def __init__(
        self,
        store: Store,
        storage: Storage,
        journal: Journal,
        commands: Commands,
        recorder: "Recorder | None" = None,
    ) -> None:
        self._recorder = recorder
        self._store = store
        self._failures = FailureLog(store)
        self._storage = storage
        self._journal = journal
        self._commands = commands
        self._learned_names = counters() + ["a-full"]
        self._saved = self._learned_values()
        self._saved_pct = store.gauge.soc_pct
        self._entries, self._settings = _Job(self._write_entries), _Job(self._write_settings)
        self._learned, self._trips = _Job(self._write_learned), _Job(self._write_trips)
        self._jobs = (self._entries, self._settings, self._learned, self._trips)

    async def run(self) -> None:
        store, pace, quiet, breaking = self._store, Pace(), Held(), Held()
        while True:
            await asyncio.sleep_ms(_ASLEEP_MS if store.machine.state == states.SLEEP else _PERIOD_MS)
            ms = pace.lap_ms()
            resting = store.output.on and abs(store.sample.current_ma) < store.limits.idle_ma
            idle = quiet.held(resting, ms, _QUIET_MS)
            for job in self._jobs:
                if job.wait_ms:
                    job.wait_ms = max(job.wait_ms - ms, 0)
            # If the first contactor is welded, a write would delay the second, which breaks the circuit.
            feedback = store.switch.feedback or 0
            closed = (feedback | feedback >> CHARGE_LINE_SHIFT) & MAIN_LINE  # plus and minus, of either line
            conducts = closed == MAIN_LINE and not store.output.on
            if not breaking.held(conducts, ms, _BREAKING_MS) and conducts:
                continue
            # Under load, a stalled loop would delay the peak trip. Only a fault, which has already
            # turned the output off, and a user's own `bms save` do not wait for rest.
            if store.output.in_flight or (
                store.output.on and not idle and not store.mailbox.holds(mailbox.SAVE)
            ):
                continue
            if store.mailbox.take(mailbox.SAVE):  # a new request does not wait for an earlier one's retry
                store.mailbox.post(mailbox.SAVE_AT_REST)
                self._settings.wait_ms = 0
            for job in self._jobs:
                if not job.wait_ms and (job.retry_ms or self._has_work(job)):
                    async with store.lock:
                        self._write()
                    break

    def _has_work(self, job: _Job) -> object:
        if job is self._entries:
            return self._store.unsaved_entries
        if job is self._settings:
            return self._store.mailbox.holds(mailbox.SAVE_AT_REST)
        if job is self._learned:
            return self._has_learned() and not self._lost()
        return self._recorder and self._recorder.held

    def _lost(self) -> int:
        """Whether the saved settings were unreadable. The defaults must then not pass for the user's."""
        return self._store.faults.latched & faults.CONFIGURATION

    def _learned_values(self) -> list:
        return [self._store[name] for name in self._learned_names]

    def _has_learned(self) -> bool:
        at = len(self._saved)
        while at:  # a `for` would put the call frame on the heap
            at -= 1
            if self._store.values[self._learned_names[at]] != self._saved[at]:
                return True
        pct = self._store.gauge.soc_pct
        if pct is None or self._saved_pct is None:
            # The first estimate needs no save: a restart reads it from the voltage again.
            self._saved_pct = self._saved_pct if pct is None else pct
            return False
        return abs(pct - self._saved_pct) >= _WORTH_SAVING_PCT

    def flush(self, settings_too: bool = False) -> bool:
        """Write all that waits, even what has just failed. False if something is left."""
        store = self._store
        if store.output.in_flight:
            return False
        if store.mailbox.holds(mailbox.SAVE) or (settings_too and not self._lost()):
            store.mailbox.post(mailbox.SAVE_AT_REST)
        for job in self._jobs:
            job.wait_ms = 0
        return self._write()

    def _write(self) -> bool:
        if self._store.output.in_flight:
            return False
        failure, failing = None, False
        for job in self._jobs:
            # The recorder's extremes are saved whenever another file is: they are not worth a stall alone.
            if not job.wait_ms and (job.retry_ms or job is self._trips or self._has_work(job)):
                try:
                    job.write()
                    job.retry_ms = 0
                except Exception as error:
                    job.wait_ms = job.retry_ms = min(2 * job.retry_ms or _FIRST_RETRY_MS, _LAST_RETRY_MS)
                    failure = failure or error
                    if not isinstance(error, (OSError, MemoryError, Refused)):
                        self._failures.tell("saving", error)
            failing = failing or job.retry_ms > 0
        if failure or not failing:
            self._store.report("disk", failure)
        return not failing

    def _write_entries(self) -> None:
        entries = self._store.unsaved_entries
        if entries:
            self._journal.append(entries)
            entries.clear()

    def _write_settings(self) -> None:
        if self._store.mailbox.holds(mailbox.SAVE_AT_REST):
            self._commands.write_settings()

    def _write_learned(self) -> None:
        if not self._lost():
            values = self._learned_values()
            self._storage.save_learned(self._store)
            self._saved, self._saved_pct = values, self._store.gauge.soc_pct

    def _write_trips(self) -> None:
        if self._recorder:
            self._recorder.save()
