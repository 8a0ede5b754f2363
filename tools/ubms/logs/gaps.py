"""What is done about missing values, and about the time in which a vehicle logged nothing."""

import numpy as np
from numpy.typing import NDArray

from ubms.base.errors import BadInput
from ubms.logs.columns import Readings
from ubms.logs.sign import Values

_BRIDGED_S = 30
_BRIDGED_ROWS = 3
_LOAD_GOES_ON_S = 300


def bridged(readings: Readings, name: str, values: Values) -> Values:
    """Fills each short run of missing values with a straight line, and notes how many there were."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return values
    span = known[-1] - known[0] + 1
    missing = np.zeros(len(values), dtype=bool)
    missing[known[0] : known[-1]] = np.isnan(values[known[0] : known[-1]])
    if not missing.any():
        return values
    if 2 * missing.sum() > span and not readings.layout.sparse:
        cause = f"{name} is missing in {missing.sum()} of {len(values)} rows"
        raise BadInput(f"{readings.where(missing)}: {cause}, which is too many to bridge")
    time_s, holes = readings.time_s, np.flatnonzero(missing)
    after = np.searchsorted(known, holes)
    start, end = known[after - 1], known[after]
    missing[holes] = (time_s[end] - time_s[start] <= _BRIDGED_S) | (end - start <= _BRIDGED_ROWS + 1)
    if missing.any() and not readings.layout.sparse:
        count = f"{missing.sum()} of {len(values)} rows"
        readings.notes.append(f"{readings.where(missing)}: {name} is missing; bridged it in {count}")
    return np.where(missing, np.interp(time_s, time_s[known], values[known]), values)


def after_silence(time_s: Values) -> NDArray[np.bool_]:
    """The rows that come much later than usual."""
    steps_s = np.diff(time_s, prepend=time_s[0])
    return np.asarray(steps_s > max(2, 5 * np.median(steps_s[1:] if len(time_s) > 1 else 0)))


def mean_currents(readings: Readings, current_a: Values) -> Values:
    """For each row of a vehicle's log, the mean current since the row before.

    That is the row's own, except across a silence. There the vehicle's count of charge tells what flowed.
    Without one, the smaller of the currents on the two sides is taken to go on, for up to five minutes.
    """
    read = np.flatnonzero(~np.isnan(current_a))
    mean_a, time_s = current_a.copy(), readings.time_s
    used_ah = readings.own.get("used_ah", np.full(len(time_s), np.nan)) - readings.own.get("returned_ah", 0)
    peak_a, silences = np.abs(current_a[read]).max(), []
    for at in np.flatnonzero(after_silence(time_s[read])).tolist():
        start, end = read[at - 1], read[at]
        seconds = time_s[end] - time_s[start]
        counted_a = 3600 * (used_ah[end] - used_ah[start]) / seconds
        guess_a = min(current_a[start], current_a[end], key=abs) if seconds <= _LOAD_GOES_ON_S else 0
        counted = bool(0 <= counted_a <= 1.5 * peak_a)
        mean_a[start + 1 : end + 1] = -counted_a if counted else guess_a
        silences.append((seconds, end, counted))
    if silences:
        seconds, end, counted = max(silences)
        others = f", the longest of {len(silences)} gaps" * (len(silences) > 1)
        how = "took the charge from the log's own count" if counted else "the charge in it is unknown"
        where = f"{readings.place} {readings.lines[end]}"
        readings.notes.append(f"{where}: after a gap of {seconds:.0f} s{others}; {how}")
    return mean_a
