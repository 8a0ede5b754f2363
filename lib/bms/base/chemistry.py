"""The cell types with NXP's curves, which simulated cells follow. The firmware needs only the types."""

from collections import namedtuple

from bms.base.cell_types import CELL_TYPES, PRESET  # noqa: F401 (PRESET was released here)
from bms.base.curve_tables import NxpCurve

Chemistry = namedtuple("Chemistry", ("name", "preset", "floor_mv", "curve"))

CHEMISTRIES = tuple(
    Chemistry(name, preset, floor_mv, NxpCurve(name)) for name, preset, floor_mv in CELL_TYPES
)
