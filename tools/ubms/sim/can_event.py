"""The scenario event `can`: a frame in the syntax of cansend, once or repeated."""

import re
from typing import Any

from boards.sim.can_bus import LENGTHS
from ubms.base import checks
from ubms.base.errors import BadInput

REPEAT_KEYS = ("every_ms", "until_s")
_SYNTAX = re.compile(r"([0-9A-F]{3}|[0-9A-F]{8})#(?:R[0-8]?|(#[0-9A-F])?((?:\.?[0-9A-F]{2})*)\.?)")


def frame(value: object) -> str:
    text = checks.text(value, 250).strip().upper()
    if not (match := _SYNTAX.fullmatch(text)):
        form = "3 or 8 hex digits, #, and bytes in hex, such as 120#0008"
        raise BadInput(f"must be {form}, not {checks.shown(value)}")
    name, fd, data = match.groups()
    highest = "7FF" if len(name) == 3 else "1FFFFFFF"
    if name > highest:
        raise BadInput(f"the ID must be at most {highest}, not {name}")
    length = len((data or "").replace(".", "")) // 2
    if length not in (LENGTHS if fd else LENGTHS[:9]):
        raise BadInput(f"no {'FD' if fd else 'classic'} frame has {length} bytes")
    return text.replace(".", "")


def take_repeated(keys: dict[str, Any], at_s: float, duration_s: float) -> list[list[Any]]:
    """If the entry's keys ask for a repeated frame, removes them and returns its event."""
    if not keys.keys() & REPEAT_KEYS:
        return []
    if "can" not in keys or "every_ms" not in keys:
        raise BadInput("every_ms goes with can, and until_s with both")
    with checks.place("can"):
        text = frame(keys.pop("can"))
    with checks.place("every_ms"):
        every_ms = checks.number(keys.pop("every_ms"), 0.05, 86_400_000)
    with checks.place("until_s"):
        until_s = checks.number(keys.pop("until_s", duration_s), at_s, 1e9)
    return [[at_s, "can", [text, every_ms, until_s]]]
