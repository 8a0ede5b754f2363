"""Steps the state machine, passes its wish to the output, and feeds the watchdog."""

import asyncio

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.control import states
from bms.control.button import Button
from bms.safety import output
from bms.shared import data_quality, mailbox
from bms.shared.store import Store
from firmware.power import Power
from firmware.task_restarter import FailureLog
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.records.recorder import Recorder
    from bms.safety.parts import Board

_PERIOD_MS = const(100)
_URGENT_MS = const(20)  # while an emergency stop is fitted, or a fault is being confirmed
_ASLEEP_MS = const(500)
_EMERGENCY_MS = const(15)  # two looks
_STALLED_MS = const(550)  # longer than the meas task dozes
_WHITE_MS = const(1000)
_HEALTHY_S = const(2)  # long enough for protection to have acted


class MainLoop:
    def __init__(
        self,
        store: Store,
        board: "Board",
        warm: bool,
        uptime: Pace,
        power: "Power | None" = None,
        recorder: "Recorder | None" = None,
    ) -> None:
        self._recorder = recorder
        self._store = store
        self._failures = FailureLog(store)
        self._board = board
        self._power = power or Power(store, board)
        self._machine = states.Machine(store, board.front_end.bleed_ohm)
        self._button = Button(board.button.active())
        self._emergency = Held()
        self._stalled = Held()
        self._pace = Pace()
        self._uptime = uptime
        self._undecided_ms = self._decided_scan = 0
        self._machine.enter(states.INIT if warm else states.SELF_TEST)

    async def run(self) -> str:
        """Returns "reboot", "stop" or "deepsleep", with the output off."""
        store, board = self._store, self._board
        period_ms = 0
        while store.machine.state != states.DEEP_SLEEP:
            if store.crash:
                raise store.crash
            if store.mailbox.take(mailbox.STOP) and not store.output.in_flight:
                board.output.follow(store, output.OFF, 0)
                return "stop"
            if store.mailbox.holds(mailbox.REBOOT) and not store.output.in_flight:
                self._machine.enter(states.SELF_TEST)
                board.output.follow(store, output.OFF, 0)
                return "reboot"
            ms = self._pace.lap_ms()
            # Count one period at most: a flash write that delayed this step has delayed the meas task too.
            progress = store.mailbox.take(mailbox.FEED_WATCHDOG)
            self._watch_meas(progress, min(ms, period_ms))
            self._step(ms)
            if progress:
                self._power.feed()
                if store.uptime.s >= _HEALTHY_S:
                    store.loop.restarts = 0
            period_ms = self._period_ms()
            await asyncio.sleep_ms(period_ms)
        white_ms = _WHITE_MS
        while white_ms > 0 or board.button.active():  # a press that is still held would wake the board again
            self._power.feed()
            await asyncio.sleep_ms(_PERIOD_MS)
            white_ms = max(white_ms - _PERIOD_MS, 0)
            board.output.follow(store, output.OFF, _PERIOD_MS)
        return "deepsleep"

    def _record(self, ms: int) -> None:
        try:
            if self._recorder:
                self._recorder.step(ms)
        except Exception as error:  # an accessory must not stop protection
            self._failures.tell("recorder", error)

    def _period_ms(self) -> int:
        store = self._store
        if store.loop.emergency or (store.protection.present & ~store.faults.latched):
            return _URGENT_MS
        settled = store.output.on and not (store.switch.closing or store.switch.causes)
        if store.machine.state == states.SLEEP and settled and not self._board.button.active():
            return _ASLEEP_MS
        if store["emergency-button-enable"]:
            return 2 * _URGENT_MS
        return min(self._board.switch.period_ms or _PERIOD_MS, store.limits.scan_period_ms)

    def _watch_meas(self, progress: bool, ms: int) -> None:
        """The watchdog would take seconds, and its reset leaves the output on."""
        store = self._store
        if self._stalled.held(not progress, ms, max(store.limits.hold_ms, _STALLED_MS)):
            store.loop.stalled_at = store.scan.count
            store.trip(faults.FRONT_END, "measuring has stopped")
        elif store.scan.count != store.loop.stalled_at:
            store.loop.stalled_at = -1

    def _latch_hardware_trips(self) -> None:
        for bit in range(len(faults.NAMES)):
            if self._store.loop.tripped >> bit & 1:
                self._store.trip(1 << bit, "the hardware detector turned the output off")

    def _step(self, ms: int) -> None:
        store, board = self._store, self._board
        self._uptime.add_to(store.uptime)
        board.output.take_cut(store)
        store.loop.emergency = bool(store["emergency-button-enable"] and board.emergency.value())
        if self._emergency.held(store.loop.emergency, ms, _EMERGENCY_MS):
            store.trip(faults.EMERGENCY_STOP, "the loop is open")
        store.loop.tripped = board.switch.tripped()
        if store.loop.tripped:
            self._latch_hardware_trips()
        loaded = store.sample.mean_ma <= -store.limits.idle_ma
        event = self._button.step(board.button.active(), board.button.take(), loaded, ms)
        # After a change of settings, a reset waits for the scan that shows what they did.
        waits = store.data == data_quality.OUTDATED and store.mailbox.holds(mailbox.RESET)
        if not (event or waits):
            event = store.mailbox.command
            store.mailbox.take(event)
        self._undecided_ms += ms
        if event or not self._is_cruising():
            self._decide(event)

    def _is_cruising(self) -> bool:
        """Under power and with no fault, only a scan can bring news. Waiting for it spares 2 % of a Pico."""
        store = self._store
        if store.scan.count != self._decided_scan or store.limits is not store.scan.limits:
            return False
        steady = store.output.in_flight and -store.mean.value > store.limits.motor_ma
        is_timed = self._board.switch.period_ms or store.obeys_requests()
        return steady and not (store.faults.latched or is_timed)

    def _decide(self, event: str) -> None:
        store, ms = self._store, self._undecided_ms
        self._undecided_ms, self._decided_scan = 0, store.scan.count
        self._board.output.judge_flight(store, ms)
        self._board.output.follow(store, self._machine.advance(ms, event), ms)
        self._record(ms)
