"""The one parameter table, which is parameters.txt.

As objects its rows would take a sixth of the heap. So each distinct figure is kept once, a row is six bytes
that point at its figures, a Parameter is made when it is asked for, and its help stays in the file.
"""

from array import array
from collections import namedtuple

from micropython import const

from bms.base.build_time import precomputed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterator, overload

    # A parameter's value. The table says whether it is an int, a float or a str, and mypy cannot read that.
    Value = Any

WRITABLE = const(1)
SAVED = const(2)  # by `bms save`
LEARNED = const(4)  # the firmware changes and saves it by itself
GROUND_ONLY = const(8)  # a change could cut the power or end the flight
EVERY = const(-1)  # for `defaults`

CHOICES = {
    "can-mode": ("off", "cyphal", "dronecan", "ergocub", "foxbms"),
    "vehicle": ("none", "multirotor", "fixed-wing", "rover"),
    "fault-action": ("none", "return", "land"),
}

_ROW_BYTES = const(6)  # unit, kind, default, low, high and flags
_CUT_AT = const(16)  # the longest name that MAVLink carries
# Other names for the parameters whose names are equal when cut to that length.
ALIASES = {"dronecan-info": "dronecan-bat-info", "dronecan-aux": "dronecan-bat-info-aux"}

# low and high bound what may be written: the value, or a text's length in bytes.
Parameter = namedtuple("Parameter", ("name", "unit", "kind", "default", "low", "high", "flags", "help"))

_FILE = __file__.rsplit(".", 1)[0] + ".txt"


def _lines() -> "Iterator[bytes]":
    """One at a time: a board that runs unlinked code may have no block of heap for the whole file."""
    with open(_FILE, "rb") as file:
        yield from file


def _read() -> "tuple[tuple[str, ...], tuple[Value, ...], bytes, array]":
    access = {"read": 0, "setting": WRITABLE | SAVED, "learned": WRITABLE | LEARNED}
    access["ground"] = WRITABLE | SAVED | GROUND_ONLY
    places: dict[tuple, int] = {}  # by type and value, since 0 equals 0.0
    names, rows, help_at, end = [], [], [], 0
    for line in _lines():
        end += len(line)
        if line[:1] == b"#" or not line.strip():
            continue
        figures, text = line.rsplit(b"|", 1)
        name, unit, kind, default, low, high, flags = (part.strip().decode() for part in figures.split(b"|"))
        # MicroPython now keeps the name once, for every module that spells it, and compares it by address.
        hasattr(line, name)
        names.append(name.encode().decode())
        value = default if kind == "text" else float(default) if kind == "float" else int(default)
        bounds = [float(part) if "." in part else int(part) for part in (low, high)]
        for figure in (unit, kind, value, bounds[0], bounds[1], access[flags]):
            rows.append(places.setdefault((type(figure), figure), len(places)))
        help_at.append(end - len(text) + 1)
    distinct = tuple(key[1] for key in sorted(places, key=lambda key: places[key]))
    return tuple(names), distinct, bytes(rows), array("H", help_at)


NAMES, _FIGURES, _ROWS, _HELP_AT = precomputed(_read)


class _Row(Parameter):
    @property
    def help(self) -> str:
        with open(_FILE, "rb") as file:
            file.seek(_HELP_AT[NAMES.index(self.name)])
            return file.readline().strip().decode()


def _row(name: str) -> Parameter:
    at = _ROW_BYTES * NAMES.index(name)
    unit, kind, default, low, high, flags = [_FIGURES[place] for place in _ROWS[at : at + _ROW_BYTES]]
    return _Row(name, unit, kind, default, low, high, flags, "")


class _Table:
    def __len__(self) -> int:
        return len(NAMES)

    if TYPE_CHECKING:

        @overload
        def __getitem__(self, index: int) -> Parameter: ...
        @overload
        def __getitem__(self, index: slice) -> "tuple[Parameter, ...]": ...

    def __getitem__(self, index: "int | slice") -> "Parameter | tuple[Parameter, ...]":
        return _row(NAMES[index]) if isinstance(index, int) else tuple(map(_row, NAMES[index]))

    def __iter__(self) -> "Iterator[Parameter]":
        return map(_row, NAMES)


TABLE = _Table()


def find(name: str) -> "Parameter | None":
    if name not in NAMES:
        name = _meant(name.lower().replace("_", "-"))
    return _row(name) if name in NAMES else None


def _meant(name: str) -> str:
    """Takes an alias, a name of NXP's later firmware, or a name that PX4 has cut short."""
    if name in NAMES or name in ALIASES:
        return ALIASES.get(name, name)
    if name.startswith("cyphal-"):
        name = "uavcan-" + name[7:]
    elif name.startswith("can-"):
        name = "uav" + name
    whole = [each for each in NAMES if each.startswith(name)] if len(name) == _CUT_AT else ()
    return whole[0] if len(whole) == 1 else name


def each_default(flags: int) -> "Iterator[tuple[str, Value]]":
    """The name and default of every parameter that has one of these flags."""
    at = 0
    for name in NAMES:
        if _FIGURES[_ROWS[at + 5]] & flags or flags == EVERY:
            yield name, _FIGURES[_ROWS[at + 2]]
        at += _ROW_BYTES


def defaults(flags: int) -> dict:
    return dict(each_default(flags))


def show(parameter: Parameter, value: "float | str") -> str:
    if parameter.kind != "float":
        return str(value)
    text = f"{value:.3f}"
    return "0.000" if text == "-0.000" else text
