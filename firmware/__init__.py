"""What a board starts: the wiring of the parts, and their tasks."""

from bms.base import old_names

old_names.install(__name__)
