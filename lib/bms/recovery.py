"""The ways out of FAULT: a reset, a recovery charge of an empty pack, or shutting down."""

from micropython import const

from bms import checks, faults, mailbox
from bms.protection import unfit_to_charge
from bms.store import YELLOW, Store
from bms.timers import Held, Stopwatch

_CHARGER_MS = const(1000)
_MOST_ATTEMPTS = const(5)
_AUTO_RECOVER_MS = const(3000)


class Recovery:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._off_and_empty = Stopwatch()
        self._charger = Held()
        self._clear = Held()
        self._attempts = 0

    def begin(self) -> None:
        """On entering FAULT."""
        self._off_and_empty.reset()
        self._charger.reset()
        self._clear.reset()

    def renew_attempts(self) -> None:
        self._attempts = 0

    def end_attempts(self) -> None:
        self._attempts = _MOST_ATTEMPTS

    def is_cleared(self, ms: int, by_user: bool, by_standby: bool) -> bool:
        """Clears the faults if that is asked for or allowed, and their causes have gone."""
        store = self._store
        latched = store.faults.latched
        if not latched:  # saving the settings has cleared `configuration`
            return True
        if store.output.on and latched & faults.CUTS_IN_FLIGHT:  # the cut comes before any reset
            return False
        if by_user:
            remaining = checks.causes_remaining(store)
            if not remaining:
                return self._clear_all("faults reset")
            store.say("Failed: the cause remains: " + " ".join(faults.names(remaining)), YELLOW)
        # foxBMS's STANDBY stands for the button. A fault that would come back for ever needs a person.
        hopeless = latched & faults.FIRMWARE or store.self_test.get("CURRENT_SENSE") is False
        if by_standby and not (hopeless or checks.causes_remaining(store)):
            return self._clear_all("faults reset by the request for STANDBY")
        if self._clear.held(self._may_auto_recover(), ms, _AUTO_RECOVER_MS):
            return self._clear_all("faults cleared by auto-recover")
        return False

    def starts_charge(self, ms: int, allowed: bool) -> bool:
        if not (self._is_empty() and self._charger.held(allowed and self._may_recharge(), ms, _CHARGER_MS)):
            return False
        self._attempts += 1
        return True

    def shuts_down(self, ms: int) -> bool:
        timed_out = self._is_empty() and self._off_and_empty.add(ms) >= self._store["t-fault-timeout"] > 0
        return timed_out and self._charger.ms < 0

    def _is_empty(self) -> bool:
        store = self._store
        return not store.output.in_flight and bool(store.faults.latched & faults.CELL_UNDERVOLTAGE)

    def _clear_all(self, how: str) -> bool:
        store = self._store
        store.faults.clear(store.faults.latched)
        store.mailbox.put(mailbox.TEST_SHUNT, not store.self_test.get("CURRENT_SENSE"))
        store.record(store.stamped(how))
        return True

    def _may_auto_recover(self) -> bool:
        store = self._store
        if not store["auto-recover"] or store.faults.latched & ~faults.AUTO_RECOVERABLE:
            return False
        if checks.charger_waits(store) and unfit_to_charge(store.sample, store.limits, True):
            return False
        return checks.is_safe(store) and not store.protection.near & store.faults.latched

    def _may_recharge(self) -> bool:
        store = self._store
        sample, limits = store.sample, store.limits
        return (
            self._attempts < _MOST_ATTEMPTS
            and checks.charger_waits(store)
            and not (store.faults.latched | checks.causes_remaining(store)) & ~faults.EMPTY
            and sample.lowest_mv >= limits.floor_mv
            and sample.highest_mv < limits.full_mv
            and sample.sum_mv < limits.pack_high_mv
        )
