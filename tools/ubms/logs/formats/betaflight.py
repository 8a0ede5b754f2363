"""Betaflight's and INAV's blackbox, as CSV from blackbox_decode or from Blackbox Explorer."""

import re
from dataclasses import replace

from ubms.base.errors import BadInput
from ubms.logs.headings import VOLTAGE
from ubms.logs.layout import Field, Layout, Opened, table_with
from ubms.logs.options import Options
from ubms.logs.source import Source

_FIRMWARE = re.compile(r"Firmware.?revision\W+(Betaflight|INAV)\W+(\d+)\.(\d+)", re.I)
_LAYOUT = Layout(
    "Betaflight",
    time=Field(("time",), "us"),
    current=Field(("amperageLatest", "amperage", "currentVirtual"), "A", 0.01),
    voltage=Field(("vbatLatest", "vbat"), "V", 0.01, unknown=0),
    temp=None,
    sign=-1,
    own={"used_ah": Field(("energyCumulative",), scale=0.001)},
    vehicle="aircraft",
    live=True,
    clock_period_s=2**32 / 1e6,
)


def _raw_volts(source: Source) -> float:
    """What one step of a voltage with no unit is. Before version 3.2 it could be a raw ADC reading."""
    found = _FIRMWARE.search("\n".join(source.preamble))
    version = (int(found[2]), int(found[3])) if found else (0, 0)
    if found and version >= ((2, 0) if found[1].lower() == "inav" else (4, 0)):
        return 0.01
    if found and version >= (3, 2):
        return 0.1
    raise BadInput(
        "a blackbox log whose voltage has no unit, from no firmware version that tells it; "
        "decode it with `blackbox_decode --unit-vbat V --unit-amperage A`"
    )


def _is_header(keys: set[str]) -> bool:
    return "time" in keys and bool(keys & {"loopiteration", "vbatlatest"})


def open_log(source: Source, options: Options) -> Opened | None:
    table = source.mentions("loopIteration", "vbatLatest") and table_with(source, _is_header, options.sheet)
    if not table:
        return None
    columns = _LAYOUT.voltage.columns(table)
    if columns and not VOLTAGE.column(table, columns[0], options.voltage_unit).unit:
        return table, replace(_LAYOUT, voltage=replace(_LAYOUT.voltage, scale=_raw_volts(source)))
    return table, _LAYOUT
