"""The user's own curve, as the text of the parameter ocv-curve: PERCENT:MILLIVOLTS,PERCENT:MILLIVOLTS,..."""

from micropython import const

from bms.base.curve import Curve
from bms.base.errors import Refused

MOST_POINTS = const(32)
MOST_BYTES = const(256)  # what a Cyphal register holds


def check(pct: "list", mv: "list") -> None:
    if len(pct) < 3 or pct[0] != 0 or pct[-1] != 100:
        raise Refused("a curve has at least 3 points, and runs from 0 to 100 %")
    if not (mv[0] >= 1000 and mv[-1] <= 5000):
        raise Refused("a curve stays within 1000 to 5000 mV")
    for at in range(1, len(pct)):
        if not (pct[at - 1] < pct[at] and mv[at - 1] < mv[at]):
            raise Refused(f"a curve must rise in both charge and voltage, and does not at {pct[at]} %")


def parse(text: str) -> Curve:
    points = text.split(",")
    if len(points) > MOST_POINTS or len(text) > MOST_BYTES:
        raise Refused(f"a curve has at most {MOST_POINTS} points, in {MOST_BYTES} bytes")
    pct, mv = [], []
    for point in points:
        halves = point.split(":")
        # Stripping leaves nothing only of plain decimals: float() would also take nan, 1e9 and 1_0.
        if point.strip("0123456789.") != ":" or halves[0].count(".") > 1 or not halves[0].strip("."):
            halves = ["", ""]
        if not halves[1].isdigit():
            raise Refused(f"a point of a curve is PERCENT:MILLIVOLTS, such as 50:3820, not {point!r}")
        pct.append(float(halves[0]) if "." in halves[0] else int(halves[0], 10))
        mv.append(int(halves[1], 10))
    check(pct, mv)
    return Curve(tuple(mv), tuple(pct))
