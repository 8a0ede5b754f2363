"""Follows the state requests of `can-mode foxbms`. It can only withhold the output."""

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.shared import mailbox
from bms.shared.store import Store

IDLE = "idle"
STANDBY = "standby"
NORMAL = "normal"
CHARGE = "charge"
ERROR = "error"

_DEAF_MS = const(2000)  # after entering STANDBY
_INTERLOCK_OPENS_MS = const(2000)
_ERROR_MS = const(4000)
_UNWATCHED_MS = const(1500)
_SOF_MS = const(500)
_AT_REST_MA = const(200)
_SOF_MA_PER_A = const(1017)  # foxBMS puts its safety limit at 122/120 of the current that it offers


class Requests:
    def __init__(self, store: Store, already_on: bool) -> None:
        self._store = store
        self._state = IDLE if not already_on else CHARGE if store.lines.line == "charge" else NORMAL
        if not already_on:
            store.lines.line = "main"
        self._ms = 0
        self._unwatched = Held()
        self._beyond = Held()
        self.wants_reset = False

    def step(self, ms: int) -> bool:
        """Whether the output may be on."""
        store = self._store
        self._watch(ms)
        self._ms = min(self._ms + ms, _ERROR_MS)
        state = self._next()
        if state != self._state:
            self._state, self._ms = state, 0
            store.say("request state: " + state)
        leaving = state == ERROR and self._ms >= _ERROR_MS and store.heard.request == STANDBY
        self.wants_reset = leaving and store.lines.interlock_driven  # once the loop has been tried
        erring = state == ERROR and self._ms >= _INTERLOCK_OPENS_MS and not leaving
        store.lines.interlock_driven = store.output.in_flight or not (state == IDLE or erring)
        on = state in (NORMAL, CHARGE)
        if on:
            store.lines.line = "charge" if state == CHARGE else "main"
        if on and (store.switch.closing or not store.output.on):
            state = "charge-precharge" if state == CHARGE else "precharge"
        store.lines.phase = state
        return on

    def end(self, keeps_line: bool) -> None:
        """can-mode is no longer foxbms."""
        lines = self._store.lines
        lines.line, lines.interlock_driven, lines.causes = lines.line if keeps_line else "main", True, 0

    def _next(self) -> str:
        store, state = self._store, self._state
        request = store.heard.request
        if store.faults.latched:
            return ERROR
        if state == ERROR:
            return STANDBY if self.wants_reset and not store.switch.causes else ERROR
        if request == STANDBY and not store.output.in_flight:
            return STANDBY
        closing = request == NORMAL or (request == CHARGE and store["foxbms-charge-line"])
        return request if closing and state == STANDBY and self._ms >= _DEAF_MS else state

    def _watch(self, ms: int) -> None:
        store = self._store
        deaf = self._unwatched.held(not store.mailbox.take(mailbox.TRUST_CAN), ms, _UNWATCHED_MS)
        store.lines.causes = faults.REQUEST_TIMEOUT if deaf or store.heard.timeout else 0
        if store.lines.causes:
            store.trip(faults.REQUEST_TIMEOUT, "CAN does not work" if deaf else "no request every 100 ms")
        if not store["foxbms-sof-check"]:
            return
        ma = store.sample.mean_ma
        limit_ma = max(int(store["i-charge-avail" if ma > 0 else "i-out-avail"] * _SOF_MA_PER_A), _AT_REST_MA)
        if self._beyond.held(abs(ma) >= limit_ma, ms, _SOF_MS):
            fault = faults.CHARGE_OVERCURRENT if ma > 0 else faults.DISCHARGE_OVERCURRENT
            store.trip(fault, faults.beyond("state of function: current", abs(ma), limit_ma, "A"))
