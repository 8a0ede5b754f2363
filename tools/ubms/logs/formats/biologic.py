"""BioLogic's text exports (.mpt and .txt) from EC-Lab and BT-Lab.

The settings above the table take as many lines as the second line says, and some look like a header.
"""

import re

from ubms.logs.layout import Field, Layout, Opened, key, table_with
from ubms.logs.options import Options
from ubms.logs.source import PREAMBLE_LINES, Source

_MOST_HEADER_LINES = 100_000
_LAYOUT = Layout(
    "BioLogic",
    time=Field(("time/s", "time/min", "time/h")),
    current=Field(("I/mA", "I/A")),  # also in angle brackets, for a mean
    voltage=Field(("Ecell/V", "Ewe-Ece/V", "Ewe/V")),  # with a reference electrode, Ewe is half of the cell
    sign=1,
)


def _is_header(keys: set[str]) -> bool:
    return all(keys & set(map(key, field.names)) for field in (_LAYOUT.time, _LAYOUT.voltage))


def open_log(source: Source, options: Options) -> Opened | None:
    stated = re.search(r"Nb header lines\W+(\d{1,9})", "\n".join(source.preamble[:10]), re.I)
    if not (stated or source.mentions(*_LAYOUT.voltage.names)):
        return None
    within_lines = PREAMBLE_LINES + min(int(stated[1]) if stated else 0, _MOST_HEADER_LINES)
    table = table_with(source, _is_header, options.sheet, within_lines)
    return (table, _LAYOUT) if table else None
