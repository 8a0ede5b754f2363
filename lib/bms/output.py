"""The output: the one object that drives the switch, and that says "on" and "in flight".

Every way in which the output can change is in this file, except one: the guard cuts a peak by itself, and
`take_cut` then records that. The object outlives a crash of the application, so it imports nothing large.
"""

from micropython import const

from bms import checks, faults, flight, mailbox, retained
from bms.timers import Held

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.guard import Guard
    from bms.hardware import Backup
    from bms.seams import Switch
    from bms.store import Store

# What the state machine can wish.
OFF = const(0)
AS_IT_IS = const(1)
ON = const(2)
ON_TO_RECOVER = const(3)  # the recovery charge of an empty pack, which is outside a limit


class OutputState:
    """The output's block of the store, and its rules. It drives nothing, so logic can be tested on it."""

    def __init__(self) -> None:
        self.on = False
        self.in_flight = False
        self.peak_ma = 0  # the reading that last tripped peak-overcurrent
        self.peak_charging = False
        self._flight = flight.Flight()

    def restore(self, backup: "Backup") -> None:
        self.on, self.in_flight = retained.is_on(backup), bool(retained.flight(backup))

    def judge_flight(self, store: "Store", ms: int) -> None:
        self.in_flight = self._flight.flying(store, ms)

    def grants(self, store: "Store", wish: int) -> bool:
        """Rule 3: in flight, no wish counts. Rule 1: on only after a fresh scan inside every limit."""
        if self.in_flight or wish == ON_TO_RECOVER:
            return True
        return wish != OFF and (self.on or (wish == ON and checks.is_safe(store)))

    def tripped(self, store: "Store", fault: int) -> None:
        """The store calls this for each new fault, whichever task has found it."""
        self.in_flight = self.in_flight or flight.began_before(store, fault)


class Output(OutputState):
    def __init__(self, switch: "Switch", guard: "Guard", backup: "Backup") -> None:
        """Rule 6: an output that has outlived a reset of the MCU stays on."""
        super().__init__()
        self._switch, self._guard, self._backup = switch, guard, backup
        self._landing = Held()
        self.restore(backup)
        if not (self.on and switch.holds):
            self._cut()  # a flip-flop may have powered up either way

    def _cut(self) -> None:
        self._switch.set(False)
        self.on = self.in_flight = False
        retained.keep_off(self._backup)

    def off(self) -> None:
        """For a stop or a crash. Rule 3: in flight, the output stays on."""
        if not self.in_flight:
            self._cut()

    def tripped(self, store: "Store", fault: int) -> None:
        """Rules 2 and 3."""
        super().tripped(store, fault)
        if fault & faults.CUTS_IN_FLIGHT or not self.in_flight:
            self._cut()
        retained.keep(self._backup, store)

    def interrupt_charge(self, store: "Store") -> bool:
        """For an overfull cell. If charge current is the cause, cutting that is enough, and no fault."""
        if (
            self.in_flight
            or not self.on
            or store.faults.latched
            or store.sample.current_ma < store.limits.idle_ma
        ):
            return False
        self._cut()
        store.mailbox.post(mailbox.END_ROUND)
        return True

    def take_cut(self, store: "Store") -> None:
        """Latches the fault if the guard has cut a peak."""
        ma, limits = self._guard.cut_ma, store.limits
        if ma:
            self._cut()
            self.peak_ma, self.peak_charging = limits.calibrated(ma), ma > 0
            seen_ma = max(abs(ma), abs(self.peak_ma))
            store.trip(
                faults.PEAK_OVERCURRENT, faults.beyond("current", seen_ma, limits.peak_ma // 20 * 20, "A")
            )
            self._guard.acknowledge()

    def follow(self, store: "Store", wish: int, ms: int) -> None:
        """Takes the wish of the state machine."""
        switch = self._switch
        if self._guard.cut_ma:
            self.take_cut(store)
        elif not self.grants(store, wish):
            self._cut()  # repeated, in case a pulse was lost
        elif not self.on:  # never repeated: that would undo a short-circuit trip
            switch.set(True)
            self.on = True
        switch.step(store, ms)
        retained.keep(self._backup, store)

    def follow_current(self, flying: bool, emergency: bool, ms: int) -> None:
        """Rule 3 without the application: the flight goes on until the landing, or until a cut."""
        landed = self._landing.held(not flying, ms, flight.LANDING_MS)
        if landed or emergency or self._guard.cut_ma or self._switch.short_circuit():
            self._cut()
