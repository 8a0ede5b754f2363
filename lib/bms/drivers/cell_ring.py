"""Keeps a stream of requests going round a ring of cell modules, and remembers what comes back.

Lists are by cell, from pack minus. The first module on the ring is the last cell.
"""

import asyncio
import time

from micropython import const

from bms.protocols import cell_chain as protocol

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

    from bms.base.machine_types import Ticks, Uart

_ALARMS = const(5)  # protocol.LOW | protocol.HIGH
_AGREEING_COUNTS = const(3)  # a roll call has no check digits
_SAVING_MS = const(100)  # a module that writes its flash holds up what follows
_MOST_LATE = const(3)  # answers in a row
_MOST_MV = const(9999)


def _oldest(stamps: "list[Ticks]", now: "Ticks") -> "Ticks":
    return min(stamps, key=lambda stamp: time.ticks_diff(stamp, now))


class Ring:
    def __init__(self, uart: "Uart") -> None:
        self._uart = uart
        self._received = bytearray(44)  # what one pass may parse: four answers
        self._request = bytearray(5)
        self.parser = protocol.Parser()
        self.on_alarm: Callable[[str], None] | None = None
        # Generators that yield (cell, command, value or None), and are sent the module's value or None.
        self.errands: list = []
        self._question: tuple | None = None
        self._answer: int | None = None
        self._question_ms: Ticks = 0  # type: ignore[assignment]  # it counts only with a question
        self._told: dict[int, int] = {}
        self._answered_ms = time.ticks_ms()
        self.forget()

    def is_talking(self) -> bool:
        """False long before a silent ring's readings count as too old."""
        return bool(time.ticks_diff(time.ticks_ms(), self._answered_ms) <= 5 * protocol.SLOT_MS)

    def forget(self, cells: int = 0) -> None:
        """Start again, by counting the modules unless their number is given."""
        now: Any = time.ticks_ms()  # the stubs' ticks cannot be compared, which silent_cell does
        self.cells = self.unread = cells  # unread: cells that lack their first two readings
        self.cells_mv = [0] * cells
        self.calibration = [0] * cells
        self.status = bytearray(cells)  # a bit changes once two answers in a row agree
        self.too_slow = False  # the time to a trip counts on the round trip, so this is no data
        self.bleeding = 0  # bit 0 is cell 1
        self.high_alarm = self.low_alarm = 0  # the number of a cell that has one
        self._last_mv = [0] * cells
        self._last_status = bytearray(cells)
        self._asked_ms = [now] * cells  # for the calibration: voltages are asked too often to time them
        self._heard_ms = [now] * cells
        self._oldest_ms = now  # no cell was last heard before this
        self._late_ms = protocol.round_trip_ms(cells) + _SAVING_MS
        self._slot = self._late = self._refreshed = self._counted = self._agreeing = 0

    def silent_cell(self, longest_ms: int) -> int:
        """The number of a cell that has given no reading for longer than this, or 0."""
        now = time.ticks_ms()
        if time.ticks_diff(now, self._oldest_ms) <= longest_ms:
            return 0
        # A plain min is far cheaper, and right unless the tick counter has wrapped.
        heard, wrapped = self._heard_ms, now < self._oldest_ms
        self._oldest_ms = _oldest(heard, now) if wrapped else min(heard)
        return heard.index(self._oldest_ms) + 1 if time.ticks_diff(now, self._oldest_ms) > longest_ms else 0

    async def run(self) -> None:
        due = time.ticks_ms()
        while True:
            now = time.ticks_ms()
            self._listen(now)
            wait_ms = time.ticks_diff(due, now)
            if wait_ms <= 0 and not self._uart.txdone():  # a Teensy's write waits for the one before it
                wait_ms = 1
            elif wait_ms <= 0:
                self._ask(now)
                # A little lateness is made up, so that it does not add up over a sweep.
                wait_ms = protocol.SLOT_MS + max(wait_ms, -protocol.SLOT_MS // 2)
                due = time.ticks_add(now, wait_ms)
            await asyncio.sleep_ms(1 if self._uart.any() else wait_ms)

    def _ask(self, now: "Ticks") -> None:
        module = self._slot
        self._slot = module + 1 if module < self.cells else 0
        if module:
            cell = self.cells - module
            self._read(cell, protocol.VOLTAGE if self.calibration[cell] else protocol.CALIBRATION)
        elif self.errands and self._run_errand(now):
            pass
        elif self.cells:  # a module may have been exchanged, or a write to it not confirmed
            self._refreshed = (self._refreshed + 1) % self.cells
            self._read(self._refreshed, protocol.CALIBRATION)
        else:
            self._uart.write(protocol.ROLL_CALL_MESSAGE)

    def _read(self, cell: int, command: int) -> None:
        if command == protocol.CALIBRATION:
            self._asked_ms[cell] = time.ticks_ms()
        self._uart.write(protocol.pack_read(self._request, self.cells - cell, command))

    def _run_errand(self, now: "Ticks") -> bool:
        """Returns whether it has used the slot."""
        answer, self._answer = self._answer, None
        if self._question and answer is None and time.ticks_diff(now, self._question_ms) <= self._late_ms:
            return False
        try:
            self._question = cell, command, value = self.errands[0].send(answer)
        except StopIteration:
            self._question = None
            del self.errands[0]
            return False
        self._question_ms = now
        if cell > self.cells:
            return False
        if value is None:
            self._read(cell - 1, command)
        else:
            self._asked_ms[cell - 1] = now
            self._uart.write(protocol.pack_write(self.cells + 1 - cell, command, value))
        return True

    def _listen(self, now: "Ticks") -> None:
        parser, received = self.parser, self._received
        count = min(self._uart.any(), len(received))  # asked for more, a port waits for the next character
        count = count and self._uart.readinto(received, count)  # type: ignore[assignment]  # never None
        at = parser.feed(received, 0, count)
        while at:
            command, cell, value = parser.command, parser.hops, parser.value
            self._answered_ms = now
            if command == protocol.UNPROMPTED:
                self._tell(cell, value & _ALARMS)
            elif command == protocol.ROLL_CALL:
                self._count(parser.hops)
            elif cell >= self.cells:
                pass
            elif command == protocol.VOLTAGE | protocol.ANSWER:
                self._take_reading(cell, value >> 4, value & 15, now)
            else:
                self._take_constant(cell, command, value, now)
            at = parser.feed(received, at, count) if at < count else 0

    def _count(self, modules: int) -> None:
        if not self.cells:
            self._agreeing = self._agreeing + 1 if modules == self._counted else 1
            self._counted = modules
            if self._agreeing >= _AGREEING_COUNTS:
                self.forget(modules)

    def _take_constant(self, cell: int, command: int, value: int, now: "Ticks") -> None:
        if command == protocol.CALIBRATION | protocol.ANSWER:
            self.calibration[cell] = value
            late = time.ticks_diff(now, self._asked_ms[cell]) > self._late_ms
            self._late = self._late + 1 if late else 0
            self.too_slow = self.too_slow or self._late >= _MOST_LATE
        question = self._question
        if question and question[0] == cell + 1 and question[1] | protocol.ANSWER == command:
            self._answer = value

    def _take_reading(self, cell: int, reading: int, status: int, now: "Ticks") -> None:
        if self.too_slow or not (reading and self.calibration[cell]):
            return
        mv = (self.calibration[cell] * protocol.CALIBRATION_UNIT_MV + reading // 2) // reading
        mv = min(max(mv, 1), _MOST_MV)
        last_mv, shown_mv = self._last_mv[cell], self.cells_mv[cell]
        self._last_mv[cell], self._heard_ms[cell] = mv, now
        if last_mv and not shown_mv:  # at the start there is nothing to outvote a glitch, so wait it out
            if abs(mv - last_mv) <= mv >> 5:
                self.cells_mv[cell] = mv
                self.unread -= 1
        elif last_mv:
            # A reading stands for a whole sweep, so the voltage moves only as far as two in a row agree.
            self.cells_mv[cell] = min(max(shown_mv, min(mv, last_mv)), max(mv, last_mv))
        last, shown = self._last_status[cell], self.status[cell]
        self._last_status[cell] = status
        status = status & last | shown & (status | last)
        if status != shown:
            self._set_status(cell, status)
        if self._told and not status & _ALARMS:
            self._told.pop(cell, None)

    def _set_status(self, cell: int, status: int) -> None:
        changed, self.status[cell] = status ^ self.status[cell], status
        if changed & protocol.BLEEDING:
            self.bleeding ^= 1 << cell
        if changed & _ALARMS:
            self.high_alarm = self.low_alarm = 0
            for at in range(self.cells):
                if self.status[at] & _ALARMS:
                    if self.status[at] & protocol.HIGH:
                        self.high_alarm = at + 1
                    else:
                        self.low_alarm = at + 1

    def _tell(self, cell: int, alarms: int) -> None:
        """Only a module that hears no requests speaks unasked, so this comes from beyond a break."""
        if alarms and alarms != self._told.get(cell) and self.on_alarm:
            self._told[cell] = alarms
            kind = "high" if alarms & protocol.HIGH else "low"
            self.on_alarm(f"the module of cell {cell + 1} sends its {kind} alarm")
