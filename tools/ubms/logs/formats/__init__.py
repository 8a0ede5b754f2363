"""The formats that ubms knows by name, a module each.

To add one, write a module with `open_log(source, options)` and list it here. That function returns the
log's table and its Layout, or None if the file is of another kind.
"""

from ubms.logs.formats import ardupilot, betaflight, biologic, icharger, neware, px4, vesc
from ubms.logs.layout import Opened
from ubms.logs.options import Options
from ubms.logs.source import Source

# The binary formats come first, since the others look at the file as text.
_READERS = (
    px4.open_ulog,
    ardupilot.open_dataflash,
    *(each.open_log for each in (px4, ardupilot, betaflight, vesc, icharger, neware, biologic)),
)


def open_known(source: Source, options: Options) -> Opened | None:
    return next(filter(None, (reader(source, options) for reader in _READERS)), None)
