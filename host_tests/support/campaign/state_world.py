"""The real state machines, with no simulator, in a world that may do anything between two steps.

The abstraction:
- Each input is one of the values in INPUTS, which has one for each side of every limit that it is compared
  with. It is drawn anew for each step, whatever it was before and whatever the others are. Settings too.
- A `Held` timer may run out at any step at which its condition holds. A stopwatch, and every count and
  flag that is not in _FLAGS, may read anything. The exact times and counts are in host_tests/lib/bms/.
- The countdown to a shutdown may end at any step.
- The request machine and the sequencer keep their own clocks, which move by `ms`. The sequencer may
  remember either direction of current.
- A plan may or may not choose cells, and bleeding may end at any step.
- Between two steps, any of `trip` may be latched, saving may clear `configuration`, the watchdog may
  reset the MCU (through the real backup words), and the power may be cycled.
It has no physics, so it also does much that no pack can.
"""

from types import SimpleNamespace

from bms.base import faults
from bms.base.sample import Sample
from bms.base.timers import Held, Stopwatch
from bms.control import states
from bms.control.contactor_sequence import Sequencer
from bms.control.foxbms_requests import Requests
from bms.safety import backup_words
from bms.safety.output import AS_FAULTS_ALLOW
from bms.shared import data_quality, mailbox
from bms.shared.flat_names import _FIELDS
from bms.shared.store import Store
from campaign.unknown import Anything, Merged, Paths, Unknown, derived, known

PACK_MV = 11_400
CHARGER_MV = 12_600
_CURRENTS_MA = (0, 10, 2000, -1000, -20_000, -100_000)  # idle, trickle, charge, load, flight, overload

# For three LiPo cells and the default limits. The first value is that of a healthy pack at rest.
INPUTS = {
    "event": ("", "press", "hold", "reset", "wake", "sleep", "deepsleep"),
    "data": (
        data_quality.FRESH,
        data_quality.UNGUARDED,
        data_quality.OUTDATED,
        data_quality.STALE,
        data_quality.CURRENT_ONLY,
        data_quality.NONE,
    ),
    "current_ma": _CURRENTS_MA,
    "mean_ma": _CURRENTS_MA,
    "second_ma": (*_CURRENTS_MA, 40),  # the one-second mean; 40 has tapered
    "lowest_mv": (3900, 2400, 2900, 3050, 3500, 4100),
    "highest_mv": (3900, 3500, 3800, 4170, 4210, 4300),
    "sum_mv": (PACK_MV, 27_000),
    "output_mv": (PACK_MV, 0, CHARGER_MV, 30_000),
    "thermistor": (True, False),
    "pack_dc": (250, -50, 10, 390, 420, 500),
    "present": (0, faults.CELL_UNDERVOLTAGE, faults.CELL_OVERVOLTAGE, faults.SENSOR),
    "near": (0, faults.AUTO_RECOVERABLE),
    "bleeding": (0, 1),
    "emergency": (False, True),
    "shunt_test_wanted": (False, True),
    "shunt_passed": (True, False, None),
    "closing": (False, True),
    "switch_causes": (0, faults.SWITCH),
    "trip": (
        faults.CELL_UNDERVOLTAGE,  # may be charged
        faults.CELL_OVERVOLTAGE,  # is bled down
        faults.CELL_OVERTEMPERATURE,  # may clear itself
        faults.SENSOR,  # needs a reset
        faults.PEAK_OVERCURRENT,  # cuts in flight
        faults.CONFIGURATION,  # needs saving
    ),
    "restart": ("power", "watchdog"),
    "ms": (2500, 0),
    "line_request": ("standby", "normal", "charge", ""),
    "request_watched": (True, False),
    "request_timeout": (False, True),
    "wrong_contacts": (0, 1, 2, 4, 8, 16, 32),
    "wrong_interlock": (False, True),
    "was_discharging": (False, True),
    "vehicle": ("none", "multirotor", "fixed-wing", "rover"),
    "armed": (False, True),
    "braking": (False, True),
    "directional": (False,),  # whether the switch has a MOSFET for each direction; one value in a world
    "can-mode": ("cyphal", "foxbms"),
    "flight-mode-enable": (0, 1),
    "auto-recover": (0, 1),
    "balance-at-rest": (0, 1),
    "self-discharge-enable": (1, 0),
    "gate-check-enable": (1, 0),
    "t-fault-timeout": (60, 0),
    "t-sleep-timeout": (24, 0),
    "foxbms-charge-line": (1, 0),
    "foxbms-sof-check": (0, 1),
    # What the sequencer is told when it runs alone.
    "output_on": (True, False),
    "in_flight": (False, True),
    "line": ("main", "charge"),
    "latched": (0, faults.SWITCH | faults.SENSOR),
}
_KEPT = (
    *("state", "charge", "resume", "output_on", "in_flight", "output_live_at_start"),
    *("request_causes", "line", "interlock_driven"),
)
# These only lengthen or hold up a timer, or decide on a statistic. Trying other values would add no state.
_PINNED = {"_returns": 0, "_wait_ms": 0, "_highest_ma": 10**6, "_saw_charger": True, "_counted": True}
_PINNED |= {"_failures": 0, "has_gained": True, "_ma_s": 10**6, "ocv_interval_s": 1}
_OF_CONTACTORS = ("closing", "switch_causes")
_FLAGS = ("_begins_full", "_floats", "to_storage", "_only_armed", "charge_only", "discharge_only")


class _Timer:
    def __init__(self, world):
        self._world = world
        self.ms = -1

    def held(self, condition, elapsed_ms, hold_ms):
        self.ms = 0 if condition else -1
        if self.ms < 0 or not self._world.paths.either():
            return False
        self._world.expired.append(hold_ms)
        return True

    def reset(self):
        self.ms = -1


class _Stopwatch:
    def __init__(self, anything):
        self.s = anything

    def add(self, elapsed_ms):
        return self.s

    def reset(self):
        pass


class _Balancer:
    def __init__(self, paths):
        self._paths = paths
        self.mask = 0

    def plan(self, *_):
        self.mask = int(self._paths.either())

    def step(self, *_):
        self.mask = self.mask and int(self._paths.either())

    def allow(self, seconds):
        pass

    def stop(self):
        self.mask = 0


class _Shutdown:
    def __init__(self, paths):
        self.is_due = self.count_down = lambda *_: paths.either()

    def cancel(self):
        pass


class _Mailbox:
    """What waits in it is an input."""

    def __init__(self, waiting):
        self.holds = self.take = waiting.get

    def post(self, *_):
        pass

    put = post


# Identity cannot be overloaded, so what the code tests with `is` is picked as it is read.
class _Sample(Sample):
    pack_dc = property(lambda self: self.temperature if self.thermistor else None, lambda self, _: None)


class _Store(Store):
    data = property(lambda self: self.drawn_data)

    def say(self, *_):
        pass

    record = tested = say

    def trip(self, fault, cause):
        """With two directions as Output.tripped, which blocks one of them in the middle of a step."""
        self.faults.latched |= fault
        output = self.output
        if output.directional and not output.in_flight:
            output.on = output.discharge_only = bool(output.on and output.grants(self, AS_FAULTS_ALLOW))
            output.charge_only = False


def _plain_names(part):
    return [name for name, value in vars(part).items() if isinstance(value, int | str)]


def _values(part, names):
    fields = vars(part)
    return tuple([known(fields[name]) for name in names])


def forget_leftovers(sequencer):
    """Clears what it writes again before it next matters. Else each state would come in many copies."""
    if not sequencer._opening:
        sequencer._opens_last = 0
        sequencer._ms = sequencer._ms if sequencer.coils else 0


class World:
    """`parts` has "machine", "sequencer" or both. `inputs` narrows INPUTS."""

    def __init__(self, parts, inputs):
        self.parts, self.paths, self.expired = parts, Paths(), []
        self.answered = 0
        self.now = SimpleNamespace()
        for name, values in (INPUTS | inputs).items():
            value = values[0] if len(values) == 1 else Unknown(self.paths, name, values)
            setattr(self.now, name.replace("-", "_"), value)
        self._anything = Anything(self.paths)
        self.store = store = _Store()
        self.machine = self._abstract(states.Machine(store, 82))
        self._charging = self._abstract(self.machine._charging)
        self.machine._shutdown = _Shutdown(self.paths)
        store.output.directional = self.now.directional
        self._vehicle = self.machine._vehicle
        recovery, balancing = self.machine._recovery, self.machine._balancing
        others = (
            recovery,
            recovery._hold,
            self.machine._resting,
            self._charging.recovery,
            store.output._flight,
        )
        counting = [self.machine, self._charging, balancing, *map(self._abstract, others)]
        self.balancer = balancing.balancer = self._charging._balancer = _Balancer(self.paths)
        self._requests = self._abstract(Requests(store, False))
        self.sequencer = self._abstract(Sequencer(True))
        self._request_names, self._sequencer_names = (
            _plain_names(self._requests),
            _plain_names(self.sequencer),
        )
        self._sequencer_names.remove("_discharging")
        self._counts = [(vars(part), self._unknown_numbers(part)) for part in counting]
        self._flags = [(vars(part), name) for part in (*counting, store.output) for name in _FLAGS]
        self._flags = [(fields, name) for fields, name in self._flags if name in fields]
        self._kept = _KEPT + (_OF_CONTACTORS if "sequencer" in parts else ())
        if "machine" not in parts:
            self._kept = ()
        self._kept_at = [self._place(name) for name in self._kept]
        self.start = self.save()
        self._connect()
        own = self.now.request_watched, self.now.request_timeout, self.now.foxbms_sof_check
        self._requests._watch = self.paths.merging(self._requests._watch, own, self.save)

    def _unknown_numbers(self, part):
        names = [name for name, value in vars(part).items() if isinstance(value, int | float)]
        return {name: _PINNED.get(name, self._anything) for name in names}

    def _abstract(self, part):
        for name, value in vars(part).items():
            if isinstance(value, Held):
                setattr(part, name, _Timer(self))
            elif isinstance(value, Stopwatch):
                setattr(part, name, _Stopwatch(self._anything))
        return part

    def _connect(self):
        store, now = self.store, self.now
        store.sample = sample = _Sample()
        for name in ("current_ma", "mean_ma", "lowest_mv", "highest_mv", "sum_mv", "output_mv", "bleeding"):
            setattr(sample, name, getattr(now, name))
        sample.stack_mv, sample.thermistor, sample.temperature = PACK_MV, now.thermistor, now.pack_dc
        store.mean.value = now.second_ma
        store.protection.present, store.protection.near = now.present, now.near
        store.self_test = SimpleNamespace(get=lambda part: known(now.shunt_passed))
        store.limits.gate_check = now.gate_check_enable
        store.values |= {name: getattr(now, name.replace("-", "_")) for name in INPUTS if "-" in name}
        store.limits.vehicle = now.vehicle
        store.limits.glide_s = derived(now.vehicle, lambda vehicle: 900 * (vehicle == "fixed-wing"))
        store.arming.until_s, store.protection.braking.excused = now.armed, now.braking
        store.values |= {"i-out-avail": 50.0, "i-charge-avail": 1.0}
        store.apply = lambda changes: None  # the settings are inputs
        store.drawn_data = now.data
        store.mailbox = _Mailbox(
            {mailbox.TEST_SHUNT: now.shunt_test_wanted, mailbox.TRUST_CAN: now.request_watched}
        )
        names = ("emergency", "closing", "switch_causes", "line_request", "request_timeout")
        names = [name for name in (*names, "output_on", "in_flight", "line") if name not in self._kept]
        self._drawn_at = [self._place(name) for name in names]
        self._drawn = tuple(getattr(now, name) for name in names)

    def _place(self, name):
        block, field = _FIELDS[name]
        return vars(getattr(self.store, block)), field

    def save(self):
        store, requests = self.store, self._vehicle.foxbms
        counts = {"_only_armed": store.output.in_flight}
        counts |= dict.fromkeys(("_floats", "to_storage"), store.machine.state == states.CHARGE)
        forget_leftovers(self.sequencer)
        return (
            tuple([known(fields[name]) for fields, name in self._kept_at]),
            store.faults.latched if self._kept else 0,
            self.balancer.mask,
            tuple([bool(counts.get(name, True) and fields[name]) for fields, name in self._flags]),
            requests and _values(requests, self._request_names),
            _values(self.sequencer, self._sequencer_names) if "sequencer" in self.parts else (),
        )

    def load(self, state):
        store = self.store
        kept, store.faults.latched, self.balancer.mask, flags, requests, sequencer = state
        for (fields, name), value in zip(self._drawn_at + self._kept_at, self._drawn + kept, strict=True):
            fields[name] = value
        for fields, counts in self._counts:
            fields.update(counts)
        for (fields, name), value in zip(self._flags, flags, strict=True):
            fields[name] = value
        self._vehicle.foxbms = requests and self._requests
        if requests:
            vars(self._requests).update(zip(self._request_names, requests, strict=True))
        if sequencer:
            vars(self.sequencer).update(zip(self._sequencer_names, sequencer, strict=True))
            self.sequencer._discharging = self.now.was_discharging
        self.expired.clear()

    def view(self, state):
        """A saved state, for the rules and for people."""
        kept, latched, bleed, flags, requests, sequencer = state
        return SimpleNamespace(
            **{name.lstrip("_"): value for (_, name), value in zip(self._flags, flags, strict=True)},
            **dict(zip(self._kept, kept, strict=True)),
            latched=latched,
            bleed=bleed,
            request_state=requests and requests[self._request_names.index("_state")],
            coils=sequencer[self._sequencer_names.index("coils")] if sequencer else None,
        )

    def outcomes(self, state, move):
        """Yields the state after the move, once for each path."""
        for _ in self.paths.each():
            self.load(state)
            try:
                move()
            except Merged:
                continue
            yield self.save()

    def moves(self):
        if "machine" not in self.parts:
            return [self.step]
        return [self.step, self.trip, self.save_settings, self.restart]

    def step(self):
        """As MainLoop._step and Output.follow."""
        store, now = self.store, self.now
        timed = "sequencer" in self.parts or now.can_mode == "foxbms"
        ms = known(now.ms) if timed else 0
        feedback = self.sequencer.coils
        if "machine" in self.parts:
            output = store.output
            output.judge_flight(store, ms)
            output.in_flight = bool(output.in_flight)
            wish = self.machine.advance(ms, now.event)
            on = bool(output.grants(store, wish))
            charges = bool(output.grants_charge(store, wish)) if output.directional else on
            output.on, output.charge_only, output.discharge_only = on, charges > on, on > charges
            self.answered = store.faults.latched  # what the sequencer adds is for the next step
        else:
            store.faults.latched = now.latched
        if "sequencer" in self.parts:
            if not store.output.on:
                self.sequencer.open()
            loop = store.lines.interlock_driven != bool(now.wrong_interlock)
            self.sequencer.step(store, ms, feedback ^ now.wrong_contacts, loop)
            self.sequencer._failures = min(self.sequencer._failures, 3)  # more are all the same to it

    def trip(self):
        """Output.tripped cuts at once. The next step must come to the same, so this may leave it to that."""
        store, fault, output = self.store, known(self.now.trip), self.store.output
        store.faults.latched |= fault
        output.tripped(store, fault)
        output.in_flight = bool(output.in_flight)
        if (fault & faults.CUTS_IN_FLIGHT or not output.in_flight) and self.paths.either():
            output.on = output.in_flight = output.charge_only = output.discharge_only = False
            self.sequencer.open()

    def save_settings(self):
        if not self.store.output.in_flight:
            self.store.faults.clear(faults.CONFIGURATION)

    def restart(self):
        """As App.__init__ and MainLoop.__init__."""
        store, backup = self.store, [0] * 4
        if self.now.restart == "watchdog":
            backup_words.keep(backup, store)
            backup_words.keep_charge(backup, None)
            if "sequencer" in self.parts:  # the coils drop out
                backup_words.keep_off(backup)
        self.load(self.start)
        backup_words.restore(backup, store)
        store.output.discharge_only = store.output.on and backup_words.blocks_charge(backup)
        self._vehicle.foxbms = Requests(store, store.output.on) if self.now.can_mode == "foxbms" else None
        self.machine.enter(states.INIT if store.output.on or store.machine.resume else states.SELF_TEST)
