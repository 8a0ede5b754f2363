"""The charge state machine: rounds of charging and resting, and the recovery of an empty pack."""

from micropython import const

from bms import faults, mailbox
from bms.balancing import Balancer
from bms.limits import GLITCH_MS, LIVE_MV, NOISE_MA
from bms.protection import UNDER_HYSTERESIS_MV, unfit_to_charge
from bms.store import YELLOW, Store
from bms.timers import Held, Stopwatch

CHARGE_START = "CHARGE_START"
CHARGE_CB = "CHARGE_CB"
RELAXATION = "RELAXATION"
CHARGE_COMPLETE = "CHARGE_COMPLETE"
RECOVERY = "RECOVERY"
# Ways out, for the main state machine.
UNPLUGGED = "unplugged"
LOADED = "loaded"
STORED = "stored"
STALLED = "stalled"

_MOST_ROUNDS = const(5)
_MOST_TOP_UPS = const(3)
_UNPLUGGED_MS = const(1000)
_ABOVE_MV = const(100)
_TAPER_MS = const(2000)
_RECOVERED_MS = const(5000)
_RISE_S = const(60)
_RISE_MV = const(3)  # a cell in recovery must gain this much in every _RISE_S


class Charging:
    def __init__(self, store: Store, balancer: Balancer) -> None:
        self._store = store
        self._balancer = balancer
        self._in_state = Stopwatch()
        self._unplugged = Held()
        self._loaded = Held()
        self._voltage = Held()
        self._tapered = Held()
        self._detected = Held()
        self._overfull = Held()
        self._begins_full = False
        self._rounds = self._top_ups = self._mark_mv = 0
        self._replanned = False
        self.to_storage = False

    def is_detected(self, ms: int) -> bool:
        """Outside CHARGE: whether a charge has begun."""
        store, sample = self._store, self._store.sample
        flowing = sample.mean_ma >= store.limits.idle_ma and sample.current_ma > 0
        if self._detected.held(flowing, ms, 1000 * store["t-charge-detect"]):
            return True
        # A nearly full pack cannot wait for t-charge-detect, and must not fault for it either.
        overfull = flowing and sample.highest_mv > store.limits.over_mv
        self._begins_full = self._overfull.held(overfull, ms, GLITCH_MS + 50)
        return self._begins_full

    def begin(self, state: str) -> None:
        self._rounds = self._top_ups = 0
        self.to_storage = False
        self._store.charging.state = ""
        self._enter(state)
        if self._begins_full:
            self.end_round()

    def end(self) -> None:
        self._store.charging.state = ""
        self._begins_full = False
        self._detected.reset()
        self._overfull.reset()

    def aim_at_storage(self) -> bool:
        """False if the pack holds enough for storage already."""
        store = self._store
        if store.sample.lowest_mv >= store.limits.storage_mv and store.charging.state != RECOVERY:
            return False
        self.to_storage = True
        return True

    def end_round(self) -> None:
        self._enter(RELAXATION)

    def conducts(self) -> bool:
        return self._store.charging.state not in (RELAXATION, CHARGE_COMPLETE)

    def step(self, ms: int) -> str:
        """Returns a way out, or an empty string while the charge goes on."""
        store = self._store
        state, sample = store.charging.state, store.sample
        seconds = self._in_state.add(ms)
        self._balancer.step(sample.cells_mv, sample.lowest_mv, ms)
        if self.conducts():
            if self._loaded.held(sample.current_ma <= -store.limits.idle_ma, ms, 2 * GLITCH_MS):
                return LOADED
            # No current flows while contactors close. An empty pack is connected only if the charger stays.
            waiting = store.switch.closing and (
                state != RECOVERY or sample.output_mv > sample.stack_mv + _ABOVE_MV
            )
            if self._unplugged.held(sample.mean_ma <= NOISE_MA and not waiting, ms, _UNPLUGGED_MS):
                return UNPLUGGED
        elif self._unplugged.held(sample.output_mv < LIVE_MV, ms, 3 * GLITCH_MS):
            return UNPLUGGED

        if state == RECOVERY:
            return self._recovery(seconds, ms)
        if state == RELAXATION:
            self._relaxation(seconds)
        elif state == CHARGE_COMPLETE:
            if self.to_storage:
                return STORED
            self._complete(ms)
        elif self._round_is_over(ms):
            self.end_round()
        elif state == CHARGE_START and seconds >= store["t-cb-delay"]:
            self._enter(CHARGE_CB)
        return ""

    def _target_mv(self) -> int:
        return self._store.limits.storage_mv if self.to_storage else self._store.limits.full_mv

    def _round_is_over(self, ms: int) -> bool:
        store = self._store
        sample, limits = store.sample, store.limits
        end_mv = min(self._target_mv() + limits.margin_mv, limits.full_mv)
        tapering = store.charging.state == CHARGE_CB and sample.mean_ma > NOISE_MA
        tapered = self._tapered.held(tapering and store.mean.value <= store["i-charge-full"], ms, _TAPER_MS)
        return self._voltage.held(sample.highest_mv >= end_mv, ms, GLITCH_MS + 50) or tapered

    def _has_room(self) -> bool:
        return self._store.sample.highest_mv < self._target_mv() - self._store.limits.margin_mv

    def _relaxation(self, seconds: int) -> None:
        store = self._store
        if seconds < store["t-charge-relax"]:
            return
        if self._balancer.mask or store.sample.bleeding:
            if not self._replanned:
                self._replanned = True
                self._plan()
        elif self._rounds >= _MOST_ROUNDS or not self._has_room():
            self._enter(CHARGE_COMPLETE)
        elif not unfit_to_charge(store.sample, store.limits):
            self._enter(CHARGE_CB)

    def _complete(self, ms: int) -> None:
        store = self._store
        sagged = store.sample.lowest_mv < store.limits.full_mv - store["v-recharge-margin"]
        wanted = sagged and self._has_room() and not unfit_to_charge(store.sample, store.limits)
        if self._voltage.held(wanted, ms, 3 * GLITCH_MS) and self._top_ups < _MOST_TOP_UPS:
            self._top_ups += 1
            self._rounds = 0
            self._enter(CHARGE_CB)

    def _recovery(self, seconds: int, ms: int) -> str:
        store = self._store
        lowest_mv, limits = store.sample.lowest_mv, store.limits
        inside = not store.protection.present
        clear = inside and lowest_mv >= limits.under_mv + UNDER_HYSTERESIS_MV
        done = self._voltage.held(clear, ms, _RECOVERED_MS)
        no_room = store.sample.highest_mv >= limits.full_mv or store.sample.sum_mv >= limits.pack_high_mv
        stalled = lowest_mv < limits.floor_mv or no_room
        if seconds >= _RISE_S:
            stalled = stalled or lowest_mv < self._mark_mv + _RISE_MV
            self._mark_mv = lowest_mv
            self._in_state.reset()
        if done or (stalled and inside):
            store.faults.clear(faults.EMPTY)
            store.record(store.stamped("recovered by charging"))
            self._enter(CHARGE_START)
        elif stalled:
            store.record(store.stamped("recovery charge stopped: the lowest cell does not rise"), YELLOW)
            return STALLED
        return ""

    def _plan(self) -> None:
        store = self._store
        sample = store.sample
        self._balancer.plan(sample.cells_mv, sample.lowest_mv, store.limits.margin_mv, store["ocv-slope"])

    def _count(self, name: str) -> None:
        self._store.values[name] = min(self._store[name] + 1, 65535)

    def _enter(self, state: str) -> None:
        store = self._store
        first_round = store.charging.state == CHARGE_START
        if first_round:
            self._count("n-charges")
        if first_round or state == CHARGE_CB:
            self._rounds += 1
            self._plan()
        if state == CHARGE_COMPLETE:
            store.mailbox.post(mailbox.READ_CELLS)
            if not (self.to_storage or self._top_ups):
                self._count("n-charges-full")
        self._replanned = False
        self._mark_mv = store.sample.lowest_mv
        self._in_state.reset()
        for timer in (self._unplugged, self._loaded, self._voltage, self._tapered):
            timer.reset()
        store.charging.state = state
        store.say(state + " mode")
