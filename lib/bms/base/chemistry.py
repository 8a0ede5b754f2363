"""Chemistries, indexed by battery-type."""

from collections import namedtuple

from bms.base.curve_tables import NxpCurve

PRESET = ("v-cell-ov", "v-cell-uv", "v-storage", "v-cell-nominal")

# preset holds the values of PRESET. A cell below floor_mv may be damaged, and is never recharged.
# curve is NXP's table, which the simulated cells follow. The gauge gets its curve from bms.gauge.tables.
Chemistry = namedtuple("Chemistry", ("name", "preset", "floor_mv", "curve"))

CHEMISTRIES = tuple(
    Chemistry(name, preset, floor_mv, NxpCurve(name))
    for name, preset, floor_mv in (
        ("lipo", (4.2, 3.0, 3.8, 3.7), 2500),
        ("lifepo4", (3.6, 2.5, 3.3, 3.3), 2000),
        ("lifeypo4", (3.6, 2.8, 3.2, 3.3), 2000),
        ("nmc", (4.2, 3.0, 3.8, 3.7), 2500),
        ("sodium", (4.1, 1.5, 3.0, 3.1), 1000),
        ("lihv", (4.35, 3.0, 3.85, 3.8), 2500),
    )
)
