"""PX4: the topic battery_status, in a ULog file or as ulog2csv writes it. Units are those of its message."""

import contextlib
import io

import numpy as np

from ubms.base.errors import BadInput
from ubms.logs.layout import Field, Layout, Opened, Records, RecordTable, table_with
from ubms.logs.options import Options
from ubms.logs.source import Source

_TOPIC = "battery_status"
_ONLY_PX4 = {"dischargedmah", "voltagefilteredv", "currentfiltereda", "voltagecellv0", "cellcount"}
_LAYOUT = Layout(
    "PX4",
    time=Field(("timestamp",), "us"),
    current=Field(("current_a", "current_filtered_a"), "A", unknown=-1),
    voltage=Field(("voltage_v", "voltage_filtered_v"), "V", unknown=0),
    temp=Field(("temperature",), "C", unknown=0),  # older versions leave it at 0, and newer ones write NaN
    sign=-1,
    cells=r"voltagecellv\d+",
    count=Field(("cell_count",), unknown=0),
    battery=Field(("multi_id",)),
    own={
        "left_pct": Field(("remaining",), scale=100, unknown=-1),
        "used_ah": Field(("discharged_mah",), scale=0.001, unknown=-1),
        "cell_ohm": Field(("internal_resistance_estimate",), unknown=0),
    },
    vehicle="aircraft",
    live=True,
)


def open_ulog(source: Source, options: Options) -> Opened | None:
    if not source.start.startswith(b"ULog"):
        return None
    from pyulog import ULog

    try:
        # pyulog prints what it finds wrong. It keeps only the topics that are asked for.
        with source.open() as file, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(file, [_TOPIC])
    except Exception as error:  # it passes on whatever a damaged file makes struct or numpy raise
        raise BadInput(f"a PX4 ULog file that cannot be read ({error})") from None
    parts: list[Records] = [
        {**topic.data, "multi_id": np.full(len(topic.data["timestamp"]), topic.multi_id)}
        for topic in log.data_list
        if "timestamp" in topic.data
    ]
    if not parts:
        raise BadInput(f"a PX4 ULog file with no {_TOPIC} in it; no battery was logged, or it is cut short")
    notes = ["parts of the file are damaged, and were passed over"] * log.file_corruption
    return RecordTable(parts, notes), _LAYOUT


def _is_header(keys: set[str]) -> bool:
    return {"timestamp", "voltagev", "currenta"} <= keys and bool(keys & _ONLY_PX4)


def open_log(source: Source, options: Options) -> Opened | None:
    table = source.mentions(*_ONLY_PX4) and table_with(source, _is_header, options.sheet)
    return (table, _LAYOUT) if table else None
