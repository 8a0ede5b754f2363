"""Checks of values that users wrote. Each returns the value, or raises BadInput with the cause."""

import difflib
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ubms.base.errors import BadInput


@contextmanager
def place(name: object) -> Iterator[None]:
    """Puts a file, entry or key in front of the cause. Nested, they spell out where it is."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{name}: {error}") from None


def shown(value: object) -> str:
    """Much as TOML spells it, on one line, and short."""
    text = str(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise BadInput(f"must be a number, not {shown(value)}")
    if not low <= value <= high:  # NaN fails this too
        raise BadInput(f"must be from {low:.12g} to {high:.12g}, not {shown(value)}")
    return float(value)


def whole(value: object, low: int, high: int) -> int:
    checked = number(value, low, high)
    if not checked.is_integer():
        raise BadInput(f"must be a whole number, not {shown(value)}")
    return int(checked)


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise BadInput(f"must be true or false, not {shown(value)}")
    return value


def text(value: object, longest: int = 1000) -> str:
    if not isinstance(value, str):
        raise BadInput(f"must be text in quotes, not {shown(value)}")
    if len(value) > longest:
        raise BadInput(f"must be at most {longest} characters long")
    return value


def one_of(value: object, known: Collection[str], kind: str = "name") -> str:
    name = text(value)
    if name in known:
        return name
    by_lower = {each.lower(): each for each in known}
    near = difflib.get_close_matches(name.lower(), by_lower, n=1)
    hint = f"did you mean {by_lower[near[0]]}?" if near else "known: " + ", ".join(k or '""' for k in known)
    raise BadInput(f"unknown {kind} {shown(name)}; {hint}")


def pair(value: object, form: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != 2:
        raise BadInput(f"must be {form}, not {shown(value)}")
    return value


def table(value: object, known: Collection[str] | None, required: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadInput(f"must be a table such as {{ name = value }}, not {shown(value)}")
    if known is not None:
        for key in value:
            one_of(key, known, "key")
    for key in required:
        if key not in value:
            raise BadInput(f"{key} is missing")
    return value
