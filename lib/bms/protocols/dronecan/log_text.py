"""Fits a notice to what the autopilots can pass on from a LogMessage."""

from micropython import const

from bms.protocols.notices import clipped

_MOST_BYTES = const(41)  # ArduPilot puts "CAN[125] " in front, and splits a text after 50


def _cell_named(words: "list[str]") -> str:
    """Such as "cell 3" or "cells 2 and 3". Empty if the words name none."""
    for at in range(1, len(words)):
        if words[at - 1] in ("cell", "cells") and words[at][:1].isdigit():
            return " ".join(words[at - 1 : at + (3 if words[at + 1 : at + 2] == ["and"] else 1)]).rstrip(",")
    return ""


def fitted(text: str) -> bytes:
    """The fault comes first and the cell next. The limit and the time are left to the console."""
    text = text.replace("%", "percent")  # PX4 passes the text to printf as the format
    text = text.split(", limit ")[0].split(", at ")[0]
    name, colon, cause = text.partition(": ")
    cell = _cell_named(cause.split(" "))
    if not cause.startswith(cell):
        text = name + colon + cell + ", " + cause.split(": ")[0]
    data = text.encode()
    if len(data) <= _MOST_BYTES:
        return data
    data = clipped(text, _MOST_BYTES - 1)
    return data[: data.rfind(b" ")].rstrip(b",:") + b".."
