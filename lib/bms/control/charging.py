"""The charge state machine: rounds of charging and resting. docs/reference/states.md has its diagram."""

from micropython import const

from bms.base import faults
from bms.base.state_names import CHARGE_CB, CHARGE_COMPLETE, CHARGE_START, RECOVERY, RELAXATION
from bms.base.timers import Held, Stopwatch
from bms.config import vehicles
from bms.config.limits import LIVE_MV, NOISE_MA
from bms.control import recovery_charge
from bms.control.balancing import Balancer
from bms.safety.protection import unfit_to_charge
from bms.shared import mailbox
from bms.shared.store import YELLOW, Store

# Ways out, for the main state machine.
UNPLUGGED = "unplugged"
LOADED = "loaded"
STORED = "stored"
STALLED = "stalled"

_MOST_ROUNDS = const(5)
_QUICK_TOP_UPS = const(3)
_TOP_UP_S = const(3600)  # between later top-ups
_FULL_MS = const(260)  # each of these is longer than a glitch
_LOADED_MS = const(420)
_GONE_MS = const(630)
_MOST_RETURNS = const(6)
_UNPLUGGED_MS = const(1000)
_ABOVE_MV = const(100)
_TAPER_MS = const(2000)
_LOW_TAPER_MS = const(60_000)
_HELD_MV = const(10)  # a cell this close to v-cell-ov is being held there


class Charging:
    def __init__(self, store: Store, balancer: Balancer) -> None:
        self._store = store
        self._balancer = balancer
        self.recovery = recovery_charge.RecoveryCharge(store)
        self._in_state = Stopwatch()
        self._detected = Held()
        self._unplugged = Held()
        self._loaded = Held()
        self._voltage = Held()
        self._tapered = Held()
        self._rounds = self._top_ups = self._highest_ma = 0
        self._returns = 0  # how often the charger has left a full pack and come back
        self._planned = self._cut_short = self._begins_full = self._floats = False
        self._left_full = False  # a charge ended only because its charger could not be seen
        self.to_storage = self._counted = False

    def is_detected(self, ms: int) -> bool:
        """Outside CHARGE: whether current has been flowing in for long enough to be a charge."""
        store, sample = self._store, self._store.sample
        if sample.mean_ma <= -store.limits.idle_ma:
            self._returns, self._left_full = 0, False
        flowing = sample.mean_ma >= store.limits.idle_ma and sample.current_ma > 0
        lasting = self._detected.held(flowing, ms, 1000 * store["t-charge-detect"])
        return lasting and not store.protection.braking.excused

    def is_overfilling(self, ms: int, interrupted: bool) -> bool:
        """Outside CHARGE: a nearly full pack cannot wait for is_detected. The current may come in pulses."""
        store = self._store
        flowing = (
            store.output.charges and max(store.mean.value, store.sample.current_ma) >= store.limits.idle_ma
        )
        self._begins_full = self._is_full(flowing, ms) or interrupted
        return self._begins_full

    def begin(self, state: str) -> None:
        store = self._store
        self._rounds = self._top_ups = 0
        self.to_storage = self._cut_short = False
        self._floats = store.output.on and self._may_float()  # restored after a watchdog reset
        self._counted = state == CHARGE_COMPLETE  # n-charges-full counted this charge before the reset
        if self._has_room():
            self._returns = 0
        elif self._left_full and state == CHARGE_START:  # the charger never left, so this is no new charge
            self._counted, state = True, CHARGE_CB
        self._left_full = False
        self._enter(state)
        if self._begins_full:
            self.end_round()

    def end(self) -> None:
        self._store.charging.state = ""
        self._begins_full = False
        self._detected.reset()
        self._voltage.reset()

    def aim_at_storage(self) -> bool:
        """False if the pack holds enough for storage already."""
        store = self._store
        if store.sample.lowest_mv >= store.limits.storage_mv and store.charging.state != RECOVERY:
            return False
        self.to_storage = True
        return True

    def end_round(self, tapered: bool = False) -> None:
        self._cut_short, self._floats = not tapered, tapered and self._may_float()
        self._enter(RELAXATION)

    def conducts(self) -> bool:
        return self._floats or not self._is_resting()

    def step(self, ms: int) -> str:
        """Returns a way out, or an empty string while the charge goes on."""
        store, state = self._store, self._store.charging.state
        seconds = self._in_state.add(ms)
        self._balancer.step(store.sample.cells_mv, store.sample.lowest_mv, ms)
        if state == RECOVERY:
            return self._recovery(ms)
        way_out = self._way_out(ms)
        if way_out:
            return way_out
        if not self._is_resting():
            self._round(seconds, ms)
        elif self._floats and self._is_full(True, ms):
            self.end_round()
        elif state == RELAXATION:
            self._relaxation(seconds)
        elif self.to_storage:
            return STORED
        else:
            self._complete(seconds, ms)
        return ""

    def _is_resting(self) -> bool:
        return self._store.charging.state in (RELAXATION, CHARGE_COMPLETE)

    def _may_float(self) -> bool:
        """A rover stays connected to a dock that holds its voltage, so that it can drive off."""
        return self._store.limits.vehicle == vehicles.ROVER and not self.to_storage

    def _way_out(self, ms: int) -> str:
        store, sample = self._store, self._store.sample
        if not (self.conducts() or store.output.on):
            # A pulsed charger would fill a full pack a little more at each return, so the wait grows.
            # A rover that drives off is without power meanwhile, so it does not wait the first time.
            wait_ms = 0 if self._may_float() and not self._returns else _GONE_MS << self._returns
            if not self._unplugged.held(sample.output_mv < LIVE_MV, ms, wait_ms):
                return ""
            self._returns = min(self._returns + 1, _MOST_RETURNS)
            return UNPLUGGED
        if self._loaded.held(sample.current_ma <= -store.limits.idle_ma, ms, _LOADED_MS):
            return LOADED
        if not self._unplugged.held(not self._has_charger(), ms, _UNPLUGGED_MS):
            return ""
        self._left_full = store.charging.state == CHARGE_COMPLETE
        return UNPLUGGED

    def _has_charger(self) -> bool:
        store, sample = self._store, self._store.sample
        if sample.mean_ma > NOISE_MA:
            return True
        if store.switch.closing or store.output.closing_ms:
            # No current flows yet. An empty pack is connected only if the charger stays.
            return store.charging.state != RECOVERY or sample.output_mv > sample.stack_mv + _ABOVE_MV
        if not self._is_resting():
            return False
        # The output is on, which hides a charger that holds a full pack's voltage. Assume one.
        waited = store.charging.state == CHARGE_COMPLETE and self._in_state.s >= store["t-bms-timeout"]
        assumed = not self._has_room() and (self._floats or not waited)
        return assumed or sample.output_mv > sample.stack_mv + _ABOVE_MV

    def _round(self, seconds: int, ms: int) -> None:
        store = self._store
        self._highest_ma = max(self._highest_ma, store.mean.value)
        if self._is_full(True, ms):
            self.end_round()
        elif self._has_tapered(ms):
            self.end_round(True)
        elif store.charging.state == CHARGE_START:
            if seconds >= store["t-cb-delay"]:
                self._enter(CHARGE_CB)
        elif not self._planned:
            self._plan()

    def _is_full(self, flowing: bool, ms: int) -> bool:
        """Whether a cell has gone on rising beyond the voltage that a charger should hold."""
        limits = self._store.limits
        end_mv = (
            min(limits.storage_mv + limits.margin_mv, limits.full_mv) if self.to_storage else limits.end_mv
        )
        return self._voltage.held(flowing and self._store.sample.highest_mv >= end_mv, ms, _FULL_MS)

    def _has_tapered(self, ms: int) -> bool:
        """A small current means a full pack only near the full voltage: elsewhere it is a weak charger."""
        store = self._store
        below_mv, ma = self._target_mv() - store.sample.highest_mv, store.mean.value
        small = (
            store.charging.state == CHARGE_CB
            and store.sample.mean_ma > NOISE_MA
            and ma <= store["i-charge-full"]
        )
        if below_mv <= _HELD_MV:
            return self._tapered.held(small, ms, _TAPER_MS)
        # A charger that is set a little low: its current has fallen, and stays low for longer than a
        # cloud would shade a solar panel.
        fallen = small and below_mv <= store.limits.margin_mv and 2 * ma <= self._highest_ma
        return self._tapered.held(fallen, ms, _LOW_TAPER_MS)

    def _target_mv(self) -> int:
        return self._store.limits.storage_mv if self.to_storage else self._store.limits.full_mv

    def _has_room(self) -> bool:
        """Whether another round is worthwhile. After one that ended before its taper, less room is enough."""
        margin_mv = self._store.limits.margin_mv
        if self._cut_short and not self.to_storage:
            margin_mv = min(margin_mv, _HELD_MV)
        return self._store.sample.highest_mv < self._target_mv() - margin_mv

    def _relaxation(self, seconds: int) -> None:
        store = self._store
        if seconds < store["t-charge-relax"]:
            return
        if self._balancer.mask or store.sample.bleeding:
            if not self._planned:
                self._plan()
        elif self._rounds >= _MOST_ROUNDS or not self._has_room():
            self._enter(CHARGE_COMPLETE)
        elif not unfit_to_charge(store.sample, store.limits):
            self._enter(CHARGE_CB)

    def _complete(self, seconds: int, ms: int) -> None:
        store = self._store
        sagged = store.sample.lowest_mv < store.limits.full_mv - store["v-recharge-margin"]
        wanted = sagged and self._has_room() and not unfit_to_charge(store.sample, store.limits)
        if self._tapered.held(wanted, ms, _GONE_MS) and (
            self._top_ups < _QUICK_TOP_UPS or seconds >= _TOP_UP_S
        ):
            self._top_ups = min(self._top_ups + 1, _QUICK_TOP_UPS)
            self._rounds = 0
            self._enter(CHARGE_CB)

    def _recovery(self, ms: int) -> str:
        store, outcome = self._store, self.recovery.step(ms)
        if outcome == recovery_charge.GOING_ON:
            return self._way_out(ms)
        if outcome == recovery_charge.STALLED:
            store.record(store.stamped("recovery charge stopped: the lowest cell does not rise"), YELLOW)
            return STALLED
        store.faults.clear(faults.EMPTY)
        store.record(store.stamped("recovered by charging"))
        self._enter(CHARGE_START)
        return ""

    def _plan(self) -> None:
        """Only near the top: lower down, a difference in voltage is one of capacity as much as of charge."""
        store, sample = self._store, self._store.sample
        self._planned = sample.highest_mv >= store.limits.top_mv
        if self._planned:
            self._balancer.plan(sample.cells_mv, sample.lowest_mv, store.limits.margin_mv, store["ocv-slope"])

    def _count(self, name: str) -> None:
        self._store.values[name] = min(self._store[name] + 1, 65535)

    def _enter(self, state: str) -> None:
        store = self._store
        if store.charging.state == CHARGE_START:
            self._count("n-charges")
        if store.charging.state == CHARGE_START or state == CHARGE_CB:
            self._rounds += 1
        if state in (RELAXATION, CHARGE_CB):
            self._begin_balancing(state)
        elif state == CHARGE_COMPLETE:
            self._cut_short, self._floats = False, self._may_float()
            store.mailbox.post(mailbox.READ_CELLS)
            store.mailbox.put(mailbox.CHARGED, not self.to_storage)
            if not (self.to_storage or self._counted):
                self._counted = True
                self._count("n-charges-full")
        elif state == RECOVERY:
            self.recovery.begin()
        self._highest_ma = 0
        self._in_state.reset()
        for timer in (self._unplugged, self._loaded, self._voltage, self._tapered):
            timer.reset()
        store.charging.state = state
        store.say(state + " mode")

    def _begin_balancing(self, state: str) -> None:
        """The cells are compared as a round nears the top, as it ends, and again after the rest."""
        if not self._balancer.mask:
            self._plan()
        if state == RELAXATION:
            self._planned = False
