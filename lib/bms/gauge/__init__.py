"""State of charge and capacity."""

from bms.base import old_names

old_names.install(__name__)
