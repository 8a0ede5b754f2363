"""What may be typed at the demo's prompt. Changes to the pack pass the same checks as a scenario's events."""

import math
from typing import Any

from boards.sim.catalog import FAILURES
from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.sim import events

# word: (event key, usage, fewest arguments, most arguments)
_COMMANDS = {
    "load": ("load_a", "load AMPS", 1, 1),
    "charger": ("charger", "charger AMPS VOLTS, or charger off", 1, 2),
    "loose-wire": ("loose_wire", "loose-wire CELL VOLTS, or loose-wire off", 1, 2),
    "cell": ("force_cell", "cell NUMBER VOLTS", 2, 2),
    "release": ("release_cell", "release NUMBER", 1, 1),
    "temp": ("temp_c", "temp CELSIUS", 1, 1),
    "board-temp": ("board_temp_c", "board-temp CELSIUS", 1, 1),
    "button": ("button_s", "button [SECONDS]", 0, 1),
    "emergency": ("emergency", "emergency on|off", 1, 1),
    "fail": ("fail", "fail NAME", 1, 1),
    "mend": ("mend", "mend NAME", 1, 1),
    "reset": ("reset", "reset watchdog|power", 1, 1),
    "speed": ("speed", "speed TIMES|max", 1, 1),
    "help": ("help", "help", 0, 0),
    "quit": ("quit", "quit", 0, 0),
}
_CONSTANTS = {"on": True, "true": True, "off": False, "false": False}
_PRESS_S = 0.3

HELP = "; ".join(["bms help", *(usage for _, usage, _, _ in _COMMANDS.values())])
COMPLETIONS = [
    *(word for word in _COMMANDS if word not in ("fail", "mend", "reset")),
    *(f"{word} {name}" for word in ("fail", "mend") for name in FAILURES),
    "reset watchdog",
    "reset power",
]


def _value(word: str) -> object:
    try:
        return float(word)
    except ValueError:
        return _CONSTANTS.get(word, word)


def parse(line: str, cells: int) -> list[Any]:
    """[key, value]: an event for the engine, or speed, help or quit. The line is not blank."""
    word, *rest = line.lower().split()
    if checks.one_of(word, ("bms", *_COMMANDS), "command") == "bms":
        return events.checked("console", line.strip(), cells)
    key, usage, fewest, most = _COMMANDS[word]
    if not fewest <= len(rest) <= most:
        raise BadInput(f"usage: {usage}")
    values = [_value(each) for each in rest]
    if key in ("help", "quit"):
        return [key, True]
    if key == "speed":
        with checks.place("speed"):
            return [key, math.inf if values == ["max"] else checks.number(values[0], 0.1, 10000)]
    return events.checked(key, values if len(values) > 1 else (values or [_PRESS_S])[0], cells)
