"""What a scenario, or the demo's prompt, may do to the simulated pack."""

from collections.abc import Callable
from typing import Any

from boards.sim.catalog import FAILURES
from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.sim import can_event

_MOST_AMPS = 2000
_LONGEST_LINE = 100_000
_SMBUS_FIELDS = (("command", 0, 255), ("bytes", 1, 255), ("address", 0, 127))


def temperature(value: object) -> float:
    return checks.number(value, -60, 150)


def _cell(value: object, cells: int) -> int:
    with checks.place("cell number"):
        return checks.whole(value, 1, cells)


def _charger(value: object, _cells: int) -> list[float] | bool:
    if value is False:
        return False
    patience = []
    if isinstance(value, list) and len(value) == 3:
        with checks.place("seconds"):
            value, patience = value[:2], [checks.number(value[2], 0, 86400)]
    amps, volts = checks.pair(value, "[amps, volts] or false, or [amps, volts, seconds]")
    with checks.place("amps"):
        amps = checks.number(amps, 0, _MOST_AMPS)
    with checks.place("volts"):
        return [amps, checks.number(volts, 0, 1000), *patience]


def _force_cell(value: object, cells: int) -> list[float]:
    cell, volts = checks.pair(value, "[cell, volts]")
    cell = _cell(cell, cells)
    with checks.place("volts"):
        return [cell, checks.number(volts, 0, 10)]


def _loose_wire(value: object, cells: int) -> list[float] | bool:
    if value is False:
        return False
    cell, volts = checks.pair(value, "[cell, volts] or false")
    cell = _cell(cell, cells)
    if cell == cells:
        raise BadInput(f"the wire is between that cell and the next, and cell {cell} is the last")
    with checks.place("volts"):
        return [cell, checks.number(volts, -5, 5)]


def _smbus_read(value: object, _cells: int) -> list[int]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise BadInput(f"must be [command, bytes] or [command, bytes, address], not {checks.shown(value)}")
    read = []
    for each, (name, low, high) in zip(value, _SMBUS_FIELDS, strict=False):
        with checks.place(name):
            read.append(checks.whole(each, low, high))
    return read


# Each takes the value as written and the number of cells, and returns the value for the engine.
CHECKS: dict[str, Callable[[object, int], Any]] = {
    "load_a": lambda value, _: checks.number(value, -_MOST_AMPS, _MOST_AMPS),
    "charger": _charger,
    "force_cell": _force_cell,
    "release_cell": _cell,
    "loose_wire": _loose_wire,
    "temp_c": lambda value, _: temperature(value),
    "board_temp_c": lambda value, _: temperature(value),
    "button_s": lambda value, _: checks.number(value, 0.001, 86400),
    "emergency": lambda value, _: checks.flag(value),
    "console": lambda value, _: checks.text(value, _LONGEST_LINE),
    "can": lambda value, _: can_event.frame(value),
    "smbus_read": _smbus_read,
    "nfc_tap": lambda value, _: checks.flag(value),
    "reset": lambda value, _: checks.one_of(value, ("watchdog", "power")),
    "fail": lambda value, _: checks.one_of(value, FAILURES, "failure"),
    "mend": lambda value, _: checks.one_of(value, FAILURES, "failure"),
}


def checked(key: str, value: object, cells: int) -> list[Any]:
    """The event as the engine takes it: [key, value]."""
    with checks.place(key):
        return [key, CHECKS[key](value, cells)]
