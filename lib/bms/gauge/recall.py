"""Gives a new gauge the lessons that an earlier one saved. lessons.py has their form."""

from array import array
from binascii import a2b_base64

from micropython import const

from bms.gauge.lessons import mark
from bms.gauge.model import GAIN, RESISTANCE, STATES
from bms.gauge.tracker import Tracker

_HEAD = const(8)


def recall(texts: "list[str]", tracker: Tracker) -> None:
    """Texts that are unsound, or for another curve, change nothing."""
    model, load = tracker.model, tracker.forecast.load
    rows: list[array] = []
    try:
        for text in texts:
            data = a2b_base64(text.encode())
            if len(data) != 4 * (len(rows) + 1 if rows else _HEAD):
                return
            rows.append(array("f", data))
    except ValueError:
        return
    if len(rows) != STATES + 1 or rows[0][0] != mark(model):
        return
    head = rows.pop(0)[1:]
    if not _sound(head, rows):
        return
    capacity_ah, as_rated, load.peak, load.lasting, load.usual, stage, model.anchor_variance = head
    model.stage, at = int(stage), 0
    for state in range(STATES):
        model.x[state], model.covariance[at : at + state + 1] = rows[state][0], rows[state][1:]
        at += state + 1
    model.restrain()
    tracker.resume(capacity_ah, as_rated)


def _sound(head: array, rows: "list[array]") -> bool:
    for numbers in [head] + rows:
        for number in numbers:
            if not -2000 <= number <= 2000:  # nor is it a NaN
                return False
        if not numbers[-1] > 0:  # a variance
            return False
    return head[0] > 0.0001 and 0 <= head[1] < 1 and rows[GAIN][0] >= 0.5 and rows[RESISTANCE][0] > 0.001
