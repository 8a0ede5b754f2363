"""Rows of a recording, from a live reading or from a stored trip, and the CSV that holds them."""

import csv
import io
import json
import re
import struct
from binascii import crc32
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from bms.base import faults
from bms.control import states
from bms.records.sealing import unseal
from ubms.connection.client import plain
from ubms.logs import limits

Row = dict[str, Any]

_CHARGING_MA = 30
_HEAD = struct.Struct("<iihiB")
_MOST_CELLS = 14  # that a trip holds one by one, if it does not say
_NO_TEMPERATURE = -32768
_CLOCK_WRAPS_S = 1_000_000
_NO_DATA = 4
_UNKNOWN_HEALTH = 127
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@])')  # in some countries, spreadsheets split at semicolons


def _scaled(value: int | None, parts: int) -> float | None:
    return None if value is None else value / parts


def _measured(about: dict[str, Any], ma: int, cells: dict[str, int], dc: int | None, valid: bool) -> Row:
    row = {"current_a": ma / 1000 if about["has_current"] else None}
    row |= {name: mv / 1000 for name, mv in cells.items()}
    return (row | {"temp_c": _scaled(dc, 10)}) if valid else dict.fromkeys([*row, "temp_c"])


def _cell_columns(cells_mv: Iterable[int]) -> dict[str, int]:
    return {f"cell{number}_v": mv for number, mv in enumerate(cells_mv, 1)}


def _limits(about: dict[str, Any], ma: int) -> Row:
    row: Row = limits.in_force(about)
    if ma >= _CHARGING_MA:
        row["limit_hot_c"] = min(row["limit_hot_c"], round(about["c-cell-ot-charge"], 1))
        row["limit_cold_c"] = max(row["limit_cold_c"], round(about["c-cell-ut-charge"], 1))
    return row | {"model_name": about["model-name"]}


def _learned(gauge: dict[str, float]) -> Row:
    """Empty where the board does not know it yet, or its firmware is too old to tell."""
    health_pct = gauge.get("s-health", _UNKNOWN_HEALTH)
    return {
        "health_pct": None if health_pct == _UNKNOWN_HEALTH else health_pct,
        "resistance_mohm": round(gauge.get("r-batt", 0), 2) or None,
        "usable_ah": round(gauge["a-usable"], 3) if "a-usable" in gauge else None,
        "usable_pct": round(gauge["s-usable"], 1) if "s-usable" in gauge else None,
    }


def live_row(time_s: float, live: dict[str, Any]) -> Row:
    """live is the answer to `bms data TAG live`."""
    cells_mv = live.get("mv", [])
    bleeding = [at + 1 for at in range(len(cells_mv)) if live["bleed"][at // 32] >> at % 32 & 1]
    board_dc = [dc for dc in live["board_dc"] if dc is not None and live["measured"]]
    return {
        "time_s": round(time_s, 3),
        **_measured(live["about"], live["ma"], _cell_columns(cells_mv), live["dc"], live["measured"]),
        "board_temp_c": _scaled(max(board_dc, default=None), 10),
        "output": int(live["on"]),
        "state": live["state"],
        "charge": live["charge"],
        "faults": " ".join(live["faults"]),
        "in_flight": int(live["flying"]),
        "bleeding": " ".join(map(str, bleeding)),
        "soc_pct": None if live["soc"] is None else round(live["soc"], 1),
        **_learned(live.get("gauge", {})),
        **_limits(live["about"], live["ma"]),
    }


@dataclass
class Trip:
    number: int
    causes: list[str]
    rows: list[Row]


def read_trip(data: bytes) -> Trip | None:
    """From one of the recorder's files. None if it is damaged."""
    try:
        trip = _read_trip(data)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, struct.error):
        return None  # sealed, but not by this recorder
    sound = trip and trip.rows and isinstance(trip.causes, list)
    return trip if trip and sound and all(isinstance(cause, str) for cause in trip.causes) else None


def _read_trip(data: bytes) -> Trip | None:
    record, _, bank = data.partition(b"\n")
    trip = json.loads(unseal(record) or "{}")
    if trip.get("crc") != crc32(bank):
        return None
    few = trip["cells"] <= trip.get("most", _MOST_CELLS)
    cells = struct.Struct(f"<{trip['cells'] if few else 2}h")
    size = _HEAD.size + cells.size
    room = len(bank) // size
    rows: list[Row] = []
    for index in range(max(0, trip["rows"] - room), trip["rows"]):
        at = index % room * size
        ms, ma, dc, latched, status = _HEAD.unpack_from(bank, at)
        if status & _NO_DATA and not rows and not latched:  # the board was starting
            continue
        cells_mv = cells.unpack_from(bank, at + _HEAD.size)
        named = _cell_columns(cells_mv) if few else {"lowest_v": cells_mv[0], "highest_v": cells_mv[1]}
        time_s = ms / 1000 + round((trip["s"] - ms / 1000) / _CLOCK_WRAPS_S) * _CLOCK_WRAPS_S
        doing = trip["names"][status >> 3]
        charge = doing if doing in states.CHARGE_STATES else ""
        rows.append(
            {
                "time_s": round(max(time_s, rows[-1]["time_s"] + 0.001) if rows else time_s, 3),
                **_measured(
                    trip["about"], ma, named, None if dc == _NO_TEMPERATURE else dc, not status & _NO_DATA
                ),
                "output": status & 1,
                "state": states.CHARGE if charge else doing,
                "charge": charge,
                "faults": " ".join(faults.names(latched)),
                "in_flight": status >> 1 & 1,
                **_limits(trip["about"], ma),
            }
        )
    return Trip(int(trip["number"]), trip["causes"], rows)


def _field(value: object) -> object:
    return _FORMULA.sub(r"\1'", plain(value)) if isinstance(value, str) else value


def as_csv(rows: list[Row], header: bool = True) -> bytes:
    text = io.StringIO()
    if header:
        text.write(",".join(rows[0]) + "\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_field, row.values()) for row in rows)
    return text.getvalue().encode()


def numbered(path: Path) -> Iterator[Path]:
    """run.csv, run-2.csv, run-3.csv and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))
