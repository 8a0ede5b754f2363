"""Tells a run as it happens: the scenario's narration, what changed in the trace, and how far it has got."""

import re
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from ubms.sim.runtimes import Record, Row

# How a new value of a column reads; then the same for a value that is 0 or empty.
_WORDS = {
    "state": ("state {}", ""),
    "charge": ("charge stage {}", ""),
    "output": ("output on", "output off"),
    "in_flight": ("in flight", "flight ended"),
    "faults": ("fault {}", "faults cleared"),
    "bleeding": ("bleeding cell {}", "bleeding stopped"),
}
_PROGRESS_EVERY_S = 5
# An empty line at the prompt, and the requests and answers of the PC tools, whose tags are four hex digits.
_TOOL_TRAFFIC = re.compile(r"bms> (bms data [0-9a-f]{4} .*)?|@\d [0-9a-f]{8} [0-9a-f]{4} .*")


def cell_volts(row: Row) -> list[float]:
    return [value for name, value in row.items() if name.startswith("cell") and name.endswith("_v")]


def _changes(before: Row, row: Row) -> Iterator[str]:
    for column, (present, absent) in _WORDS.items():
        if (row[column] or None) != (before.get(column) or None):
            yield present.format(row[column]) if row[column] else absent


class Story:
    """Calls tell(kind, line), where kind is "say", "change" or "console"."""

    def __init__(self, narration: list[tuple[float, str]], tell: Callable[[str, str], None]) -> None:
        self.untold = deque(narration)
        self._tell = tell
        self._row: Row = {}

    def hear(self, record: Record) -> None:
        match record:
            case ["live", row]:
                self._narrate(row["time_s"])
            case ["row", row]:
                self._narrate(row["time_s"])
                if changes := ", ".join(filter(None, _changes(self._row, row))):
                    volts = cell_volts(row)
                    readings = f"{row['current_a']:+.1f} A, {min(volts):.2f} to {max(volts):.2f} V"
                    self._tell("change", f"{row['time_s']:9.3f} s    {changes} ({readings})")
                self._row = row
            case ["console", seconds, text] if text.strip() and not _TOOL_TRAFFIC.fullmatch(text):
                self._narrate(seconds)
                self._tell("console", f"{seconds:9.3f} s    | {text}")

    def _narrate(self, now_s: float) -> None:
        while self.untold and self.untold[0][0] <= now_s:
            at_s, text = self.untold.popleft()
            self._tell("say", f"{at_s:9.3f} s  {text}")


class Progress:
    def __init__(self, duration_s: float) -> None:
        self._duration_s = duration_s
        self._told = time.monotonic()

    def hear(self, record: Record) -> None:
        if record[0] == "row" and time.monotonic() - self._told >= _PROGRESS_EVERY_S:
            self._told = time.monotonic()
            done_s, all_s = record[1]["time_s"], self._duration_s
            print(f"simulated {done_s:.0f} of {all_s:.0f} s ({done_s / all_s:.0%})", file=sys.stderr)
