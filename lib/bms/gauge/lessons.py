"""What the gauge has learned of a pack, as short texts that can be saved: 32-bit floats in base 64.

The first holds a mark of the curve that it was learned against, the configured capacity, what is left of the
capacity's prior, the peak and the usual load, the prior's precision and pull, the least gain, and the charge
when full. Each other one holds a state's value, and its row of the covariance up to the diagonal.
"""

from array import array
from binascii import b2a_base64

from bms.gauge.cell_model import STATES, CellModel
from bms.gauge.load_profile import LoadProfile


def mark(model: CellModel) -> int:
    return (int(sum(model.curve.mv)) + 7 * int(sum(model.curve.pct))) & 0xFFFFF


def written(
    model: CellModel,
    load: LoadProfile,
    capacity_ah: float,
    as_rated: float,
    more: tuple = (0.0, 0.0, 0.0, 1.0),
) -> "list[str]":
    numbers = array("f", (mark(model), capacity_ah, as_rated, load.peak, load.usual) + more)
    texts, at = [], 0
    for state in range(STATES + 1):
        texts.append(b2a_base64(bytes(numbers))[:-1].decode())
        numbers = model.x[state : state + 1] + model.covariance[at : at + state + 1]
        at += state + 1
    return texts
