"""Values to bytes and back. No I/O."""

from bms.base import old_names

old_names.install(__name__)
