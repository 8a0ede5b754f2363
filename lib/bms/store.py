"""The only state that tasks share.

Reads and writes are plain, which cooperative scheduling makes atomic. Whoever changes or reads
parameters across an await holds `lock`. The current check never takes it.
"""

from micropython import const

from bms.faults import Faults
from bms.limits import Limits
from bms.output import OutputState
from bms.protection import Protection
from bms.ratings import BMS772, Ratings
from bms.sample import Sample
from bms.timers import Mean, Stopwatch

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from bms.pieces import Table

RED = "\x1b[31m"
GREEN = "\x1b[32m"
YELLOW = "\x1b[33m"
_BACKLOG = const(32)  # lines that may wait for the console, and entries for the disk


class Store:
    def __init__(self, lock: "Any" = None, ratings: Ratings = BMS772) -> None:
        self.lock = lock
        self.ratings = ratings
        self.notice = ""  # what the board wants every user to know
        self.front_end: Any = None  # for console commands that only one kind has
        self.values = ratings.defaults(0)
        self.limits = Limits(self.values, ratings)  # replaced, never changed: `is` tells if it is current
        self.uptime = Stopwatch()

        # From the meas task.
        self.sample = Sample()
        self.protection = Protection()
        self.mean = Mean(1000)  # mA into the cells
        self.scanned_with: Limits | None = None  # None while there is no data
        self.scans = 0  # changes with every scan, and wraps
        self.peak_ma = 0  # the reading that last tripped peak-overcurrent
        self.peak_charging = False  # its direction, which outlasts the recorder's taking it
        self.uncounted_ma_ms = 0
        self.peak_out_ma = 0  # the highest sample since DroneCAN last reported it
        self.serial_number = 0  # of the front end, once it has answered
        self.stale = False  # the latest attempt brought no data, though that may not be a fault yet
        self.current_alone = False  # there is no data, except from a current sensor of its own
        self.slow = False  # the current is not being checked, so the output must not go on
        self.self_test: dict[str, bool] = {}
        self.shunt_test_wanted = True
        self.measuring = False  # set by every pass, cleared by feeding the watchdog

        self.output = OutputState()

        # From the main loop.
        self.state = "SELF_TEST"
        self.charge = ""
        self.resume = ""  # the state with the output off that a watchdog reset has interrupted
        self.output_live_at_start = False
        self.emergency = False
        self.bleed = 0  # bit 0 is cell 1
        self.rested = False  # has the gauge take a reading, even in SLEEP
        self.faults = Faults()
        self.crash: Exception | None = None  # one that the main loop is to pass on to the supervisor
        self.restarts = 0  # by the watchdog, with no healthy run between them

        # From the contactors.
        self.closing = False  # told to be on, but still precharging
        self.contactors = 0  # feedback: plus, precharge and minus, then the same of the charge line
        self.interlock_closed = True
        self.switch_causes = 0  # faults whose cause is present

        # Requests of `can-mode foxbms`: what CAN has heard, and what follows from it.
        self.line_request = ""
        self.request_timeout = False
        self.request_watched = False
        self.request_causes = 0
        self.phase = "idle"
        self.line = "main"
        self.interlock_driven = True

        # From commands.
        self.request = ""  # for the main loop
        self.stop_wanted = False  # by Ctrl-C
        self.save_wanted = False
        self.save_at_rest = False  # unlike save_wanted, it also waits for the load to end
        self.charge_given = False  # a-rem was written
        self.capacity_known = False
        self.gauge_memory: list = []  # a-full, s-charge-sigma and Tracker.memory; saved with a-full
        self.cells_uohm: list[int] = []  # empty until learned
        self.soc_pct: float | None = None  # None until the gauge has started

        # From the uavcan task.
        self.can: Any = None  # the task itself, for its counters

        self.reports = 0  # changes every t-meas, and wraps
        self.messages: list[tuple[str, str]] = []
        self.unsaved_entries: list[str] = []
        self._failing: set[str] = set()

    @property
    def output_on(self) -> bool:
        return self.output.on

    @output_on.setter
    def output_on(self, on: bool) -> None:
        self.output.on = on

    @property
    def in_flight(self) -> bool:
        return self.output.in_flight

    @in_flight.setter
    def in_flight(self, flying: bool) -> None:
        self.output.in_flight = flying

    def __getitem__(self, name: str) -> "Any":
        return self.values[name]

    def apply(self, changes: "dict | Table") -> None:
        """Take changes that settings.resolve has passed."""
        if changes.get("a-full", self.values["a-full"]) != self.values["a-full"]:
            self.capacity_known = True
        for name, value in changes.items():
            self.values[name] = value
        self.limits = Limits(self.values, self.ratings)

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
        if not self.faults.latched & fault:
            self.faults.latched |= fault  # before the words, for which there may be no memory
            self.output.tripped(self, fault)
            self.record(self.faults.latch(fault, self.stamped(cause)), RED)

    def tested(self, part: str, passed: bool) -> None:
        if self.self_test.get(part) != passed:
            self.self_test[part] = passed
            self.say(f"SELF-TEST {part}: " + ("PASS" if passed else "FAIL"), GREEN if passed else RED)

    def report(self, part: str, error: "Exception | None") -> None:
        """Tell once that an accessory fails, and once that it works again."""
        if error is not None and part not in self._failing:
            self._failing.add(part)
            self.say(f"WARNING: {part} failed ({error}); will try again", YELLOW)
        elif error is None and part in self._failing:
            self._failing.remove(part)
            self.say(f"{part} works again", GREEN)
