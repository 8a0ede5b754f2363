"""The limit columns of a recording, and the settings that they come from."""

from collections.abc import Mapping
from typing import Any

_SETTINGS = {
    "limit_cell_high_v": "v-cell-ov",
    "limit_cell_low_v": "v-cell-uv",
    "limit_out_a": "i-out-max",
    "limit_charge_a": "i-charge-max",
    "limit_peak_a": "i-peak-max",
    "limit_hot_c": "c-cell-ot",
    "limit_cold_c": "c-cell-ut",
}
COLUMNS = tuple(_SETTINGS)
BESIDE_TRACE = "limits.csv"


def in_force(settings: Mapping[str, Any]) -> dict[str, float]:
    """The values beyond which the firmware trips."""
    limits = {column: settings[name] for column, name in _SETTINGS.items()}
    limits["limit_cell_high_v"] += settings["v-cell-ov-margin"] / 1000
    return {column: round(value, 3) for column, value in limits.items()}
