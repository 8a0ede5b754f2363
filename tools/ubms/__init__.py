"""The `ubms` command, for the PC."""

import importlib

from ubms import host

host.install()
importlib.import_module("bms")  # only now, as board code. It makes the old names of both packages work
