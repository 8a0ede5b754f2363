"""The log on the card of a Junsi iCharger (the DUO, X and DX models). It has no header.

A row is $CHANNEL;MODE;... in whole numbers, with a field for each cell that the model takes and then a
checksum. Rows of mode 128 hold resistances, and are passed over.
"""

import re
from collections import Counter
from collections.abc import Iterator

from ubms.base.errors import BadInput
from ubms.logs.layout import Field, Layout, Opened
from ubms.logs.options import Options
from ubms.logs.source import Source
from ubms.logs.table import Row, Table

_ROW = re.compile(
    r'[\s"]*\$\d"?([;,\t])'
)  # the separator is a semicolon, unless a spreadsheet has changed it
_RESISTANCES = "128"
_BEFORE_CELLS = (
    *("channel", "mode", "time", "battery type", "cycle", "current", "supply", "voltage", "charge"),
    *("charger temperature", "probe temperature"),
)
_LAYOUT = Layout(
    "iCharger",
    time=Field(("time",), "ms"),
    current=Field(("current",), "A", 0.01),
    voltage=Field(("voltage",), "V", 0.001, unknown=0),
    temp=Field(("probe temperature",), "C", 0.1, unknown=0),
    sign=1,
    cells=r"cell\d+",
    cell_scale=0.001,
    battery=Field(("channel",)),
    live=True,
)


def _readings(lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in lines:
        if found := _ROW.match(line):
            fields = line.replace('"', "").strip("$ " + found[1]).split(found[1])
            if "".join(fields[1:2]).strip() != _RESISTANCES:
                yield number, fields


def open_log(source: Source, options: Options) -> Opened | None:
    first = [fields for _, fields in _readings(enumerate(source.preamble))]
    width = Counter(map(len, first)).most_common(1)[0][0] if first else 0
    if width < len(_BEFORE_CELLS) + 2 or source.workbook:
        return None
    if all(fields[2:3] == [""] for fields in first):
        raise BadInput("the serial output of an older iCharger, which has no time in it and is not read")
    cells = [f"cell {number}" for number in range(1, width - len(_BEFORE_CELLS))]
    return Table((1, [*_BEFORE_CELLS, *cells, "checksum"]), _readings(source.lines())), _LAYOUT
