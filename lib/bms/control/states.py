"""The main state machine. docs/reference/states.md has its diagram."""

from micropython import const

from bms.base import faults
from bms.base.state_names import (
    CHARGE,
    DEEP_SLEEP,
    FAULT,
    INIT,
    NORMAL,
    OCV,
    SELF_DISCHARGE,
    SELF_TEST,
    SLEEP,
)
from bms.base.timers import Held, Stopwatch
from bms.control import charging
from bms.control.balancing import Balancing
from bms.control.button import HOLD, PRESS
from bms.control.charging import Charging
from bms.control.fault_recovery import Recovery
from bms.control.output_request import VehicleRequests
from bms.control.shutdown import Shutdown
from bms.control.sleep_timers import Resting
from bms.safety import conditions, output, self_test
from bms.shared import data_quality, mailbox
from bms.shared.store import RED, Store

STATES = (SELF_TEST, INIT, NORMAL, CHARGE, SLEEP, OCV, FAULT, SELF_DISCHARGE, DEEP_SLEEP)
CHARGE_STATES = (
    charging.CHARGE_START,
    charging.CHARGE_CB,
    charging.RELAXATION,
    charging.CHARGE_COMPLETE,
    charging.RECOVERY,
)

causes_remaining = conditions.causes_remaining  # its name in version 0.1.0

_LET_GO_S = const(10)  # a press this soon after a hold is still part of it
_TO_STORAGE = (HOLD, mailbox.DEEPSLEEP)


class Machine:
    """Each state is a method that takes the elapsed time and the event, and returns the next state.

    Those methods and `_next` hold every transition. `enter` then makes the change of state.
    """

    def __init__(self, store: Store, bleed_ohm: int) -> None:
        self._store = store
        self._balancing = Balancing(store, bleed_ohm)
        self._charging = Charging(store, self._balancing.balancer)
        self._recovery = Recovery(store)
        self._resting = Resting(store)
        self._shutdown = Shutdown(store)
        self._vehicle = VehicleRequests(store)
        self._in_state = Stopwatch()
        self._idle = Held()
        self._scans_at_entry = 0
        self._handlers = {
            SELF_TEST: self._self_test,
            INIT: self._init,
            NORMAL: self._normal,
            CHARGE: self._charge,
            SLEEP: self._sleep,
            OCV: self._ocv,
            FAULT: self._fault,
            SELF_DISCHARGE: self._self_discharge,
        }

    def _next(self, ms: int, event: str) -> str:
        """The transitions that hold in several states, and else those of the present one."""
        store, before = self._store, self._store.machine.state
        tolerated = faults.EMPTY if store.charging.state == charging.RECOVERY else 0
        interrupted = store.mailbox.take(mailbox.END_ROUND)
        if store.faults.latched & ~tolerated and before != FAULT:
            return FAULT
        # An overfull cell ends the round of charging, from any state in which the output is on.
        if before in (INIT, NORMAL, SLEEP, OCV) and not (store.output.in_flight or store.machine.resume):
            if self._charging.is_overfilling(ms, interrupted):
                return CHARGE
        elif before == CHARGE and interrupted:
            self._charging.end_round()
        state = self._handlers[before](ms, event)
        if state == SLEEP and self._vehicle.requests:  # CAN is off in SLEEP, so requests would go unheard
            return INIT if before == SLEEP else NORMAL
        return state

    def _self_test(self, ms: int, event: str) -> str:
        if not self._has_scanned():
            return SELF_TEST
        passed = self_test.switch_passes(self._store, event in (PRESS, mailbox.RESET))
        self._store.machine.live_at_start = not passed
        if passed:
            return INIT
        return DEEP_SLEEP if self._shutdown.is_due(ms, bool(event)) else SELF_TEST

    def _init(self, ms: int, event: str) -> str:
        store, resume = self._store, self._store.machine.resume
        if not self._has_scanned():
            return INIT
        if resume and not store.output.in_flight:
            return CHARGE if resume in CHARGE_STATES else resume
        conditions.refuse_unfit_charger(store)
        return NORMAL if conditions.is_safe(store) else INIT

    def _normal(self, ms: int, event: str) -> str:
        store = self._store
        if store.output.in_flight:
            self._balancing.stop()
            return NORMAL
        if event == HOLD:
            return SELF_DISCHARGE
        if event == mailbox.SLEEP:
            return SLEEP
        if self._charging.is_detected(ms):
            return CHARGE
        if self._idle.held(
            abs(store.sample.mean_ma) < store.limits.idle_ma, ms, 1000 * store["t-bms-timeout"]
        ):
            return SLEEP
        self._balancing.at_rest(ms, self._resting.without_current.s)
        return NORMAL

    def _charge(self, ms: int, event: str) -> str:
        recovering = self._store.charging.state == charging.RECOVERY
        if self._store.output.in_flight:
            return NORMAL
        if event in _TO_STORAGE and not self._charging.aim_at_storage():
            return SELF_DISCHARGE
        way_out = self._charging.step(ms)
        if not way_out:
            return CHARGE
        if recovering:
            self._recovery.end_attempt(self._charging.recovery.has_gained, way_out == charging.STALLED)
            return FAULT
        if way_out == charging.LOADED:
            return NORMAL
        return SLEEP if way_out == charging.UNPLUGGED else SELF_DISCHARGE

    def _sleep(self, ms: int, event: str) -> str:
        if self._store.output.in_flight or self._wakes(event):
            return INIT
        if event in _TO_STORAGE or self._shutdown.count_down(self._resting.left_s(ms)):
            return SELF_DISCHARGE
        self._balancing.at_rest(ms, self._resting.without_current.s)
        return OCV if self._in_state.s >= self._resting.ocv_interval_s else SLEEP

    def _ocv(self, ms: int, event: str) -> str:
        self._resting.left_s(ms)
        if self._wakes(event):
            return INIT
        if event in _TO_STORAGE:
            return SELF_DISCHARGE
        if not self._is_fresh():
            return OCV
        self._store.mailbox.put(mailbox.READ_CELLS, self._resting.is_relaxed())
        return SLEEP

    def _fault(self, ms: int, event: str) -> str:
        if self._recovery.is_cleared(ms, event in (PRESS, mailbox.RESET), self._vehicle.wants_reset()):
            return INIT
        if self._recovery.starts_charge(ms, not (self._vehicle.requests or self._store.output.in_flight)):
            return CHARGE
        if self._store.output.in_flight:
            self._balancing.stop()
            self._shutdown.cancel()
            return FAULT
        attended = self._balancing.lower_overfull(ms) or self._recovery.is_waiting() or bool(event)
        return DEEP_SLEEP if self._shutdown.is_due(ms, attended) and not attended else FAULT

    def _self_discharge(self, ms: int, event: str) -> str:
        # A board with no switch still gives current here, so it can take off.
        if self._store.output.in_flight or (event == PRESS and self._in_state.s >= _LET_GO_S):
            return INIT
        if event == mailbox.SLEEP:
            return SLEEP
        if not self._balancing.to_storage(ms):
            return DEEP_SLEEP
        if self._in_state.s >= self._store["t-bms-timeout"]:
            self._store.mailbox.post(mailbox.READ_CELLS)
        return SELF_DISCHARGE

    def advance(self, ms: int, event: str) -> int:
        """event is a press, a hold, a command or nothing. Returns the wish for the output."""
        store, before = self._store, self._store.machine.state
        wanted = self._vehicle.wants_output(ms)
        if self._vehicle.requests and wanted and before == NORMAL:
            conditions.refuse_unfit_charger(store)
        self._in_state.add(ms)
        self._resting.step(ms)
        state = before if before == DEEP_SLEEP else self._next(ms, event)
        if state != before:
            self.enter(state)
        self._balancing.publish()
        return self._wish() if wanted else output.OFF

    def _wish(self) -> int:
        state = self._store.machine.state
        if state == INIT:  # waking, or restarted by the watchdog
            return output.AS_IT_IS
        if self._store.charging.state == charging.RECOVERY:
            return output.ON_TO_RECOVER
        if state == CHARGE:
            return output.ON if self._charging.conducts() else output.NO_CHARGE
        if state == FAULT:
            return output.AS_FAULTS_ALLOW
        return output.ON if state in (NORMAL, SLEEP, OCV) else output.OFF

    def enter(self, state: str) -> None:
        store, block = self._store, self._store.machine
        store.say(state + " mode", RED if state == FAULT else "")  # first: if it raises, nothing has changed
        before, resume = block.state, block.resume
        block.state, block.resume, block.live_at_start = state, resume if state == INIT else "", False
        self._scans_at_entry = store.scan.count
        self._in_state.reset()
        self._idle.reset()
        if not (before in (SLEEP, OCV, NORMAL) and state in (SLEEP, OCV)):
            self._balancing.stop()
            self._shutdown.cancel()
        if state == CHARGE:
            self._charging.begin(resume or (charging.RECOVERY if before == FAULT else charging.CHARGE_START))
        else:
            self._charging.end()
        if state == SLEEP:
            self._resting.fall_asleep(before == OCV)
        elif state == FAULT:
            self._recovery.begin()
        elif state == NORMAL:
            self._recovery.renew_attempts()
        elif state == SELF_DISCHARGE:
            self._balancing.plan_storage()

    def step(self, ms: int, event: str) -> bool:
        """As in version 0.1.0: also judges flight, and returns whether the output should be on."""
        self._store.output.judge_flight(self._store, ms)
        return self._store.output.grants(self._store, self.advance(ms, event))

    def _is_fresh(self) -> bool:
        """Whether a scan with the present settings has come since this state was entered."""
        return self._store.data >= data_quality.UNGUARDED and self._store.scan.count != self._scans_at_entry

    def _has_scanned(self) -> bool:
        return self._is_fresh() and not self._store.mailbox.holds(mailbox.TEST_SHUNT)

    def _wakes(self, event: str) -> bool:
        return (
            event in (PRESS, mailbox.WAKE) or abs(self._store.sample.current_ma) >= self._store.limits.idle_ma
        )
