"""The firmware's logic, protocols and drivers: one folder a job."""

from bms.base import old_names

VERSION = "0.2.0"

old_names.install(__name__)
