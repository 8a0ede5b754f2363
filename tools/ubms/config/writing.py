"""Settings as TOML text, and the values of a first file."""

import math
from collections.abc import Iterable
from typing import Any

from bms.base.chemistry import CHEMISTRIES, PRESET
from bms.config import parameters, vehicles
from bms.config.ratings import Ratings
from bms.config.settings import lookup

_NOTE_COLUMN = 32
_REFERENCE_AH = 4.6  # the pack for which ocv-slope's default is meant
# In multiples of the capacity. Cells made for energy, not power, take no more than this.
_CHARGE_C = 0.5
_OUT_C = 2
_PEAK_C = 5
_FULL_C = 0.05
# An aircraft hovers at several times its capacity, and falls if a burst reaches the peak limit.
_FLYING_OUT_C = 12
_FLYING_PEAK_C = 60


def tidy(value: Any) -> Any:
    """Seven digits are what a board's 32-bit float holds."""
    if isinstance(value, float):
        return float(f"{value:.7g}")
    return int(value) if isinstance(value, bool) else value


def literal(value: Any) -> str:
    if not isinstance(value, str):
        return str(tidy(value))
    escaped = ("\\" + c if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in value)
    return '"' + "".join(escaped) + '"'


def in_order(names: Iterable[str]) -> list[parameters.Parameter]:
    chosen = set(names)
    return [parameter for parameter in parameters.TABLE if parameter.name in chosen]


def commented(heading: str, rig: str, values: dict[str, Any]) -> str:
    """`ubms config check` takes the rig from its comment."""
    lines = ["# " + line for line in [*heading.split("\n"), f"rig: {rig}"]] + [""]
    for p in in_order(values):
        unit = "" if p.unit == "-" else p.unit + ". "
        lines.append(f"{p.name} = {literal(values[p.name])}".ljust(_NOTE_COLUMN) + f"  # {unit}{p.help}")
    return "\n".join(lines) + "\n"


def cautious(
    ratings: Ratings, kind: int, cells: int, capacity_ah: float, vehicle: str = vehicles.NONE
) -> dict[str, Any]:
    """Limits that suit a pack of which nothing else is known, within those that the board starts with."""
    chemistry, defaults = CHEMISTRIES[kind], ratings.defaults(0)

    def amps(multiple: float, ceiling: str) -> float:
        return min(round(multiple * capacity_ah, 3), float(defaults[ceiling]))

    out_c, peak_c = (_FLYING_OUT_C, _FLYING_PEAK_C) if vehicle in vehicles.AIRCRAFT else (_OUT_C, _PEAK_C)
    charge_a, out_a = amps(_CHARGE_C, "i-max"), amps(out_c, "i-out-max")
    values = {
        "model-name": f"{cells}S {chemistry.name} {capacity_ah:g} Ah",
        "n-cells": cells,
        "battery-type": kind,
        **dict(zip(PRESET, chemistry.preset, strict=True)),
        "a-factory": capacity_ah,
        "i-charge-full": min(max(round(1000 * _FULL_C * capacity_ah), 1), 65535),
        "i-charge-max": charge_a,
        "i-charge-nominal": charge_a,
        "i-out-max": out_a,
        "i-out-nominal": out_a,
        "i-peak-max": amps(peak_c, "i-peak-max"),
        "ocv-slope": min(max(round(defaults["ocv-slope"] * _REFERENCE_AH / capacity_ah, 2), 0.1), 100.0),
        "sensor-enable": 1,
        "flight-mode-enable": 0,
        **{n: defaults[n] for n in ("c-cell-ot", "c-cell-ut", "c-cell-ot-charge", "c-cell-ut-charge")},
        "vehicle": vehicle,
        **vehicles.preset(vehicle, capacity_ah),
    }
    if vehicle != vehicles.NONE:  # ready for either autopilot
        values |= {"batt-id": 1, "dronecan-cbat": 1}
    if vehicle == vehicles.ROVER:  # an aircraft's `vehicle` chooses DroneCAN by itself
        values["can-mode"] = "dronecan"
    full_v, empty_v = chemistry.preset[:2]
    if ratings.of(lookup("n-cells")).high > lookup("n-cells").high:  # the pack sets these, and not the board
        values["v-min"] = max(1, math.floor(cells * empty_v * 0.95))
        values["v-max"] = math.ceil(cells * full_v * 1.02)
    elif cells * full_v > defaults["v-max"]:
        values["v-max"] = min(math.ceil(cells * full_v * 1.02), ratings.of(lookup("v-max")).high)
    if ratings.shortest_ftti_ms:
        values["t-ftti"] = max(defaults["t-ftti"], ratings.shortest_ftti_ms(cells))
    return values
