"""The guard: it reads the current in a hard timer interrupt, and turns the output off on a peak.

It needs no task, no store and no heap, so it runs through collections, imports, hangs and crashes.
It is loaded before the rest of the firmware, and must import nothing large.
"""

from array import array

import micropython
from micropython import const

from bms.safety import backup_words

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.machine_types import Backup
    from bms.base.viper import ptr32
    from bms.safety.parts import Switch

NO_SAMPLE = const(0x2000_0000)

# The words of Guard._state. Viper code reaches an array much faster than an attribute.
_LIMIT_MA = const(0)
_PAUSE_MS = const(1)
_WAIT_MS = const(2)
_SUSPECT = const(3)
_CUTTING = const(4)
_TICKED = const(5)
_HIGHEST_MA = const(6)


class Sensor:
    """Where the guard gets the current. This base class is a sensor that is not fitted."""

    guard: "Guard | None" = None

    def read_ma(self) -> int:
        """A sample that no earlier call has given, or NO_SAMPLE. It must neither wait nor allocate."""
        return NO_SAMPLE


class Timer:
    """Calls the guard. This base class is for a board without an interrupt, where a task calls `tick`."""

    interrupts = False

    def start(self, tick: "Callable[[bool], int]") -> None:
        """tick(True) returns the milliseconds until it needs its next call."""

    def stop(self) -> None:
        pass


class Guard:
    def __init__(self, sensor: Sensor, switch: "Switch", backup: "Backup", timer: Timer) -> None:
        self.timer = timer
        self.armed = False
        self.cut_ma = 0  # the sample that turned the output off, until the Output has taken note of it
        self._switch, self._backup = switch, backup
        self._state = array("i", (NO_SAMPLE, 1, 1, 0, 0, 0, 0))
        self._for_tick = self._state, sensor.read_ma
        sensor.guard = self

    def resume(self) -> None:
        """Arms the guard if a reset of the MCU has left the output on."""
        if backup_words.is_on(self._backup):
            self.arm(backup_words.peak_ma(self._backup), 1)

    def arm(self, limit_ma: int, period_ms: int) -> None:
        state = self._state
        state[_LIMIT_MA], state[_PAUSE_MS] = limit_ma, max(period_ms - 1, 1)
        if not self.armed:
            self.armed, state[_SUSPECT] = True, 0
            self.timer.start(self.tick)

    def rest(self) -> None:
        """For when the chip sleeps, or the output is off for a long time."""
        if self.armed:
            self.armed = False
            self.timer.stop()

    def is_suspicious(self) -> bool:
        """Whether the latest sample was beyond the limit, so that the next one decides."""
        return self._state[_SUSPECT] > self._state[_CUTTING]

    def take_ticked(self) -> bool:
        """Whether a tick has come since the last call."""
        ticked, self._state[_TICKED] = self._state[_TICKED], 0
        return ticked == 1

    def take_highest_ma(self) -> int:
        """The strongest discharge since the last call."""
        ma, self._state[_HIGHEST_MA] = self._state[_HIGHEST_MA], 0
        return ma

    def acknowledge(self) -> None:
        """The Output has recorded the cut, so the guard need not repeat it."""
        # In this order. A tick in between sets both again, and only cut_ma brings the Output back here.
        self.cut_ma = 0
        self._state[_CUTTING] = 0

    @micropython.viper
    def tick(self, timed: bool) -> int:
        """Two samples in a row beyond the limit cut the output. timed is False if a task is the caller.

        Returns the milliseconds until the timer's next call. A sample is read one tick after it was
        started, so with a longer period the ticks come in pairs.
        """
        words, read_ma = self._for_tick
        state = ptr32(words)
        ma = int(read_ma())
        if ma != int(NO_SAMPLE):
            if ma > state[_LIMIT_MA] or 0 - ma > state[_LIMIT_MA]:
                if state[_SUSPECT]:
                    self.cut_ma = ma
                    state[_CUTTING] = 1
                state[_SUSPECT] = 1
            else:
                state[_SUSPECT] = 0
                if 0 - ma > state[_HIGHEST_MA]:
                    state[_HIGHEST_MA] = 0 - ma
        # The cut is repeated, because the task that was interrupted may have been writing the same pins.
        if state[_CUTTING]:
            self._switch.set(False)
            backup_words.keep_peak(self._backup)
        if timed:
            state[_TICKED] = 1
            state[_WAIT_MS] = state[_PAUSE_MS] if state[_WAIT_MS] == 1 and not state[_SUSPECT] else 1
        return state[_WAIT_MS]


def cut_unless_flying(switch: "Switch", backup: "Backup") -> None:
    """For a start that is refused: the file that holds the Output may be the damaged one."""
    if not backup_words.flight(backup):
        switch.set(False)
        backup_words.keep_off(backup)
