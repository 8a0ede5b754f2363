"""A chemistry's curves, from curves.txt, and its constants."""

from array import array

from bms.base.curve import Curve
from bms.base.curve_tables import NXP_FILE, NxpCurve, read_row  # noqa: F401 (NxpCurve was released here)
from bms.base.heap_reserve import with_room
from bms.gauge.constants import Plateau, Pouch, Sloping

NXP = "nxp"  # the value of ocv-curve that chooses NXP's table
FILE = __file__.rsplit("tables.", 1)[0] + "curves.txt"
_FAMILIES = {"lipo": Pouch, "lihv": Pouch, "lifepo4": Plateau, "lifeypo4": Plateau}


def _parsed(text: str) -> Curve:
    from bms.config.user_curve import parse

    return parse(text)


def chosen(chemistry: str, text: str) -> "tuple[Curve, array | None]":
    """The curve that the text of ocv-curve selects, and its spread in capacities: None for the user's own."""
    if text not in ("", NXP):
        return with_room(_parsed, text), None
    pct, mv, spread = with_room(read_row, FILE, chemistry)
    if text or not pct:
        pct, mv, _ = with_room(read_row, NXP_FILE, chemistry)
    return Curve(mv, pct), array("f", [float(word.decode()) / 100 for word in spread.split()])


def constants(chemistry: str) -> "type[Sloping]":
    return _FAMILIES.get(chemistry, Sloping)
