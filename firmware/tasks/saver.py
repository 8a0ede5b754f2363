"""Writes the journal and the learned values, at moments when the flash may stall the loop."""

import asyncio

from micropython import const

from bms import faults, states
from bms.commands import Commands
from bms.errors import Refused
from bms.journal import Journal
from bms.recorder import Recorder
from bms.storage import Storage
from bms.store import Store
from bms.timers import Held
from firmware.pace import Pace

_PERIOD_MS = const(200)
_ASLEEP_MS = const(2000)
_QUIET_MS = const(3000)
_RETRY_MS = const(5000)
_WORTH_SAVING_PCT = const(2)  # with writes only at rest, this bounds the wear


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
        self._storage = storage
        self._journal = journal
        self._commands = commands
        self._saved = self._counters()
        self._saved_pct = store.soc_pct

    async def run(self) -> None:
        store, pace, quiet = self._store, Pace(), Held()
        while True:
            await asyncio.sleep_ms(_ASLEEP_MS if store.state == states.SLEEP else _PERIOD_MS)
            resting = store.output_on and abs(store.sample.current_ma) < store.limits.idle_ma
            idle = quiet.held(resting, pace.lap_ms(), _QUIET_MS)
            # Under load, a stalled loop would delay the peak trip. Only a fault, which has already
            # turned the output off, and a user's own `bms save` do not wait for rest.
            if store.in_flight or (store.output_on and not idle and not store.save_wanted):
                continue
            wanted = store.save_wanted or store.save_at_rest or (self._recorder and self._recorder.held)
            if wanted or store.unsaved_entries or self._has_learned():
                async with store.lock:
                    written = self.flush()
                if not written:
                    await asyncio.sleep_ms(_RETRY_MS)

    def _counters(self) -> tuple:
        store = self._store
        return store["a-full"], store["n-charges"], store["n-charges-full"]

    def _has_learned(self) -> bool:
        pct = self._store.soc_pct
        if self._saved_pct is None:
            self._saved_pct = pct  # read from the cells at this start, as it can be at the next
        moved = (
            pct is not None
            and self._saved_pct is not None
            and abs(pct - self._saved_pct) >= _WORTH_SAVING_PCT
        )
        return moved or self._counters() != self._saved

    def flush(self, settings_too: bool = False) -> bool:
        store = self._store
        if store.in_flight:
            return False
        lost = store.faults.latched & faults.CONFIGURATION  # the defaults must not pass for the user's
        try:
            if store.unsaved_entries:
                self._journal.append(store.unsaved_entries)
                store.unsaved_entries = []
            if store.save_wanted or store.save_at_rest or (settings_too and not lost):
                self._commands.save()
            if self._has_learned() and not lost:
                self._storage.save_learned(store)
                self._saved, self._saved_pct = self._counters(), store.soc_pct
            if self._recorder:  # its extremes are not worth a stall of their own, so they ride along
                self._recorder.save()
        except (OSError, Refused) as error:
            store.report("disk", error)
            return False
        store.report("disk", None)
        return True
