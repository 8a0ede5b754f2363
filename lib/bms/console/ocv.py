"""`bms ocv`: shows the curve in use, sets the user's own or NXP's, or goes back to the built-in one."""

from micropython import const

from bms.base.cell_types import CELL_TYPES
from bms.base.errors import Refused
from bms.gauge.startup import read_tables

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.console.shell import Shell


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    if len(arguments) > 1:
        raise Refused(
            "usage: bms ocv [default|nxp|PERCENT:MILLIVOLTS,PERCENT:MILLIVOLTS,...], with no spaces"
        )
    if arguments:
        text = arguments[0].lower()
        shell.commands.set({"ocv-curve": "" if text == "default" else text})
        yield "succeeded! the " + "built-in " * (text == "default") + "curve is set; bms save keeps it"
        return
    text, name = shell.store["ocv-curve"], CELL_TYPES[shell.store["battery-type"]].name
    curve, spread, _ = read_tables(shell.store)
    yield ("NXP's" if text else "the built-in") + f" curve for {name}:" if spread else "your own curve:"
    for at in range(len(curve.mv)):
        yield f"{curve.pct[at]:>5} % {curve.mv[at]} mV"
