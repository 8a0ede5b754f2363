"""Seconds from a column of clock readings or of dates."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from ubms.checks import shown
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
