"""Closes a line of contactors through its precharge resistor, opens it, and checks the feedback.

The steps and times are those of foxBMS 1.6.8, except that the first contactor opens at once after a
fault too: foxBMS waits 500 ms, which the trip times do not allow.
"""

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.shared import data_quality
from bms.shared.store import CHARGE_LINE_SHIFT, YELLOW, Store

# Bits of `coils` and of the feedback. The charge line has the same, shifted.
_PLUS = const(1)
_PRECHARGE = const(2)
_MINUS = const(4)
_NAMES = ("plus", "precharge", "minus")

_PRECHARGE_AT_MS = const(500)
_TEST_FROM_MS = const(1500)
_TIMEOUT_MS = const(5000)
_OVERLAP_MS = const(1000)
_SECOND_OPENS_MS = const(500)
_REST_MS = const(5000)  # from an opening to the next closing
_RETRY_MS = const(1000)
_TRIES = const(3)
_FEEDBACK_MS = const(500)
_INTERLOCK_MS = const(100)
_DISCHARGING_MA = const(200)


class Sequencer:
    def __init__(self, has_charge_line: bool) -> None:
        self.coils = 0
        self._has_charge_line = has_charge_line
        self._shift = 0
        self._opening = False
        self._opens_last = 0
        self._discharging = False
        self._ms = 0  # in the present step
        self._rest_ms = 0
        self._failures = 0
        self._mismatch = Held()
        self._interlock = Held()

    def open(self) -> None:
        """Breaks the circuit now, with the contactor that foxBMS uses for this direction of current.

        The guard calls it from its interrupt, and again afterwards, in case it has cut into `step`.
        """
        self._failures = 0
        if self.coils and not self._opening:
            self._opens_last = (_MINUS if self._discharging else _PLUS) << self._shift
            self._opening, self._ms, self._rest_ms = True, 0, _REST_MS
        self.coils &= self._opens_last

    def step(self, store: Store, ms: int, feedback: int, interlock_closed: bool) -> None:
        self._check(store, ms, feedback, interlock_closed)
        self._discharging = store.sample.current_ma <= -_DISCHARGING_MA
        shift = CHARGE_LINE_SHIFT if store.lines.line == "charge" and self._has_charge_line else 0
        if not store.output.on or (shift != self._shift and not store.output.in_flight):
            self.open()
        self._ms = min(self._ms + ms, _TIMEOUT_MS)
        self._rest_ms = max(self._rest_ms - ms, 0)
        if self._opening:
            if self._ms >= _SECOND_OPENS_MS:
                self.coils, self._opening = 0, False
        elif self.coils:
            if feedback == self.coils:  # the last step has been obeyed
                self._close(store)
        elif store.output.on and not (self._rest_ms or feedback) and interlock_closed:
            self._shift, self._ms = shift, 0
            self.coils = _MINUS << shift
        store.switch.closing = store.output.on and self.coils >> self._shift != _MINUS | _PLUS

    def _close(self, store: Store) -> None:
        closed, ms = self.coils >> self._shift, self._ms
        if closed == _MINUS and ms >= _PRECHARGE_AT_MS:
            closed |= _PRECHARGE
        elif closed & _PLUS:
            closed &= ~(_PRECHARGE if ms >= _OVERLAP_MS else 0)
        elif ms >= _TEST_FROM_MS and _precharged(store, ms >= _TIMEOUT_MS):
            closed |= _PLUS
            self._ms = self._failures = 0
        elif ms >= _TIMEOUT_MS:
            closed, self._rest_ms = 0, _RETRY_MS
            self._failures += 1
            sample = store.sample
            cause = f"the load is at {sample.output_mv / 1000:.1f} V of {sample.sum_mv / 1000:.1f} V"
            if self._failures < _TRIES:
                store.say("WARNING: precharge failed, and is tried again: " + cause, YELLOW)
            else:
                store.trip(faults.PRECHARGE, cause)
        self.coils = closed << self._shift

    def _check(self, store: Store, ms: int, feedback: int, interlock_closed: bool) -> None:
        store.switch.feedback, store.switch.interlock_closed = feedback, interlock_closed
        wrong, broken = feedback ^ self.coils, interlock_closed != store.lines.interlock_driven
        store.switch.causes = (faults.SWITCH if wrong else 0) | (faults.INTERLOCK if broken else 0)
        if self._interlock.held(broken, ms, _INTERLOCK_MS):
            store.trip(faults.INTERLOCK, "the loop is " + ("bridged" if interlock_closed else "open"))
        if self._mismatch.held(wrong, ms, _FEEDBACK_MS) and not store.faults.latched & faults.SWITCH:
            bit = min(bit for bit in range(6) if wrong >> bit & 1)
            name = ("main ", "charge ")[bit // 3] + _NAMES[bit % 3]
            state = " is welded" if feedback >> bit & 1 else " does not close"
            store.trip(faults.SWITCH, f"the {name} contactor{state}")


def _precharged(store: Store, timed_out: bool) -> bool:
    sample, margin_mv = store.sample, store["v-precharge-margin"]
    margin_mv = min(margin_mv, sample.sum_mv // 8)  # no setting may let an empty capacitor pass
    if store.data <= data_quality.STALE or store.protection.present & ~store.faults.latched:
        return False
    if abs(sample.output_mv - sample.sum_mv) < margin_mv and abs(sample.current_ma) < store["i-precharge"]:
        return True
    # A capacitor would have settled by now. What still holds the line up, no higher than a full pack,
    # is a charger, and that could never pass the test.
    full_mv = store.limits.cells * store.limits.over_mv + margin_mv
    return timed_out and sample.sum_mv < sample.output_mv <= full_mv and sample.current_ma >= 0
