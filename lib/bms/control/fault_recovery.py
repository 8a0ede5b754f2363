"""The ways back from FAULT: a reset, a pack that has cooled or warmed, or a recovery charge."""

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.control.shutdown import ABOVE_FLOOR_MV
from bms.control.temperature_hold import TemperatureHold
from bms.safety import conditions
from bms.safety.protection import unfit_to_charge
from bms.shared import mailbox
from bms.shared.store import YELLOW, Store

_CHARGER_MS = const(1000)
_STEADY_CHARGER_MS = const(60_000)  # how long a charger must stay once _MOST_FAILURES have happened
_MOST_FAILURES = const(5)
_AUTO_RECOVER_MS = const(3000)


class Recovery:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._hold = TemperatureHold(store)
        self._charger = Held()
        self._clear = Held()
        self._failures = 0
        self._stalled = self._pack_was_low = False

    def begin(self) -> None:
        """On entering FAULT."""
        sample, limits = self._store.sample, self._store.limits
        self._pack_was_low = 2 * sample.sum_mv < limits.pack_low_mv + limits.pack_high_mv
        self._hold.begin()
        self._charger.reset()
        self._clear.reset()

    def renew_attempts(self) -> None:
        self._failures, self._stalled = 0, False

    def end_attempt(self, gained: bool, stalled: bool) -> None:
        """An attempt that has put charge in is no failure, however soon the charger stopped."""
        self._failures += not gained
        self._stalled = stalled

    def is_waiting(self) -> bool:
        """Whether a charger is there that will be accepted without the user's help."""
        return self._charger.ms >= 0 or self._hold.has_charger()

    def is_cleared(self, ms: int, by_user: bool, by_standby: bool) -> bool:
        """Clears the faults if that is asked for or allowed, and their causes have gone."""
        store = self._store
        latched = store.faults.latched
        if not latched:  # saving the settings has cleared `configuration`
            return True
        if store.output.on and store.output.can_cut and latched & faults.CUTS_IN_FLIGHT:
            return False  # the output has not been cut for this fault yet
        if by_user:
            remaining = conditions.causes_remaining(store)
            if not remaining:
                return self._clear_all("faults reset")
            store.say("Failed: the cause remains: " + " ".join(faults.names(remaining)), YELLOW)
        # foxBMS's STANDBY stands for the button. A fault that would come back for ever needs a person.
        hopeless = latched & faults.FIRMWARE or store.self_test.get("CURRENT_SENSE") is False
        if by_standby and not (hopeless or conditions.causes_remaining(store)):
            return self._clear_all("faults reset by the request for STANDBY")
        if self._clear.held(self._may_auto_recover(), ms, _AUTO_RECOVER_MS):
            return self._clear_all("faults cleared by auto-recover")
        return self._hold.is_over(ms) and self._clear_all("no longer waiting for a charge temperature")

    def starts_charge(self, ms: int, allowed: bool) -> bool:
        store, hold_ms = self._store, _CHARGER_MS
        if self._failures >= _MOST_FAILURES:  # the board drains the pack while it waits for this charger
            hold_ms = _STEADY_CHARGER_MS
            allowed = allowed and store.sample.lowest_mv >= store.limits.floor_mv + ABOVE_FLOOR_MV
        return self._charger.held(allowed and self._is_empty() and self._may_recharge(), ms, hold_ms)

    def _is_empty(self) -> bool:
        empty = faults.EMPTY if self._pack_was_low else faults.CELL_UNDERVOLTAGE
        return bool(self._store.faults.latched & empty)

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
        if conditions.charger_waits(store) and unfit_to_charge(store.sample, store.limits, True):
            return False
        return conditions.is_safe(store) and not store.protection.near & store.faults.latched

    def _may_recharge(self) -> bool:
        store = self._store
        sample, limits = store.sample, store.limits
        return (
            not self._stalled
            and conditions.charger_waits(store)
            and not (store.faults.latched | conditions.causes_remaining(store)) & ~faults.EMPTY
            and sample.lowest_mv >= limits.floor_mv
            and sample.highest_mv < limits.full_mv
            and sample.sum_mv < limits.pack_high_mv
        )
