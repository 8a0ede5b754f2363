"""What the gauge has learned of a pack, as short texts that can be saved: 32-bit floats in base 64.

The first holds a mark of the curve that it was learned against, the configured capacity, the chance that the
pack holds that, the three loads that are expected, the model's stage, and its anchor's variance. Each other
one holds a state's value, and its row of the covariance up to the diagonal.
"""

from array import array
from binascii import b2a_base64

from bms.gauge.load import Load
from bms.gauge.model import STATES, Model


def mark(model: Model) -> int:
    return (int(sum(model.curve.mv)) + 7 * int(sum(model.curve.pct))) & 0xFFFFF


def written(model: Model, load: Load, capacity_ah: float, as_rated: float) -> "list[str]":
    head = mark(model), capacity_ah, as_rated, load.peak, load.lasting, load.usual
    numbers, texts, at = array("f", head + (model.stage, model.anchor_variance)), [], 0
    for state in range(STATES + 1):
        texts.append(b2a_base64(bytes(numbers))[:-1].decode())
        numbers = model.x[state : state + 1] + model.covariance[at : at + state + 1]
        at += state + 1
    return texts
