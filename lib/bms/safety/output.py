"""The output: the one object that drives the switch, and that says "on" and "in flight".

Every way in which the output can go on is in this file. So is every way off, except those of guard.py:
the cut of a peak, which `take_cut` records, and the cut when a start is refused. Where a chip is the guard,
the chip cuts, and its driver keeps it off and reports that in `Switch.tripped`.
The object outlives a crash of the application.
"""

from micropython import const

from bms.base import faults
from bms.base.timers import Held
from bms.safety import backup_words, conditions, flight
from bms.shared import data_quality, mailbox

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Backup
    from bms.safety.guard import Guard
    from bms.safety.parts import Switch
    from bms.shared.store import Store

# What the state machine can wish.
OFF = const(0)
AS_IT_IS = const(1)
ON = const(2)
ON_TO_RECOVER = const(3)  # the recovery charge of an empty pack, which is outside a limit
# With a single switch, these two are OFF.
NO_CHARGE = const(4)
AS_FAULTS_ALLOW = const(5)


def _is_only_empty(store: "Store") -> bool:
    return not store.faults.latched & ~faults.EMPTY


class OutputState:
    """The output's block of the store, and its rules. It drives nothing, so logic can be tested on it."""

    def __init__(self, directional: bool = False, can_cut: bool = True) -> None:
        self.directional, self.can_cut = directional, can_cut
        self.on = not can_cut  # with a MOSFET for each direction: for discharge
        self.charge_only = self.discharge_only = False  # only with a MOSFET for each direction
        self.in_flight = False
        self.closing_ms = 0  # for which the switch may still be turning on
        self.peak_ma = 0  # the reading that last tripped peak-overcurrent
        self.peak_charging = False
        self._flight = flight.Flight()

    @property
    def charges(self) -> bool:
        """Whether charge current can flow."""
        return self.charge_only or (self.on and not self.discharge_only)

    def restore(self, backup: "Backup") -> None:
        self.on, self.in_flight = backup_words.is_on(backup), bool(backup_words.flight(backup))

    def has_taken_off(self) -> bool:
        """A flight that an autopilot has begun by arming counts only once the motors have run."""
        return self.in_flight and not self._flight.is_only_armed()

    def judge_flight(self, store: "Store", ms: int) -> None:
        self.in_flight = self._flight.flying(store, ms)

    def grants(self, store: "Store", wish: int) -> bool:
        """Rule 3: in flight, no wish counts. Rule 1: on only after a fresh scan inside every limit."""
        if self.in_flight or not self.can_cut:
            return True
        if wish == ON_TO_RECOVER:
            return not self.directional and _is_only_empty(store)
        if wish == OFF or (wish >= NO_CHARGE and not self.directional):
            return False
        if wish == AS_FAULTS_ALLOW:
            return self._may_discharge_in_fault(store)
        return self.on or (wish != AS_IT_IS and conditions.is_safe(store))

    def grants_charge(self, store: "Store", wish: int) -> bool:
        """The same for the other direction of a switch that has two."""
        if self.in_flight:
            return self.charges or not store.faults.latched
        if wish == AS_FAULTS_ALLOW:
            harmless = store.faults.latched == faults.DISCHARGE_OVERCURRENT
            return self.charges and harmless and store.sample.highest_mv < store.limits.end_mv
        if wish == ON:
            return self.charges or conditions.is_safe(store)
        if wish == ON_TO_RECOVER:
            return _is_only_empty(store)
        return wish == AS_IT_IS and self.charges

    def _may_discharge_in_fault(self, store: "Store") -> bool:
        """Rule 2: a fault blocks only the direction that it harms."""
        latched = store.faults.latched
        if self.on:
            return not latched & ~conditions.harmless_to_discharge(store)
        # Turn it on only if every fault concerns charging alone. A temperature fault may concern both.
        others = (latched | conditions.causes_remaining(store)) & ~faults.OF_CHARGING
        return store.data == data_quality.FRESH and not (others or store.mailbox.holds(mailbox.TEST_SHUNT))

    def tripped(self, store: "Store", fault: int) -> None:
        """The store calls this for each new fault, whichever task has found it."""
        self.in_flight = self.in_flight or flight.began_before(store, fault)


class Output(OutputState):
    def __init__(self, switch: "Switch", guard: "Guard", backup: "Backup") -> None:
        """Rule 6: an output that has outlived a reset of the MCU stays on."""
        super().__init__(switch.directional, switch.can_cut)
        self._switch, self._guard, self._backup = switch, guard, backup
        self._landing = Held()
        self.restore(backup)
        self.discharge_only = backup_words.blocks_charge(backup)
        if not (self.on and switch.holds):
            self._cut()  # a flip-flop may have powered up either way

    def _cut(self) -> None:
        self._switch.set(False)
        self.on = not self.can_cut
        self.in_flight = self.charge_only = self.discharge_only = False
        backup_words.keep_off(self._backup)

    def _drive(self, discharge: bool, charge: bool) -> None:
        """Off is repeated, in case a pulse was lost. On never is: that would undo a short-circuit trip."""
        if not (discharge or charge):
            self._cut()
            return
        if discharge > self.on or charge > self.charges:
            self.closing_ms = self._switch.turn_on_ms
        if self.directional:
            self._switch.allow(charge, discharge)
        elif not self.on:
            self._switch.set(True)
        self.on, self.charge_only, self.discharge_only = discharge, charge > discharge, discharge > charge

    def off(self) -> None:
        """For a stop or a crash. Rule 3: in flight, the output stays on."""
        if not self.in_flight:
            self._cut()

    def tripped(self, store: "Store", fault: int) -> None:
        """Rules 2 and 3."""
        super().tripped(store, fault)
        if fault & faults.CUTS_IN_FLIGHT or not (self.in_flight or self.directional):
            self._cut()
        elif not self.in_flight:
            discharge = self.on and self.grants(store, AS_FAULTS_ALLOW)
            self._drive(discharge, self.grants_charge(store, AS_FAULTS_ALLOW))
        backup_words.keep(self._backup, store)

    def interrupt_charge(self, store: "Store") -> bool:
        """For an overfull cell. If charge current is the cause, cutting that is enough, and no fault."""
        flowing = self.charges and store.sample.current_ma >= store.limits.idle_ma
        if self.in_flight or store.faults.latched or not (flowing and self.can_cut):
            return False
        self._drive(self.directional and self.on, False)
        store.mailbox.post(mailbox.END_ROUND)
        return True

    def take_cut(self, store: "Store") -> None:
        """Latches the fault if the guard has cut a peak."""
        if self._guard.cut_ma:  # a method of its own, so that only a cut takes a frame from the heap
            self.cut_peak(store, self._guard.cut_ma)

    def cut_peak(self, store: "Store", ma: int) -> None:
        """ma is the reading as it came, before calibration."""
        limits = store.limits
        self._cut()
        self.peak_ma, self.peak_charging = limits.calibrated(ma), ma > 0
        seen_ma, limit_ma = max(abs(ma), abs(self.peak_ma)), limits.peak_ma // 20 * 20
        store.trip(faults.PEAK_OVERCURRENT, faults.beyond("current", seen_ma, limit_ma, "A"))
        self._guard.acknowledge()

    def follow(self, store: "Store", wish: int, ms: int) -> None:
        """Takes the wish of the state machine."""
        self.closing_ms = max(self.closing_ms - ms, 0)
        if self._guard.cut_ma:
            self.take_cut(store)
        else:
            discharge = self.grants(store, wish)
            self._drive(discharge, self.grants_charge(store, wish) if self.directional else discharge)
        self._switch.step(store, ms)
        backup_words.keep(self._backup, store)

    def follow_current(self, flying: bool, emergency: bool, ms: int) -> None:
        """Rule 3 without the application: the flight goes on until the landing, or until a cut."""
        landed = self._landing.held(not flying, ms, flight.LANDING_MS)
        if landed or emergency or self._guard.cut_ma or self._switch.tripped() & faults.CUTS_IN_FLIGHT:
            self._cut()
