"""The only state that tasks share. It is made of blocks, and each block has one writer: see blocks.py.

Reads and writes are plain, which cooperative scheduling makes atomic. Whoever changes or reads
parameters across an await holds `lock`. The meas task never takes it.
"""

from micropython import const

from bms.base.build_time import users_spell
from bms.base.faults import Faults
from bms.base.sample import Sample
from bms.base.timers import Mean, Stopwatch
from bms.config.limits import Limits
from bms.config.ratings import BMS772, Ratings
from bms.config.vehicles import MODE_WITH_REQUESTS
from bms.shared import blocks, data_quality, mailbox

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from asyncio import Lock
    from typing import Any, Iterable

    from bms.base.split_dict import Table
    from bms.config.parameters import Value
    from bms.shared.safety_types import OutputBlock, ProtectionBlock

RED = "\x1b[31m"
GREEN = "\x1b[32m"
YELLOW = "\x1b[33m"
_BACKLOG = const(32)  # lines that may wait for the console, and entries for the disk
MAIN_LINE = const(5)  # the plus and minus contactors
CHARGE_LINE_SHIFT = const(3)  # the charge line's contactors have the same bits, this much higher


class _ReleasedNames:
    """The flat names of version 0.1.0, which flat_names.py maps to the blocks. ubms uses none of them."""

    scanned_with: "Limits | None"
    scans: int
    serial_number: int
    uncounted_ma_ms: int
    peak_out_ma: int
    peak_ma: int
    restarts: int
    bleed: int
    reports: int
    contactors: int
    switch_causes: int
    request_causes: int
    output_on: bool
    in_flight: bool
    peak_charging: bool
    emergency: bool
    output_live_at_start: bool
    capacity_known: bool
    closing: bool
    interlock_closed: bool
    request_timeout: bool
    interlock_driven: bool
    stop_wanted: bool
    shunt_test_wanted: bool
    save_wanted: bool
    save_at_rest: bool
    rested: bool
    charge_given: bool
    stale: bool
    slow: bool
    current_alone: bool
    measuring: bool
    request_watched: bool
    state: str
    resume: str
    charge: str
    line_request: str
    phase: str
    line: str
    request: str
    soc_pct: "float | None"
    gauge_memory: list
    cells_uohm: list


class Store(_ReleasedNames):
    def __init__(
        self,
        lock: "Lock | None" = None,
        ratings: Ratings = BMS772,
        notice: str = "",
        front_end: object = None,
        output: "OutputBlock | None" = None,
        protection: "ProtectionBlock | None" = None,
        build_id: "tuple[str, str]" = ("", ""),
    ) -> None:
        # A store that no task runs on needs none of these three. flat_names.py stands in for them.
        if lock is not None:
            self.lock = lock
        if output is not None:
            self.output = output
        if protection is not None:
            self.protection = protection
        self.ratings = ratings
        self.notice = notice  # what the board wants every user to know
        self.build, self.commit = build_id  # in hex, or empty if not known
        self.front_end = front_end  # for console commands that only one kind has

        # The parameters. Settings change only through `apply` and `undo`.
        self.values = ratings.defaults(0)
        self.limits = Limits(self.values, ratings)  # replaced, never changed: `is` tells if it is current

        # Written by the meas task.
        self.scan = blocks.ScanBlock()
        self.sample = Sample()
        self.mean = Mean(1000)  # mA into the cells

        # Written by the main loop and the logic that it steps.
        self.loop = blocks.LoopBlock()
        self.machine = blocks.MachineBlock()
        self.charging = blocks.ChargingBlock()
        self.balancing = blocks.BalancingBlock()
        self.shutdown = blocks.ShutdownBlock()
        self.switch = blocks.SwitchBlock()
        self.lines = blocks.LineBlock()

        # Written by other_calc, by uavcan, and by the task restarter.
        self.gauge = blocks.GaugeBlock()
        self.heard = blocks.HeardBlock()
        self.arming = blocks.ArmingBlock()
        self.can: Any = None  # the task itself, for its counters: a CanTask of bms.protocols.can_node
        self.crash: Exception | None = None  # one that the main loop is to pass on to the supervisor

        # Open to every task, but only through their methods and those below.
        self.mailbox = mailbox.Mailbox()
        self.mailbox.post(mailbox.TEST_SHUNT)
        self.faults = Faults()
        self.uptime = Stopwatch()
        self.self_test: dict[str, bool] = {}
        self.messages: list[tuple[str, str]] = []
        self.unsaved_entries: list[str] = []
        self._failing: dict[str, list[type]] = {}  # the kinds of error that each accessory has had
        self._is_made = True

    def __getitem__(self, name: str) -> "Value":
        """A parameter. Its type is in the parameter table, which the type checker cannot read."""
        return self.values[name]

    @property
    def data(self) -> int:
        """How good the sample is: one of the cases in bms.shared.data_quality."""
        scan = self.scan
        if scan.count == self.loop.stalled_at:
            return data_quality.NONE
        if scan.outcome > data_quality.OUTDATED and scan.limits is not self.limits:
            return data_quality.OUTDATED
        return scan.outcome

    def has_data(self) -> bool:
        """Whether the sample holds readings of the cells."""
        return self.data > data_quality.CURRENT_ONLY

    def is_blind(self) -> bool:
        """Whether the cells can no longer be read, so that nobody may be shown the sample's readings."""
        return bool(self.faults.latched) and not self.has_data()

    def lacks_current(self) -> bool:
        """The same for the current, which may have a sensor of its own."""
        return bool(self.faults.latched) and self.data == data_quality.NONE

    def state_text(self) -> str:
        return self.machine.state + "-" + self.charging.state if self.charging.state else self.machine.state

    def shown_pct(self) -> int:
        """With a vehicle, a share of what a full pack could give under its load. Else s-charge."""
        return int(self.values["s-charge" if self.values["vehicle"] == "none" else "s-relative"])

    def shown_ah(self) -> float:
        return float(self.values["a-rem" if self.values["vehicle"] == "none" else "a-usable"])

    def obeys_requests(self) -> bool:
        """Whether the output waits for the vehicle to ask for it."""
        return bool(self.values["can-mode"] == MODE_WITH_REQUESTS)

    def knows_capacity(self) -> bool:
        return self.gauge.capacity_known or self.mailbox.holds(mailbox.TAKE_CAPACITY)

    def closed_contactors(self) -> int:
        """A MOSFET switch that is on counts as a closed main line."""
        feedback = self.switch.feedback
        return MAIN_LINE * self.output.on if feedback is None else feedback

    def apply(self, changes: "dict | Table") -> None:
        """Take changes that settings.resolve has passed."""
        limits = Limits(self.values, self.ratings, changes)  # first, as it takes a large block of heap
        full_ah = self.values["a-full"]
        for name, value in changes.items():
            self.values[name] = value
        self.limits = limits
        if self.values["a-full"] != full_ah:
            self.mailbox.post(mailbox.TAKE_CAPACITY)

    def undo(self, before: "Iterable[tuple[str, Value]]", limits: "Limits | None" = None) -> None:
        """Puts back the values and the limits from before an `apply`. Limits not given are made again."""
        for name, value in before:
            self.values[name] = value
        self.limits = limits or Limits(self.values, self.ratings)

    def say(self, text: str, colour: str = "") -> None:
        if len(self.messages) >= _BACKLOG:
            del self.messages[0]
        self.messages.append((text, colour))

    def record(self, entry: str, colour: str = "") -> None:
        """Say it, and queue it for the journal. When the queue is full, the first causes are kept."""
        self.say(entry, colour)
        if len(self.unsaved_entries) >= _BACKLOG:
            del self.unsaved_entries[_BACKLOG // 2]
        self.unsaved_entries.append(entry)

    def stamped(self, text: str) -> str:
        return f"{text}, at {self.uptime.s}.{self.uptime.ms // 100} s"

    def trip(self, fault: int, cause: str) -> None:
        if self.latch(fault):  # before the words, for which there may be no memory
            self.record(self.faults.latch(fault, self.stamped(cause)), RED)

    def latch(self, fault: int) -> bool:
        """A trip without words. Returns whether the fault is new."""
        if self.faults.latched & fault:
            return False
        self.faults.add(fault)
        self.output.tripped(self, fault)
        return True

    def tested(self, part: str, passed: bool) -> None:
        if self.self_test.get(part) != passed:
            self.self_test[part] = passed
            self.say(f"SELF-TEST {part}: " + ("PASS" if passed else "FAIL"), GREEN if passed else RED)

    def report(self, part: str, error: "Exception | None") -> None:
        """Tell that an accessory fails, once for each kind of error, and tell once that it works again."""
        if error is not None and type(error) not in self._failing.get(part, ()):
            self._failing.setdefault(part, []).append(type(error))
            self.say(f"WARNING: {part} failed ({error}); will try again", YELLOW)
        elif error is None and part in self._failing:
            del self._failing[part]
            self.say(f"{part} works again", GREEN)


def _flat_names() -> "Iterable[str]":
    return list(_ReleasedNames.__annotations__) + ["Store"]  # one that a user makes lacks three parts


if users_spell(_flat_names):

    def _read_released(store: Store, name: str) -> object:
        if name == "_is_made":
            return False
        from bms.shared import flat_names

        return flat_names.read(store, name)

    def _write_released(store: Store, name: str, value: object) -> None:
        # These are the fields that ubms replaces. Asking __dict__ instead would copy it, on MicroPython.
        if store._is_made and name not in ("limits", "output", "can", "crash"):
            from bms.shared import flat_names

            if flat_names.write(store, name, value):
                return
        object.__setattr__(store, name, value)

    # Outside the class, or the type checker would let every misspelt field pass.
    Store.__getattr__ = _read_released  # type: ignore[attr-defined]
    Store.__setattr__ = _write_released  # type: ignore[method-assign, assignment]
