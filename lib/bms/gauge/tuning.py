"""The constants of every family of chemistries."""

from bms.base.chemistry import CHEMISTRIES
from bms.gauge import tables
from bms.gauge.layered import Layered
from bms.gauge.phosphate import Phosphate
from bms.gauge.sodium import Sodium

__all__ = ["BY_TYPE", "Layered", "Phosphate", "Sodium"]

BY_TYPE = tuple(tables.constants(each.name) for each in CHEMISTRIES)  # indexed by battery-type
