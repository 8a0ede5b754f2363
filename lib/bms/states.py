"""The main state machine. It reads and writes the store, and returns whether the output should be on."""

from micropython import const

from bms import charging, faults
from bms.balancing import Balancer
from bms.button import HOLD, PRESS
from bms.charging import Charging
from bms.flight import Flight
from bms.limits import GLITCH_MS, LIVE_MV
from bms.protection import unfit_to_charge
from bms.store import RED, YELLOW, Store
from bms.timers import Held, Stopwatch

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.requests import Requests

SELF_TEST = "SELF_TEST"
INIT = "INIT"
NORMAL = "NORMAL"
CHARGE = "CHARGE"
SLEEP = "SLEEP"
OCV = "OCV"
FAULT = "FAULT"
SELF_DISCHARGE = "SELF_DISCHARGE"
DEEP_SLEEP = "DEEP_SLEEP"
STATES = (SELF_TEST, INIT, NORMAL, CHARGE, SLEEP, OCV, FAULT, SELF_DISCHARGE, DEEP_SLEEP)
CHARGE_STATES = (
    charging.CHARGE_START,
    charging.CHARGE_CB,
    charging.RELAXATION,
    charging.CHARGE_COMPLETE,
    charging.RECOVERY,
)

_CHARGER_MV = const(200)  # an output this far above the pack is a charger
_CHARGER_MS = const(1000)
_MOST_RECOVERIES = const(5)
_AUTO_RECOVER_MS = const(3000)
_LET_GO_S = const(10)
_RESTED_S = const(240)  # without current, before a cell's voltage says anything about its charge


def causes_remaining(store: Store) -> int:
    """The faults that a reset now would only bring back."""
    if store.scanned_with is None or store.stale:
        return faults.FRONT_END
    remaining = store.protection.present | (store.faults.latched & faults.CONFIGURATION)
    remaining |= store.switch_causes | store.request_causes
    if store.emergency:
        remaining |= faults.EMERGENCY_STOP
    if _charger_waits(store):
        remaining |= unfit_to_charge(store.sample, store.limits)
    return remaining


def _charger_waits(store: Store) -> bool:
    return not store.output_on and store.sample.output_mv > store.sample.stack_mv + _CHARGER_MV


class Machine:
    def __init__(self, store: Store, bleed_ohm: int) -> None:
        self._store = store
        self._flight = Flight()
        self._balancer = Balancer(bleed_ohm)
        self._charging = Charging(store, self._balancer)
        self._in_state = Stopwatch()
        self._asleep = Stopwatch()  # OCV visits do not restart it
        self._resting = Stopwatch()
        self._off_and_empty = Stopwatch()
        self._charger = Held()
        self._overfull = Held()
        self._idle = Held()
        self._clear = Held()
        self._ocv_interval_s = 0
        self._recoveries = 0
        self._scans_at_entry = 0
        self._requests: Requests | None = None
        self._follow_can_mode(store.output_on)  # an output that has outlived a watchdog reset stays on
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

    def step(self, ms: int, event: str) -> bool:
        """event is a press, a hold, a command or nothing."""
        store = self._store
        store.output.fly(self._flight.flying(store, ms))
        self._follow_can_mode(store.in_flight)
        requested = self._requests.step(ms) if self._requests else True
        if self._requests and requested and store.state == NORMAL:
            self._refuse_unfit_charger()
        self._in_state.add(ms)
        if abs(store.sample.mean_ma) < store.limits.idle_ma:
            self._resting.add(ms)
        else:
            self._resting.reset()

        if store.state != DEEP_SLEEP:
            tolerated = faults.EMPTY if store.charge == charging.RECOVERY else 0
            if store.faults.latched & ~tolerated and store.state != FAULT:
                self.enter(FAULT)
            else:
                state = self._handlers[store.state](ms, event)
                if self._requests and state == SLEEP:  # CAN is off there, and requests would go unheard
                    state = INIT if store.state == SLEEP else NORMAL
                if state != store.state:
                    self.enter(state)
        store.bleed = self._balancer.mask or store.sample.bleeding
        return store.in_flight or (requested and self._output())

    def _follow_can_mode(self, already_on: bool) -> None:
        store = self._store
        if (store["can-mode"] == "foxbms") == bool(self._requests):
            return
        self._requests = None
        store.line_request, store.request_timeout, store.request_causes = "", False, 0
        store.line, store.interlock_driven = store.line if already_on else "main", True
        if store["can-mode"] == "foxbms":
            from bms.requests import Requests

            self._requests = Requests(store, already_on)

    def _output(self) -> bool:
        store = self._store
        state = store.state
        if state == INIT:
            return store.output_on  # waking, or restarted by the watchdog: as it was
        if store.charge == charging.RECOVERY:
            return True
        if state in (NORMAL, SLEEP, OCV) or (state == CHARGE and self._charging.conducts()):
            return store.output_on or self._safe()
        return False

    def _fresh(self) -> bool:
        store = self._store
        return store.scanned_with is store.limits and store.scans != self._scans_at_entry

    def _safe(self) -> bool:
        store = self._store
        return store.scanned_with is store.limits and not (store.slow or causes_remaining(store))

    def enter(self, state: str) -> None:
        store = self._store
        before, store.state, store.charge = store.state, state, ""
        store.say(state + " mode", RED if state == FAULT else "")
        resume = store.resume
        store.resume = resume if state == INIT else ""
        store.output_live_at_start = False
        self._scans_at_entry = store.scans
        self._in_state.reset()
        for timer in (self._charger, self._overfull, self._idle, self._clear):
            timer.reset()
        if not (before in (SLEEP, OCV, NORMAL) and state in (SLEEP, OCV)):
            self._balancer.stop()
        if state == CHARGE:
            self._charging.begin(resume or (charging.RECOVERY if before == FAULT else charging.CHARGE_START))
        elif state == SLEEP and before == OCV:
            self._ocv_interval_s += (self._ocv_interval_s + 1) // 2
            self._ocv_interval_s = min(self._ocv_interval_s, store["t-ocv-cyclic1"])
        elif state == SLEEP:
            self._asleep.reset()
            self._ocv_interval_s = min(store["t-ocv-cyclic0"], store["t-ocv-cyclic1"])
        elif state == FAULT:
            self._off_and_empty.reset()
        elif state == NORMAL:
            self._recoveries = 0
        elif state == SELF_DISCHARGE:
            self._plan(store.limits.storage_mv)

    def _plan(self, goal_mv: int) -> None:
        store = self._store
        self._balancer.plan(store.sample.cells_mv, goal_mv, store.limits.margin_mv, store["ocv-slope"])

    def _self_test(self, ms: int, event: str) -> str:
        store = self._store
        if store.shunt_test_wanted or not self._fresh():
            return SELF_TEST
        # A charger on an empty pack is what the recovery charge needs.
        rescue = store.protection.present & faults.CELL_UNDERVOLTAGE and _charger_waits(store)
        live = store.limits.gate_check and store.sample.output_mv >= LIVE_MV and not rescue
        if store.output_live_at_start and event not in (PRESS, "reset") and not rescue:
            return SELF_TEST
        store.output_live_at_start = live
        if live:
            store.tested("GATE", False)
            store.say("The output is live while off. Remove the charger, then press the button", YELLOW)
            return SELF_TEST
        store.tested("GATE", True)
        store.say("ALL CRITICAL SELF-TESTS PASSED!")
        return INIT

    def _init(self, ms: int, event: str) -> str:
        store = self._store
        if store.shunt_test_wanted or not self._fresh():
            return INIT
        if store.resume:
            return CHARGE if store.resume in CHARGE_STATES else store.resume
        self._refuse_unfit_charger()
        return NORMAL if self._safe() else INIT

    def _refuse_unfit_charger(self) -> None:
        store = self._store
        unfit = unfit_to_charge(store.sample, store.limits) if _charger_waits(store) else 0
        if unfit:
            store.trip(unfit, "a charger is attached outside the charge temperatures")

    def _normal(self, ms: int, event: str) -> str:
        store = self._store
        sample, limits = store.sample, store.limits
        if store.in_flight:
            self._balancer.stop()
            return NORMAL
        if event == HOLD:
            return SELF_DISCHARGE
        if event == "sleep":
            return SLEEP
        charging_now = sample.mean_ma >= limits.idle_ma and sample.current_ma > 0
        if self._charger.held(charging_now, ms, 1000 * store["t-charge-detect"]):
            return CHARGE
        # A nearly full pack cannot wait for t-charge-detect, and must not fault for it either.
        if self._overfull.held(charging_now and sample.highest_mv > limits.over_mv, ms, GLITCH_MS + 50):
            self.enter(CHARGE)
            self._charging.end_round()
            return CHARGE
        if self._idle.held(abs(sample.mean_ma) < limits.idle_ma, ms, 1000 * store["t-bms-timeout"]):
            return SLEEP
        self._balance_at_rest(ms)
        return NORMAL

    def _balance_at_rest(self, ms: int) -> None:
        store = self._store
        sample = store.sample
        # Near empty, the steep curve shows differences that are not worth any charge.
        worthwhile = sample.lowest_mv >= store.limits.storage_mv and self._resting.s >= _LET_GO_S
        if not (store["balance-at-rest"] and worthwhile):
            self._balancer.stop()
        elif self._balancer.mask:
            self._balancer.step(sample.cells_mv, sample.lowest_mv, ms)
        elif sample.highest_mv > sample.lowest_mv + store.limits.margin_mv and not store.protection.present:
            self._plan(sample.lowest_mv)

    def _charge(self, ms: int, event: str) -> str:
        store = self._store
        recovering = store.charge == charging.RECOVERY
        if store.in_flight:
            return NORMAL
        if event in (HOLD, "deepsleep"):
            if store.sample.lowest_mv >= store.limits.storage_mv and not recovering:
                return SELF_DISCHARGE
            self._charging.to_storage = True
        way_out = self._charging.step(ms)
        if not way_out:
            return CHARGE
        if way_out == charging.STALLED:
            self._recoveries = _MOST_RECOVERIES
        if recovering:
            return FAULT
        if way_out == charging.LOADED:
            return NORMAL
        return SLEEP if way_out == charging.UNPLUGGED else SELF_DISCHARGE

    def _wakes(self, event: str) -> bool:
        store = self._store
        return event in (PRESS, "wake") or abs(store.sample.current_ma) >= store.limits.idle_ma

    def _sleep(self, ms: int, event: str) -> str:
        store = self._store
        if store.in_flight or self._wakes(event):
            return INIT
        hours = store["t-sleep-timeout"]
        if event in (HOLD, "deepsleep") or self._asleep.add(ms) >= 3600 * hours > 0:
            return SELF_DISCHARGE
        self._balance_at_rest(ms)
        return OCV if self._in_state.s >= self._ocv_interval_s else SLEEP

    def _ocv(self, ms: int, event: str) -> str:
        self._asleep.add(ms)
        if self._wakes(event):
            return INIT
        if event in (HOLD, "deepsleep"):
            return SELF_DISCHARGE
        if not self._fresh():
            return OCV
        self._store.rested = self._resting.s >= _RESTED_S
        return SLEEP

    def _fault(self, ms: int, event: str) -> str:
        store = self._store
        latched = store.faults.latched
        if not latched:  # saving settings has cleared `configuration`
            return INIT
        if store.output_on and latched & faults.CUTS_IN_FLIGHT:  # the cut comes before any reset
            return FAULT
        if event in (PRESS, "reset"):
            remaining = causes_remaining(store)
            if not remaining:
                return self._cleared("faults reset")
            store.say("Failed: the cause remains: " + " ".join(faults.names(remaining)), YELLOW)
        # STANDBY stands for the button. A fault that would only come back, for ever, needs a person.
        hopeless = latched & faults.FIRMWARE or store.self_test.get("CURRENT_SENSE") is False
        if self._requests and self._requests.wants_reset and not (hopeless or causes_remaining(store)):
            return self._cleared("faults reset by the request for STANDBY")
        if self._clear.held(self._may_auto_recover(), ms, _AUTO_RECOVER_MS):
            return self._cleared("faults cleared by auto-recover")
        if store.in_flight or not latched & faults.CELL_UNDERVOLTAGE:
            return FAULT
        if self._charger.held(self._may_recharge(), ms, _CHARGER_MS):
            self._recoveries += 1
            return CHARGE
        timed_out = self._off_and_empty.add(ms) >= store["t-fault-timeout"] > 0
        return DEEP_SLEEP if timed_out and self._charger.ms < 0 else FAULT

    def _cleared(self, how: str) -> str:
        store = self._store
        store.faults.clear(store.faults.latched)
        store.shunt_test_wanted = not store.self_test.get("CURRENT_SENSE")
        store.record(store.stamped(how))
        return INIT

    def _may_auto_recover(self) -> bool:
        store = self._store
        if not store["auto-recover"] or store.faults.latched & ~faults.AUTO_RECOVERABLE:
            return False
        if _charger_waits(store) and unfit_to_charge(store.sample, store.limits, True):
            return False
        return self._safe() and not store.protection.near & store.faults.latched

    def _may_recharge(self) -> bool:
        store = self._store
        sample, limits = store.sample, store.limits
        return (
            self._recoveries < _MOST_RECOVERIES
            and not self._requests
            and _charger_waits(store)
            and not (store.faults.latched | causes_remaining(store)) & ~faults.EMPTY
            and sample.lowest_mv >= limits.floor_mv
            and sample.highest_mv < limits.full_mv
            and sample.sum_mv < limits.pack_high_mv
        )

    def _self_discharge(self, ms: int, event: str) -> str:
        store = self._store
        if event == PRESS and self._in_state.s >= _LET_GO_S:
            return INIT
        if event == "sleep":
            return SLEEP
        self._balancer.step(store.sample.cells_mv, store.limits.storage_mv, ms)
        if not (self._balancer.mask and store["self-discharge-enable"]):
            return DEEP_SLEEP
        if self._in_state.s >= store["t-bms-timeout"]:
            store.rested = True
        return SELF_DISCHARGE
