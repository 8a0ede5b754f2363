"""Seconds from a column of clock readings or of dates, and what is done about a clock that jumps."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ubms.base.checks import shown
from ubms.logs.sign import Values
from ubms.logs.table import Table

_DAY_S = 86400
# Maccor puts the days in front: 1d 02:03:04.5.
_CLOCK = re.compile(
    r"(?:(\d{1,5}) ?(?:d|days?,?) +)?(\d{1,6}):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)? ?([ap]m)?", re.I
)
_DATED = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4}),?[ T]+(.*)")


def _clock_s(text: str, two_parts_s: int | None) -> float:
    found = _CLOCK.fullmatch(text)
    if not found:
        raise ValueError("is not a time such as 12.5, 1:02:03.5 or 2024-12-31 13:02:03")
    days, first, second, third, fraction, half = found.groups()
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    rest_s = int(days or 0) * _DAY_S + float("0." + (fraction or ".")[1:])
    if third:
        return 3600 * hours + 60 * int(second) + int(third) + rest_s
    size_s = 1 if fraction else 60 if half else two_parts_s
    if not size_s:
        raise ValueError(
            "could be minutes and seconds (--time-unit s) or hours and minutes (--time-unit min)"
        )
    return (60 * hours + int(second)) * size_s + rest_s


def _date_s(text: str, day_first: bool) -> float:
    found = _DATED.fullmatch(text)
    if not found:
        raise ValueError("is not a date and time such as 2024-12-31 13:02:03")
    first, mark, second, third, clock = found.groups()
    try:
        if len(first) == 4 and not _CLOCK.fullmatch(clock):
            moment = datetime.fromisoformat(text)  # with a time zone
            return (moment - datetime.fromisoformat("0001-01-01T00:00Z")).total_seconds()
        if len(first) == 4:
            year, month, day = first, second, third
        else:
            year = third if len(third) > 2 else "20" + third
            day, month = (first, second) if day_first or mark == "." else (second, first)
        days = datetime(int(year), int(month), int(day)).toordinal() - 1
    except (ValueError, TypeError):
        raise ValueError("is not a valid date and time") from None
    return days * _DAY_S + _clock_s(clock, 60)


def _from_dates(texts: list[str], day_first: bool) -> tuple[list[float], str]:
    """As many as can be read, counted from the first, and why the next cannot."""
    seconds: list[float] = []
    cause = ""
    try:
        for text in texts:
            seconds.append(_date_s(text, day_first))
    except ValueError as error:
        cause = str(error)
    return [round(each - seconds[0], 4) for each in seconds], cause


def seconds_from(
    table: Table, name: str, lines: Sequence[int], texts: list[str], unit: str | None
) -> list[float]:
    def refusal(at: int, cause: object) -> Exception:
        return table.refusal(lines[at], f"{name}: {shown(texts[at])} {cause}")

    if not _DATED.fullmatch(texts[0]):
        seconds: list[float] = []
        days_s = 0
        for at, text in enumerate(texts):
            try:
                now_s = _clock_s(text, {"s": 1, "min": 60}.get(unit or "")) + days_s
            except ValueError as error:
                raise refusal(at, error) from None
            if seconds and 23 * 3600 < seconds[-1] - now_s < _DAY_S > seconds[-1] - days_s:  # midnight
                days_s, now_s = days_s + _DAY_S, now_s + _DAY_S
            seconds.append(now_s)
        return seconds
    readings = [_from_dates(texts, day_first) for day_first in (False, True)]
    whole = [seconds for seconds, cause in readings if not cause]
    if not whole:
        seconds, cause = max(readings, key=lambda reading: len(reading[0]))
        raise refusal(len(seconds), cause)
    if whole[0] == whole[-1]:
        return whole[0]
    # With day and month swapped, midnight becomes a step of a month.
    steady = [seconds for seconds in whole if all(abs(b - a) < _DAY_S for a, b in pairwise(seconds))]
    if len(steady) == 1:
        return steady[0]
    at = next(at for at, (one, other) in enumerate(zip(*whole, strict=True)) if one != other)
    raise refusal(at, "could have the day or the month first; write dates as 2024-12-31")


def check_time(table: Table, name: str, lines: Sequence[int], time_s: Values) -> None:
    """Testers log two rows at one instant when a step ends, so time may stand still."""
    back = np.flatnonzero(np.diff(time_s) < 0)
    if len(back):
        before_s, after_s = time_s[back[0] : back[0] + 2]
        cause = f"{name} goes back from {before_s:.12g} to {after_s:.12g} s"
        raise table.refusal(lines[back[0] + 1], f"{cause}; it must count the whole run, in order")


def unwrapped(time_s: Values, period_s: float) -> Values:
    """For a clock that starts again after each period, such as the time of day."""
    turns = np.round(np.diff(time_s, prepend=time_s[0]) / period_s, 1)
    return np.asarray(time_s - period_s * np.cumsum(np.where(np.abs(turns) == 1, turns, 0)))


def strays(time_s: Values) -> NDArray[np.bool_]:
    """Single rows whose time does not lie between those of their neighbours, while these are in order."""
    stray = np.zeros(len(time_s), dtype=bool)
    if len(time_s) < 4:
        return stray
    usual_s = abs(np.median(np.diff(time_s)))
    for at in np.flatnonzero(np.diff(time_s) < 0).tolist():
        if at + 2 == len(time_s) or time_s[at + 2] >= time_s[at]:
            stray[at + 1] = True
        elif at == 0 or time_s[at - 1] <= time_s[at + 1]:
            stray[at] = True
    far_s = max(3600, 100 * usual_s)  # the first and the last row have only one neighbour
    stray[0] |= time_s[1] - time_s[0] > far_s and not stray[1]
    stray[-1] |= time_s[-1] - time_s[-2] > far_s and not stray[-2]
    return stray


def repeats(time_s: Values, volts: Values) -> NDArray[np.bool_]:
    """Where the clock goes back only because a block was written twice: the rows of the second copy."""
    latest_s = np.maximum.accumulate(time_s)
    behind = time_s < latest_s
    if not behind.any():
        return behind
    again = np.ones(len(time_s), dtype=bool)
    again[np.unique(time_s + 1j * np.nan_to_num(volts), return_index=True)[1]] = False
    return again if again[behind].mean() > 0.9 else np.zeros_like(again)


def joined(time_s: Values, from_zero: bool) -> Values:
    """Time that runs on where the clock goes back: by the clock's new reading, or else by the usual step."""
    steps_s = np.diff(time_s)
    back = steps_s < 0
    usual_s = np.median(steps_s[~back]) if not back.all() else 0
    shifts_s = np.where(back, time_s[:-1] if from_zero else usual_s - steps_s, 0)
    return np.maximum.accumulate(time_s + np.concatenate(([0], np.cumsum(shifts_s))))
