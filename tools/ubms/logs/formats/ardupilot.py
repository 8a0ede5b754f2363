"""ArduPilot: a DataFlash log (.bin), its text form (.log), or one message of it as mavlogdump writes it.

The battery's message is BAT, or CURR in older versions. BCL has the cells' voltages. Before the messages
had a field for the battery's number, the second battery had BAT2, CUR2 and BCL2.
"""

import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ubms.base.errors import BadInput
from ubms.logs.layout import MOST_LOG_ROWS, Field, Layout, Opened, Records, RecordTable, key, table_with
from ubms.logs.options import Options
from ubms.logs.source import Source
from ubms.logs.table import Table, is_number

_BATTERY = re.compile(r"(?:BAT|CURR?)([2-9]?)")
_CELLS = re.compile(r"BCL([2-9]?)")
_SYNC = b"\xa3\x95"  # a message is these, the number of its type, and its fields
_FMT_TYPE = 0x80  # the message that describes a type of message
_FMT = struct.Struct("<BB4s16s64s")
_CHUNK_BYTES = 1 << 20
_LONGEST_BYTES = 255 + len(_SYNC)
_LAYOUT = Layout(
    "ArduPilot",
    time=Field(("TimeUS", "TimeMS", "timestamp"), "s"),
    current=Field(("Curr",), "A"),
    voltage=Field(("Volt",), "V", unknown=0),
    temp=Field(("Temp",), "C", unknown=0),
    sign=-1,
    cells=r"v\d+",
    cell_scale=0.001,
    battery=Field(("Inst", "Instance")),
    own={
        "left_pct": Field(("RemPct",), unknown=255),
        "used_ah": Field(("CurrTot",), scale=0.001),
        "used_wh": Field(("EnrgTot",)),
        "pack_ohm": Field(("Res",), unknown=0),
    },
    vehicle="aircraft",
    live=True,
)


def _layout(table: Table) -> Layout:
    """The early CURR, which also has the throttle and Vcc, counts whole steps of 10 mV and 10 mA."""
    first = dict(zip(map(key, table.names), table.first, strict=False))
    volt = first.get("volt", "").strip().replace(",", ".")
    number = float(volt) if is_number(volt) else 0.0
    early = bool(first.keys() & {"vcc", "thr", "throttle", "throut"}) or number > 300 and "voltr" not in first
    if not (early and number.is_integer()):
        return _LAYOUT
    return replace(
        _LAYOUT, current=replace(_LAYOUT.current, scale=0.01), voltage=replace(_LAYOUT.voltage, scale=0.01)
    )


def _is_wanted(name: str) -> bool:
    return bool(_BATTERY.fullmatch(name) or _CELLS.fullmatch(name))


class _Scan:
    """Walks through the messages and keeps the battery's.

    pymavlink's own reader is not used for this, since it holds an index of every message in the file.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.formats: dict[int, tuple[str, int, str, str]] = {}  # name, length, field types and field names
        self.bodies: dict[int, bytearray] = {}
        self.damaged = 0  # places
        self._lengths = [0] * 256
        self._lengths[_FMT_TYPE] = 3 + _FMT.size
        self._lost = False
        rest = b""
        while chunk := file.read(_CHUNK_BYTES):
            data = rest + chunk
            rest = data[self._walk(data, len(data) - _LONGEST_BYTES) :]
            if any(len(body) > MOST_LOG_ROWS * self._lengths[kind] for kind, body in self.bodies.items()):
                raise BadInput(f"more than the limit of {MOST_LOG_ROWS} rows")
        self._walk(rest, len(rest) - 2)

    def _walk(self, data: bytes, stop: int) -> int:
        """Returns where the first message at or after `stop` begins."""
        at, lengths, bodies = 0, self._lengths, self.bodies
        while at < stop:
            kind = data[at + 2]
            end = at + lengths[kind]
            # A message is believed if the next follows it at once, or if only padding does.
            if end > at and data.startswith(_SYNC, at) and (data.startswith(_SYNC, end) or _ends(data, end)):
                if self._lost:
                    self.damaged, self._lost = self.damaged + 1, False
                if kind in bodies:
                    bodies[kind] += data[at + 3 : end]
                elif kind == _FMT_TYPE:
                    self._describe(data[at + 3 : end])
                at = end
            else:
                self._lost = True
                found = data.find(_SYNC, at + 1)
                at = found if found >= 0 else stop
        return at

    def _describe(self, body: bytes) -> None:
        kind, length, *texts = _FMT.unpack(body)
        name, types, names = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
        if length >= 3 and not self._lengths[kind]:
            self._lengths[kind] = length
            if _is_wanted(name):
                self.formats[kind], self.bodies[kind] = (name, length, types, names), bytearray()


def _ends(data: bytes, end: int) -> bool:
    return end <= len(data) and not data[end : end + _LONGEST_BYTES].strip(b"\0\xff\xa3")


def _decoded(kind: int, name: str, length: int, types: str, names: str, bodies: bytearray) -> Records:
    from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat

    damaged = BadInput(f"an ArduPilot log whose description of the message {name} is damaged")
    if not set(types) <= FORMAT_TO_STRUCT.keys():
        raise damaged
    described = DFFormat(kind, name, length, types, names)
    codes = [FORMAT_TO_STRUCT[each][0] for each in types]
    shape = np.dtype([("", "S" + code[:-1] if code.endswith("s") else "<" + code) for code in codes])
    if shape.itemsize != length - 3 or len(described.columns) != len(types):
        raise damaged
    records = np.frombuffer(bodies, shape)
    fields = zip(described.columns, shape.names or (), described.msg_mults, strict=True)
    return {
        column: records[at] * scale if scale else records[at]
        for column, at, scale in fields
        if shape[at].kind != "S"
    }


def _by_battery(message: Records, suffix: str) -> Iterator[tuple[int, Records]]:
    numbers = message.get("Inst", message.get("Instance"))
    if numbers is None:
        yield int(suffix or 1) - 1, message
    else:
        for number in np.unique(numbers[(numbers >= 0) & (numbers <= 255)]).tolist():
            yield int(number), {name: values[numbers == number] for name, values in message.items()}


def _cells_beside(battery: Records, cells: Records) -> Records:
    """The cells' voltages that were logged at the same moment as each of the battery's rows."""
    if "TimeUS" not in battery or "TimeUS" not in cells:
        return {}
    order = np.argsort(cells["TimeUS"], kind="stable")
    battery_us, cells_us = battery["TimeUS"].astype(float), cells["TimeUS"].astype(float)
    at = order[np.minimum(np.searchsorted(cells_us[order], battery_us - 10_000), len(order) - 1)]
    near = np.abs(cells_us[at] - battery_us) <= 1_000_000
    return {name: np.where(near, mv[at], np.nan) for name, mv in cells.items() if re.fullmatch(r"V\d+", name)}


def _opened(messages: dict[str, Records], damaged: int) -> Opened:
    batteries: dict[int, Records] = {}
    for name, message in messages.items():
        if (found := _BATTERY.fullmatch(name)) and "Volt" in message:
            for number, part in _by_battery(message, found[1]):
                batteries[number] = {**part, "Inst": np.full(len(part["Volt"]), number)}
    if not batteries:
        raise BadInput(
            "an ArduPilot log with no BAT or CURR in it; no battery was logged, or it is cut short"
        )
    for name in sorted(messages):
        if found := _CELLS.fullmatch(name):
            for number, part in _by_battery(messages[name], found[1]):
                if number in batteries:
                    batteries[number] = {**batteries[number], **_cells_beside(batteries[number], part)}
    notes = [f"damaged in {damaged} place{'s' * (damaged > 1)}, which were passed over"] * bool(damaged)
    table = RecordTable([batteries[number] for number in sorted(batteries)], notes)
    return table, _layout(table)


def open_dataflash(source: Source, options: Options) -> Opened | None:
    if not re.search(_SYNC + rb"\x80..[A-Z][A-Z\d\0]{3}", source.start[:4096], re.S) or source.workbook:
        return None
    with source.open() as file:
        scan = _Scan(file)
    found = {kind: scan.formats[kind] for kind, bodies in scan.bodies.items() if bodies}
    messages = {each[0]: _decoded(kind, *each, scan.bodies[kind]) for kind, each in found.items()}
    return _opened(messages, scan.damaged)


def _open_text_log(source: Source) -> Opened:
    """Each line is a message's name and its fields, and the lines named FMT give the fields' names."""
    names: dict[str, list[str]] = {}
    values: dict[str, array[float]] = {}
    damaged = 0
    for _, line in source.lines():
        if not line.startswith(("FMT", "BAT", "CUR", "BCL")):
            continue
        name, *fields = (field.strip() for field in line.rstrip(", ").split(","))
        if name == "FMT" and len(fields) > 4 and _is_wanted(fields[2]) and fields[2] not in names:
            names[fields[2]], values[fields[2]] = fields[4:], array("d")
        elif name in names:
            if len(fields) != len(names[name]):
                damaged += 1
                continue
            values[name].extend(float(each) if is_number(each) else np.nan for each in fields)
            if len(values[name]) > MOST_LOG_ROWS * len(fields):
                raise BadInput(f"more than the limit of {MOST_LOG_ROWS} rows")
    messages: dict[str, Records] = {
        name: dict(zip(names[name], np.reshape(numbers, (-1, len(names[name]))).T, strict=True))
        for name, numbers in values.items()
        if numbers
    }
    if damaged > sum(len(numbers) / len(names[name]) for name, numbers in values.items()) / 10 + 1:
        raise BadInput(f"{damaged} lines of this ArduPilot log do not fit their FMT line; use the .bin file")
    return _opened(messages, damaged)


def _is_header(keys: set[str]) -> bool:
    return {"volt", "curr"} <= keys and bool(keys & {"timeus", "timems", "currtot"})


def open_log(source: Source, options: Options) -> Opened | None:
    if any(re.match(r"FMT, ?\d+, ?\d+,", line) for line in source.preamble):
        return _open_text_log(source)
    table = source.mentions("TimeUS", "TimeMS", "CurrTot") and table_with(source, _is_header, options.sheet)
    return (table, _layout(table)) if table else None
