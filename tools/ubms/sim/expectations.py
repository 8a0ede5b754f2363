"""A scenario's `expect` entries: reading them, and judging a run by them as it goes."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bms.base.faults import NAMES
from bms.control.states import CHARGE_STATES, STATES
from boards.sim.catalog import columns
from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.sim.runtimes import Record, Row

_CHOICES = {
    "state": (*STATES, "STOPPED"),
    "charge": (*CHARGE_STATES, ""),
    "line": ("open", "precharge", "main", "charge"),
}
_FLAGS = ("output", "in_flight")
Test = Callable[[Any], object]


@dataclass(frozen=True)
class Expectation:
    """One key of one entry."""

    label: str
    from_s: float
    to_s: float
    column: str  # or "console"
    accepts: Test


def _pattern(value: object) -> Test:
    try:
        return re.compile(checks.text(value)).search
    except (re.error, OverflowError, RecursionError) as error:
        raise BadInput(f"not a regular expression: {error}") from None


def _same_words(value: object, known: tuple[str, ...], kind: str) -> Test:
    wanted = {checks.one_of(word, known, kind) for word in checks.text(value).split()}
    return lambda seen: set(seen.split()) == wanted


def _within(value: object, is_flag: bool) -> Test:
    ends = checks.pair(value, "a number or [min, max]") if isinstance(value, list) else [value, value]
    if is_flag:
        low, high = (float(end if isinstance(end, bool) else checks.whole(end, 0, 1)) for end in ends)
    else:
        low, high = (checks.number(end, -math.inf, math.inf) for end in ends)
    if low > high:
        raise BadInput(f"the minimum is above the maximum in {checks.shown(value)}")
    return lambda seen: low <= seen <= high


def _test(key: str, value: object, cells: int) -> Test:
    if key == "console":
        return _pattern(value)
    if key == "fault":
        fault = checks.one_of(value, NAMES, "fault")
        return lambda seen: fault in seen.split()
    if key == "faults":
        return _same_words(value, NAMES, "fault")
    if key == "bleeding":
        return _same_words(value, tuple(str(cell + 1) for cell in range(cells)), "cell")
    if key in _CHOICES:
        wanted = checks.one_of(value, _CHOICES[key])
        return lambda seen: seen == wanted
    return _within(value, key in _FLAGS)


def read_expectations(entry: object, name: str, duration_s: float, cells: int) -> list[Expectation]:
    window = ("from_s", "to_s")
    keys = checks.table(entry, (*window, *columns(cells), "fault", "console"), required=window)
    with checks.place("from_s"):
        from_s = checks.number(keys["from_s"], 0, duration_s)
    with checks.place("to_s"):
        to_s = checks.number(keys["to_s"], 0, duration_s)
        if to_s <= from_s:
            raise BadInput(f"must be after from_s ({from_s:.12g})")
    found = []
    for key, value in keys.items():
        if key not in window:
            with checks.place(key):
                test = _test(key, value, cells)
            label = f"{name}: {key} = {checks.shown(value)} from {from_s:.12g} to {to_s:.12g} s"
            found.append(Expectation(label, from_s, to_s, "faults" if key == "fault" else key, test))
    if not found:
        raise BadInput("expects nothing: name a trace column, fault or console")
    return found


class Judge:
    """Keeps only the latest row, so that a run of any length fits in memory."""

    def __init__(self, expectations: list[Expectation]) -> None:
        self._expectations = expectations
        self._row: Row | None = None
        self._of_rows = [each for each in expectations if each.column != "console"]
        self._broken: dict[Expectation, str] = {}
        self._unheard = {each: "nothing was printed" for each in expectations if each.column == "console"}

    def hear(self, record: Record) -> None:
        if record[0] == "row":
            self._judge_row(until_s=record[1]["time_s"])
            self._row = record[1]
        elif record[0] == "console":
            _, seconds, line = record
            for each in [each for each in self._unheard if each.from_s <= seconds < each.to_s]:
                if each.accepts(line):
                    del self._unheard[each]
                elif line:
                    self._unheard[each] = f"no line matched; the last was {checks.shown(line)}"

    def _judge_row(self, until_s: float) -> None:
        if self._row is None:
            return
        since_s = self._row["time_s"]
        for each in self._of_rows:
            seen = self._row[each.column]
            if since_s < each.to_s and until_s > each.from_s and not each.accepts(seen):
                when_s = max(since_s, each.from_s)
                self._broken.setdefault(each, f"{each.column} was {checks.shown(seen)} at {when_s:.3f} s")

    def failures(self) -> list[str]:
        """To be asked once the run has ended."""
        self._judge_row(until_s=math.inf)
        causes = self._broken | self._unheard
        return [f"{each.label}: {causes[each]}" for each in self._expectations if each in causes]
