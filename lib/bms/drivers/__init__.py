"""One chip or circuit each, given its bus and pins."""

from bms.base import old_names

old_names.install(__name__)
