"""What each value of battery-type stands for."""

from collections import namedtuple

PRESET = ("v-cell-ov", "v-cell-uv", "v-storage", "v-cell-nominal")

# preset holds the values of PRESET. A cell below floor_mv may be damaged, and is never recharged.
CellType = namedtuple("CellType", ("name", "preset", "floor_mv"))

CELL_TYPES = (
    CellType("lipo", (4.2, 3.0, 3.8, 3.7), 2500),
    CellType("lifepo4", (3.6, 2.5, 3.3, 3.3), 2000),
    CellType("lifeypo4", (3.6, 2.8, 3.2, 3.3), 2000),
    CellType("nmc", (4.2, 3.0, 3.8, 3.7), 2500),
    CellType("sodium", (4.1, 1.5, 3.0, 3.1), 1000),
    CellType("lihv", (4.35, 3.0, 3.85, 3.8), 2500),
)
