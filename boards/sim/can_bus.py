"""The CAN wire between the board's controller and everyone else, who acknowledge at any bit rate.

A frame is (id, extended, data, kind). Nothing runs by itself: `catch_up` works out what has happened.
"""

from binascii import hexlify, unhexlify

from micropython import const

from boards.sim.clock import CLOCK, NEVER

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Protocol

    class Station(Protocol):
        """The model of the board's controller, as the wire sees it."""

        def bitrates(self) -> "tuple | None": ...
        def hear(self, __frame: tuple) -> None: ...
        def offer(self) -> "tuple | None": ...
        def begin(self) -> None: ...
        def acknowledged(self) -> None: ...
        def failed(self, __bus_off: bool) -> None: ...


CLASSIC = const(0)
FD = const(1)
REMOTE = const(2)
LENGTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)  # by length code
_MOST_WAITING = const(1024)  # frames of the others; more than the wire can carry are lost


def parse(text: str) -> tuple:
    """From the syntax of cansend, already checked."""
    name, data = text.split("#", 1)
    kind = FD if data[:1] == "#" else REMOTE if data[:1] == "R" else CLASSIC
    return int(name, 16), len(name) == 8, unhexlify((data, data[2:], "")[kind]), kind


def show(frame: tuple) -> str:
    can_id, extended, data, kind = frame
    name = f"{can_id:08X}" if extended else f"{can_id:03X}"
    return name + ("#", "##1", "#R")[kind] + hexlify(data).decode().upper()


def _priority(frame: tuple) -> int:
    return int(frame[0] if frame[1] else frame[0] << 18)


class CanBus:
    def __init__(self, emit: "Callable[[list], None]") -> None:
        self.controller: Station | None = None
        self.due_us = NEVER  # when a frame of the others next needs catch_up
        self._unacknowledged = False
        self._shorted = False
        self._was_shorted = False  # then a controller may come back from bus-off without a kick
        self._emit = emit
        self._waiting: list[tuple] = []
        self._repeats: list[list] = []  # each [next_us, every_us, until_us, frame]
        self._on_wire: tuple | None = None
        self._sender: Station | None = None
        self._us = 0  # all before this is settled; with a frame on the wire, it ends then
        self._running = False

    def inject(self, text: str, every_ms: float = 0, until_s: float = 0) -> None:
        self.catch_up()
        if every_ms:
            self._repeats.append([CLOCK.us, round(every_ms * 1000), round(until_s * 1e6), parse(text)])
        elif len(self._waiting) < _MOST_WAITING:
            self._waiting.append(parse(text))
        self.catch_up()

    def set_failures(self, unacknowledged: bool, shorted: bool) -> None:
        self._unacknowledged, self._shorted = unacknowledged, shorted
        self._was_shorted |= shorted
        self.kick()

    def kick(self) -> None:
        """The controller has something new to offer, from now on."""
        if not self._on_wire:
            self._us = CLOCK.us
            self._run()

    def catch_up(self) -> None:
        if self._on_wire or self._waiting or self._repeats or self._was_shorted:
            self._run()
        else:  # most calls, in a day of sleep
            self._us = CLOCK.us

    def _run(self) -> None:
        if self._running:  # the receive interrupt has come back here
            return
        self._running = True
        now = CLOCK.us
        try:
            while self._us <= now:
                if self._on_wire:
                    self._finish(self._on_wire)
                next_us = self._repeat() if self._repeats else NEVER
                if not self._arbitrate():
                    self._us = min(next_us, now)
                    if next_us > now:
                        break
        finally:
            self._running = False
        if self._on_wire and (self._waiting or not self._sender):
            self.due_us = self._us
        elif self._repeats:
            self.due_us = max(min(repeat[0] for repeat in self._repeats), self._us)
        else:
            self.due_us = NEVER

    def _repeat(self) -> int:
        """Queues those whose time has come, and returns the time of the next."""
        next_us = NEVER
        for repeat in self._repeats[:]:
            while repeat[0] <= self._us and repeat[0] < repeat[2]:
                repeat[0] += repeat[1]
                if repeat[3] not in self._waiting:  # a sender that cannot keep up skips its turn
                    self._waiting.append(repeat[3])
            if repeat[0] >= repeat[2]:
                self._repeats.remove(repeat)
            else:
                next_us = min(next_us, repeat[0])
        return next_us

    def _arbitrate(self) -> bool:
        controller, waiting = self.controller, self._waiting
        frame = controller.offer() if controller else None
        if controller and frame and (self._unacknowledged or self._shorted):
            controller.failed(self._shorted)
            frame = None
        if waiting and not (frame and _priority(frame) < _priority(waiting[0])):
            frame, self._sender = waiting.pop(0), None
        elif controller and frame:
            controller.begin()
            self._sender = controller
        else:
            return False
        nominal, fast = (controller and controller.bitrates()) or (1_000_000, 0)
        data_rate = fast if frame[3] == FD and fast else nominal
        # Without stuff bits, so frames come as densely as they ever can.
        self._us += (67 if frame[1] else 47) * 1_000_000 // nominal + len(frame[2]) * 8_000_000 // data_rate
        self._on_wire = frame
        return True

    def _finish(self, frame: tuple) -> None:
        self._on_wire = None
        if self._sender:
            self._sender.acknowledged()
            self._emit(["can", self._us / 1e6, show(frame)])
        elif self.controller and not self._shorted:
            self.controller.hear(frame)
