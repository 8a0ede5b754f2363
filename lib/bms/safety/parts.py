"""The seams: what a board, its front end and its switch offer. Each class holds the defaults of its kind.

The types of the CAN controller, pins, buses and the disk are in bms.base, and those of the smaller parts in
accessory_types.py. This module is loaded before the guard is armed, and must import nothing large.
A method that has no default is declared for the type checker alone, and takes no room on the board.
"""

from micropython import const

from bms.base import faults

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from abc import abstractmethod
    from typing import Awaitable, Callable, Iterable

    from bms.base.can_controller import Controller
    from bms.base.machine_types import Backup, Disk, I2cTarget, Input, Port, Watchdog
    from bms.base.sample import Sample
    from bms.config.limits import Limits
    from bms.config.ratings import Ratings
    from bms.safety.accessory_types import Authenticator, Button, Display, Led, NfcTag, SystemBasisChip
    from bms.safety.guard import Guard, Sensor, Timer
    from bms.safety.output import Output
    from bms.shared.store import Store


class FrontEnd:
    """Measures and bleeds the cells. A method that needs the chip raises NoData when it gets no answer."""

    name = "BCC"  # in the self-test
    sensor: "Sensor | None" = None  # for the guard's interrupt. Without one, a task asks `current_ma`
    guards = False  # the chip cuts a peak by itself, so nothing needs to watch the current
    pending = False  # some settings reach the chip only when the output is next off
    bleed_ohm = 0  # 0 if it cannot be told to bleed
    settle_ms = 0  # from pausing the bleed to measuring the cells
    retry_ms = 10  # after NoData; 0 waits for the next scan
    can_doze = True  # it can watch the pack by itself, with `doze` and `alarm`
    needs_clock = False  # the MCU must not light-sleep
    warming_up = False  # it is too soon after the start to expect data
    is_chain = False  # for programs written for version 0.1.0

    if TYPE_CHECKING:

        @abstractmethod
        def configure(self, limits: "Limits") -> None: ...

        @abstractmethod
        def current_ma(self) -> int: ...

        @abstractmethod
        def scan(self, sample: "Sample", limits: "Limits", current_ma: int) -> None:
            """Fills the sample. On failure the sample is untouched."""

    def measure(self, sample: "Sample", limits: "Limits") -> None:
        """A scan, with the current that it needs."""
        self.scan(sample, limits, self.current_ma())

    def tasks(self) -> "Iterable[tuple[str, Callable[[], Awaitable[None]]]]":
        """Tasks of its own, by name. Protection depends on them."""
        return ()

    def report_to(self, warn: "Callable[[str], None]") -> None:
        """Takes a function that puts a warning in the journal."""

    async def start(self) -> None:
        """Also called again when data has been missing for a second."""

    async def was_reset(self) -> bool:
        """After NoData: whether the chip answers again, but has lost its configuration."""
        return False

    def serial_number(self) -> int:
        return 0

    def introduce(self, sample: "Sample", serial_number: int) -> str:
        """One line for the console, after the first scan."""
        return f"cell monitor serial number: {serial_number}"

    def is_late(self) -> bool:
        """Whether the scan just made is of readings that should have been renewed by now."""
        return False

    def mean_span_ms(self, elapsed_ms: int) -> int:
        """For how long the mean current of the scan just made counts. elapsed_ms is since the scan before."""
        return elapsed_ms

    def scan_blind(self, sample: "Sample") -> bool:
        """While scans fail: if the current can still be read, puts it in the sample and returns True."""
        return False

    async def shunt_is_connected(self) -> bool:
        """Called only with the output off."""
        return True

    def bleed(self, cells: int) -> None:
        """Bleeds these cells (bit 0 is cell 1) and no others. It is renewed every 10 s."""

    def pause_bleed(self, paused: bool) -> None:
        pass

    def doze(self) -> None:
        """Sleeps until `wake`, and watches the limits meanwhile."""

    async def wake(self) -> None:
        pass

    def alarm(self) -> bool:
        """Whether a limit has been passed since `clear_alarm`."""
        return True

    def clear_alarm(self) -> None:
        pass

    def dozed_ma(self, ms: int) -> "int | None":
        """If the chip counts charge in a doze: the mean over the ms since this was last asked."""
        return None

    def restart_counter(self) -> None:
        """The next scan's mean current starts here."""

    def power_down(self) -> None:
        """Stops bleeding and watching. It does not raise."""


class Switch:
    """Connects the output. Only the Output turns it on."""

    holds = True  # it keeps its state through a reset of the MCU
    can_cut = True  # False on a board that has no switch
    directional = False  # it has a MOSFET for each direction, and `allow`
    turn_on_ms = 0  # the longest that it takes to turn on
    period_ms = 0  # how often it needs `step`; 0 if it does not

    if TYPE_CHECKING:

        @abstractmethod
        def set(self, on: bool) -> None:
            """The guard calls set(False) in its interrupt, so that must neither wait nor allocate."""

    def allow(self, charge: bool, discharge: bool) -> None:
        """Called at every step for a directional switch. It must repeat a block, and never a lift."""

    def step(self, store: "Store", ms: int) -> None:
        pass

    def short_circuit(self) -> bool:
        """Whether a hardware detector has turned the output off since the last call."""
        return False

    def tripped(self) -> int:
        """The faults for which the hardware has cut the output by itself."""
        return faults.SHORT_CIRCUIT if self.short_circuit() else 0


class Board:
    front_end: FrontEnd
    switch: Switch
    button: "Button"
    emergency: "Input"  # high for stop
    led: "Led"
    console: "Port"
    disk: "Disk"
    backup: "Backup"
    watchdog: "Watchdog"

    # firmware.parts.complete makes these three, unless the board has.
    ratings: "Ratings"
    guard: "Guard"
    output: "Output"

    notice = ""  # a text that every user must see
    unique_id = b""
    build_id = ("", "")  # "build" and "commit" of ubms.json, from firmware.start. Source files have neither
    timer: "Timer | None" = None
    sbc: "SystemBasisChip | None" = None
    display: "Display | None" = None
    nfc: "NfcTag | None" = None
    authenticator: "Authenticator | None" = None
    can: "Callable[[int, int], Controller] | None" = None  # takes the bit rate, and the FD rate or 0
    smbus: "Callable[[int], I2cTarget] | None" = None  # takes the address
    collect: "Callable[[], object] | None" = None  # the garbage collector

    if TYPE_CHECKING:

        @abstractmethod
        def reset(self) -> None: ...

        @abstractmethod
        def deep_sleep(self) -> None: ...

    def hibernate(self) -> None:
        """At a start that follows `deep_sleep`: waits for the button."""

    def started(self) -> None:
        """The firmware is loaded, and its tasks are about to run."""

    def light_sleep(self, on: bool) -> None:
        """While on, the MCU may stop its clocks whenever no task is ready."""

    def on_usb(self) -> bool:
        """Whether USB has power."""
        return False
