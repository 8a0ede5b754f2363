"""What NXP's firmware calls its parameters, and the table that its `bms get all` prints."""

import re
from collections.abc import Iterator

# The names of versions 6 and 7.
RENAMED = {
    "t-bcc-sleep-cyclic": "t-cyclic",
    "cyphal-node-static-id": "uavcan-node-static-id",
    "cyphal-es-sub-id": "uavcan-es-sub-id",
    "cyphal-bs-sub-id": "uavcan-bs-sub-id",
    "cyphal-bp-sub-id": "uavcan-bp-sub-id",
    "cyphal-legacy-bi-sub-id": "uavcan-legacy-bi-sub-id",
    "can-fd-mode": "uavcan-fd-mode",
    "can-bitrate": "uavcan-bitrate",
    "can-fd-bitrate": "uavcan-fd-bitrate",
}
# Version 7 splits i-sleep-oc in three. The first of these that a file has stands for all.
SLEEP_CURRENTS = ("i-sleep-oc", "i-sleep-oc-discharge", "i-sleep-oc-charge", "i-sleep-oc-wakeup")
# Known there. Those that the parameter table lacks are left out with a note, and not taken for misspellings.
LATER = (
    "r-bal",
    "dronecan-node-static-id",
    *(f"dronecan-bat-{message}" for message in ("continuous", "periodic", "cells", "info", "info-aux")),
)
VALUE_WIDTH = 11  # on a screen, the unit is written over the next character

_CURSOR_MOVE = re.compile(r"\n?\x1b\[\d+C")  # after a carriage return, which has become a line feed
_ESCAPE = re.compile(r"\x1b(\[[\d;?]*[A-Za-z]|[78])")
# A terminal's log may put the time first.
_ROW = re.compile(r"(?:\[?\d[\d:./T -]{0,30}\]?\s)?\s*([A-Za-z][\w-]*)(?:\s*=\s*|\s+|$)(.*)")


def rows(text: str) -> Iterator[tuple[int, str, str]]:
    """Line number, first word and the rest, of every line that could be a row."""
    lines = _ESCAPE.sub("", _CURSOR_MOVE.sub(" ", text)).split("\n")
    for number, line in enumerate(lines, 1):
        if row := _ROW.fullmatch(line[:1000].strip()):
            yield number, row[1], row[2]
