"""Gives a new gauge the lessons that an earlier one saved. lessons.py has their form."""

from array import array
from binascii import a2b_base64
from math import log

from micropython import const

from bms.gauge.cell_model import GAIN, RESISTANCE, SHIFT, STATES, CellModel
from bms.gauge.lessons import mark
from bms.gauge.tracker import Tracker

_HEAD = const(9)
_MOST = const(50)  # of a state or its variance
_LARGEST = const(10_000_000)  # a precision
# The lessons of version 0.1.0 had 18 states, of which the first four and the shifts mean the same as now.
_FIRST_STATES = const(18)
_FIRST_HEAD = const(8)
_FIRST_GAIN_SD = 0.11  # its prior


def recall(texts: "list[str]", tracker: Tracker) -> None:
    """Texts that are unsound, or for another curve, change nothing."""
    model, load, prior = tracker.model, tracker.forecast.load, tracker.prior
    rows: list[array] = []
    first = len(texts) == _FIRST_STATES + 1
    try:
        for text in texts:
            data = a2b_base64(text.encode())
            if len(data) != 4 * (len(rows) + 1 if rows else _FIRST_HEAD if first else _HEAD):
                return
            rows.append(array("f", data))
    except ValueError:
        return
    if not (first or len(rows) == STATES + 1) or rows[0][0] != mark(model):
        return
    head = rows.pop(0)[1:]
    if not _sound(head, rows):
        return
    if not first:
        capacity_ah, left, load.peak, load.usual, prior.precision, prior.pull = head[:6]
        tracker.anchors.least_gain, tracker.top = min(head[6], rows[GAIN][0]), min(head[7], 1.0)
        for state in range(STATES):
            _put(model, state, rows[state][0], rows[state][1:])
    else:
        capacity_ah, left, load.usual = head[0], float(head[1] > 0), head[4]
        load.peak, prior.precision, prior.pull = load.usual, _FIRST_GAIN_SD**-2, 0.0
        _migrate(model, rows)
        tracker.anchors.least_gain = model.x[GAIN]
    model.restrain()
    tracker.resume(capacity_ah, left)


def _put(model: CellModel, state: int, value: float, covariances: array) -> None:
    at = state * (state + 1) >> 1
    model.x[state], model.covariance[at : at + state + 1] = value, covariances


def _migrate(model: CellModel, rows: "list[array]") -> None:
    """The polarisation, which had another form, is learned anew. So is the doubt of the resistance."""
    kept = {state: state for state in range(RESISTANCE)}
    for state in range(SHIFT, STATES):
        kept[state] = state + _FIRST_STATES - STATES
    for state, old in kept.items():
        covariances = [rows[old][1 + kept[other]] if other in kept else 0.0 for other in range(state + 1)]
        _put(model, state, rows[old][0], array("f", covariances))
    model.reset(RESISTANCE, log(max(rows[RESISTANCE][0], 0.002)), model.k.resistance_sd / 2)


def _sound(head: array, rows: "list[array]") -> bool:
    for number in head:
        if not -_LARGEST <= number <= _LARGEST:  # nor is it a NaN
            return False
    for numbers in rows:  # each ends with a variance, which bounds its covariances
        if not (abs(numbers[0]) < _MOST and 0 < numbers[-1] < _MOST):
            return False
        if not all(
            numbers[1 + at] ** 2 <= 1.01 * numbers[-1] * rows[at][-1] for at in range(len(numbers) - 2)
        ):
            return False
    loads_sound = -2000 <= head[2] <= 0 and -2000 <= head[3] <= 0
    return (
        loads_sound
        and 0.0001 < head[0] <= 2000
        and head[1] >= 0
        and head[-1] > 0
        and 0.25 < rows[GAIN][0] < 4
    )
