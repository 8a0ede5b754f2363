"""The little that is known of the A1007: a wake pin, and the status command."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from boards.sim.clock import Clock

_SHORTEST_PULSE_US = const(50)


class A1007Model:
    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        # Unverified: how long it takes to wake, and whether it sleeps at all (None if not).
        self.wake_us: int | None = 1000
        self.status = 0x00
        self.power_cycle()

    def power_cycle(self) -> None:
        self._rose_us: int | None = None
        self._woken_us: int | None = None
        self._asked = False

    def wake_pin(self, level: int) -> None:
        now = self._clock.us
        if not level and self._rose_us is not None and now - self._rose_us >= _SHORTEST_PULSE_US:
            self._woken_us = now
        self._rose_us = now if level else None

    def deaf(self) -> bool:
        if self.wake_us is None:
            return False
        return self._woken_us is None or self._clock.us < self._woken_us + self.wake_us

    def write(self, data: bytes) -> bool:
        self._asked = data == b"\x09\x00"
        return self._asked

    def read(self, count: int) -> bytes:
        answer = bytes((0, self.status)) if self._asked else b""
        self._asked, self._woken_us = False, None
        return (answer + b"\xff" * count)[:count]
