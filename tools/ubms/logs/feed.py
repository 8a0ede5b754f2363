"""Turns a log's rows into those that the gauge is given, so that it counts the charge that flowed."""

import numpy as np
from numpy.typing import NDArray

from ubms.logs.cell import CellLog
from ubms.logs.gaps import after_silence
from ubms.logs.sign import Values

Indices = NDArray[np.intp]

_FAST_S = 0.009  # a blackbox logs thousands of rows a second, and a board gives its gauge four
_MEAN_S = 0.1
_FILL_S = 20  # the gauge takes a longer step for a gap
_MOST_FILLS = 500


def _inserted(table: Values, at: Indices, rows: Values) -> tuple[Values, Indices]:
    """Also returns where each of the table's rows now lies."""
    own = np.insert(np.ones(len(table), dtype=bool), at, False)
    return np.insert(table, at, rows, axis=0), np.flatnonzero(own)


def _with_repeats(table: Values) -> tuple[Values, Indices]:
    """The gauge takes a current to have flowed since the row before, but a trace can be silent for
    a minute before the load that wakes it. So the quiet row is repeated just before that."""
    at = np.flatnonzero(np.diff(table[:, 0]) > 2)
    repeats = table[at]
    repeats[:, 0] = table[at + 1, 0] - 1
    return _inserted(table, at + 1, repeats)


def _with_fills(table: Values, mean_a: Values) -> tuple[Values, Indices]:
    """Rows with a current and no voltage carry the gauge across the gaps in a vehicle's log."""
    places, fills = [], []
    for at in np.flatnonzero(after_silence(table[:, 0])).tolist():
        start_s, end_s = table[at - 1, 0], table[at, 0] - _MEAN_S
        count = min(int((end_s - start_s) // _FILL_S) + 1, _MOST_FILLS)
        if mean_a[at] or count < _MOST_FILLS:
            places += [at] * count
            fills += [(s, mean_a[at], np.nan, np.nan) for s in np.linspace(start_s, end_s, count + 1)[1:]]
    return _inserted(table, np.array(places, dtype=np.intp), np.reshape(fills, (-1, 4)))


def _as_means(table: Values) -> tuple[Values, Indices]:
    """The first row, and then the mean of each tenth of a second, at its end."""
    time_s = table[:, 0]
    begins = np.diff(np.ceil((time_s - time_s[0]) / _MEAN_S), prepend=-1) > 0
    starts = np.flatnonzero(begins)
    sizes = np.diff(starts, append=len(table))
    means = np.add.reduceat(table, starts) / sizes[:, None]
    means[:, 0] = time_s[starts + sizes - 1]
    return means, np.cumsum(begins) - 1


def for_gauge(log: CellLog) -> tuple[Values, Indices]:
    """Rows of seconds, amperes, volts and Celsius; and for each of the log's rows, the one that answers it.

    A row with no reading is answered by the last that had one, or else by the first.
    """
    read = ~np.isnan(log.voltage_v)
    table = np.column_stack([each[read] for each in (log.time_s, log.current_a, log.voltage_v, log.temp_c)])
    answers = np.maximum(np.cumsum(read) - 1, 0)
    mean_a = None if log.mean_a is None else log.mean_a[read]
    if log.held:
        table, moved = _with_repeats(table)
        return table, moved[answers]
    if len(table) > 1 and np.percentile(np.diff(table[:, 0]), 90) < _FAST_S:
        table, moved = _as_means(table)
        answers = moved[answers]
        mean_a = None if mean_a is None else mean_a[np.flatnonzero(np.diff(moved, prepend=-1))]
    if mean_a is not None:
        table, moved = _with_fills(table, mean_a)
        answers = moved[answers]
    return table, answers
