"""The `ubms` command, for the PC."""

from ubms import host

host.install()
