"""Reads curves from a text file, one row at a time. NXP's tables are in nxp_curves.txt."""

from array import array

from bms.base.curve import Curve

NXP_FILE = __file__.rsplit("curve_tables.", 1)[0] + "nxp_curves.txt"


def read_row(path: str, name: str) -> "tuple[array, array, bytes]":
    """Percent, millivolts, and the text of the last column."""
    start = name.encode() + b" |"
    with open(path, "rb") as file:
        for line in file:
            if line.startswith(start):
                _, pct, mv, rest = line.split(b"|")
                return _numbers("B", pct), _numbers("H", mv), rest
    raise ValueError(path + " has no row " + name)


def _numbers(code: str, text: bytes) -> array:
    return array(code, [int(word.decode()) for word in text.split()])


class NxpCurve(Curve):
    """NXP's table for a chemistry, read at its first use."""

    def __init__(self, chemistry: str) -> None:
        self._name = chemistry
        self._table: tuple[array, array, bytes] | None = None

    def _read(self) -> "tuple[array, array, bytes]":
        self._table = self._table or read_row(NXP_FILE, self._name)
        return self._table

    @property
    def pct(self) -> array:  # type: ignore[override]
        return self._read()[0]

    @property
    def mv(self) -> array:  # type: ignore[override]
        return self._read()[1]
