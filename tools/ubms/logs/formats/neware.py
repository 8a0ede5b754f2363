"""Neware's exports from BTSDA, as text or as a workbook.

`Time` starts again at each step, so the clock is `Cumulative Time` or `Total Time` where there is one.
The "regular" export mixes rows of cycles, steps and records, and indents each kind by one more column.
"""

from dataclasses import replace

from ubms.logs.headings import CURRENT
from ubms.logs.layout import Field, Layout, Opened, key
from ubms.logs.options import Options
from ubms.logs.source import Source
from ubms.logs.table import NoHeader, find_table

_RECORD = {"datapoint", "recordid", "recordindex", "recordnumber", "recordserialnumber"}
_WHOLE_TEST = Field(("Cumulative Time", "Total Time"))
_ONE_STEP = Field(("Relative Time", "Time"))
_LAYOUT = Layout("Neware", time=_WHOLE_TEST, sign=1)


def _is_header(names: list[str]) -> bool:
    keys = set(map(key, names))
    times = set(map(key, _WHOLE_TEST.names + _ONE_STEP.names))
    # Arbin has a Data_Point too, and calls its clock Test_Time.
    return bool(keys & _RECORD and keys & times and "testtime" not in keys and CURRENT.among(names))


def open_log(source: Source, options: Options) -> Opened | None:
    if not source.mentions(*_RECORD):
        return None
    try:
        table = find_table(source, _is_header, "", options.sheet)
    except NoHeader:
        return None
    indent = next(at for at, name in enumerate(table.names) if name)
    if indent and key(table.names[indent]) in _RECORD:
        table.keep(lambda fields: not "".join(fields[:indent]).strip())
    if _WHOLE_TEST.columns(table):
        return table, _LAYOUT
    if not any(":" in table.first[at] for at in _ONE_STEP.columns(table) if at < len(table.first)):
        return None  # a plain table that happens to number its records
    return table, replace(_LAYOUT, time=_ONE_STEP, step_time=True)
