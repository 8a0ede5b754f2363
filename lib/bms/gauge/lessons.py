"""What the gauge has learned of a pack, as short texts that can be saved: 32-bit floats in base 64.

The first holds a mark of the curve that it was learned against, the configured capacity, the chance that the
pack holds that, the three loads that are expected, the model's stage, and its anchor's variance. Each other
one holds a state's value, and its row of the covariance up to the diagonal.
"""

from array import array
from binascii import a2b_base64, b2a_base64

from micropython import const

from bms.gauge.load import Load
from bms.gauge.model import STATES, Model

_HEAD = const(8)
_GAIN = const(1)  # states of the model
_RESISTANCE = const(3)


def _mark(model: Model) -> int:
    return (int(sum(model.curve.mv)) + 7 * int(sum(model.curve.pct))) & 0xFFFFF


def written(model: Model, load: Load, capacity_ah: float, as_rated: float) -> "list[str]":
    head = _mark(model), capacity_ah, as_rated, load.peak, load.lasting, load.usual
    numbers, texts, at = array("f", head + (model.stage, model.anchor_variance)), [], 0
    for state in range(STATES + 1):
        texts.append(b2a_base64(bytes(numbers))[:-1].decode())
        numbers = model.x[state : state + 1] + model.covariance[at : at + state + 1]
        at += state + 1
    return texts


def recall(texts: "list[str]", model: Model, load: Load) -> "tuple[float, float] | None":
    """Returns the capacity and the chance. Texts that are unsound, or for another curve, change nothing."""
    rows: list[array] = []
    try:
        for text in texts:
            data = a2b_base64(text.encode())
            if len(data) != 4 * (len(rows) + 1 if rows else _HEAD):
                return None
            rows.append(array("f", data))
    except ValueError:
        return None
    if len(rows) != STATES + 1 or rows[0][0] != _mark(model):
        return None
    head = rows.pop(0)[1:]
    if not _sound(head, rows):
        return None
    capacity_ah, as_rated, load.peak, load.lasting, load.usual, stage, model.anchor_variance = head
    model.stage, at = int(stage), 0
    for state in range(STATES):
        model.x[state], model.covariance[at : at + state + 1] = rows[state][0], rows[state][1:]
        at += state + 1
    model.restrain()
    return capacity_ah, as_rated


def _sound(head: array, rows: "list[array]") -> bool:
    for numbers in [head] + rows:
        for number in numbers:
            if not -2000 <= number <= 2000:  # nor is it a NaN
                return False
        if not numbers[-1] > 0:  # a variance
            return False
    return head[0] > 0.0001 and 0 <= head[1] < 1 and rows[_GAIN][0] >= 0.5 and rows[_RESISTANCE][0] > 0.001
