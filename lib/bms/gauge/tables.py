"""A chemistry's curves, from curves.txt, and its constants."""

from array import array

from bms.base.heap_reserve import with_room
from bms.gauge.curve import Curve
from bms.gauge.layered import Layered
from bms.gauge.phosphate import Phosphate
from bms.gauge.sodium import Sodium

NXP = "nxp"  # the value of ocv-curve that chooses NXP's table
FILE = __file__.rsplit("tables.", 1)[0] + "curves.txt"


def _row(name: str) -> "tuple[array, array, bytes]":
    """Percent, millivolts, and the text of the spread."""
    start = name.encode() + b" |"
    with open(FILE, "rb") as file:
        for line in file:
            if line.startswith(start):
                _, pct, mv, spread = line.split(b"|")
                return _numbers("B", pct), _numbers("H", mv), spread
    raise ValueError("curves.txt has no row " + name)


def _numbers(code: str, text: bytes) -> array:
    return array(code, [int(word.decode()) for word in text.split()])


class NxpCurve(Curve):
    """NXP's table for a chemistry, read at its first use."""

    def __init__(self, chemistry: str) -> None:
        self._name = "nxp-" + chemistry
        self._table: tuple[array, array, bytes] | None = None

    def _read(self) -> "tuple[array, array, bytes]":
        self._table = self._table or _row(self._name)
        return self._table

    @property
    def pct(self) -> array:  # type: ignore[override]
        return self._read()[0]

    @property
    def mv(self) -> array:  # type: ignore[override]
        return self._read()[1]


def _parsed(text: str) -> Curve:
    from bms.gauge.user_curve import parse

    return parse(text)


def chosen(chemistry: str, text: str) -> "tuple[Curve, array | None]":
    """The curve that the text of ocv-curve selects, and its spread in capacities: None for the user's own."""
    if text not in ("", NXP):
        return with_room(_parsed, text), None
    pct, mv, spread = with_room(_row, chemistry)
    if text or not pct:
        pct, mv, _ = with_room(_row, "nxp-" + chemistry)
    return Curve(mv, pct), array("f", [float(word.decode()) / 100 for word in spread.split()])


def constants(chemistry: str) -> "type[Layered]":
    return Sodium if chemistry == "sodium" else Phosphate if chemistry in ("lifepo4", "lifeypo4") else Layered
