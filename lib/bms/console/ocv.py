"""`bms ocv`: shows the curve in use, sets the user's own, or goes back to the chemistry's."""

from micropython import const

from bms.chemistry import CHEMISTRIES
from bms.errors import Refused
from bms.gauge.user_curve import parse

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.shell import Shell


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    if len(arguments) > 1:
        raise Refused("usage: bms ocv [default|PERCENT:MILLIVOLTS,PERCENT:MILLIVOLTS,...], with no spaces")
    if arguments:
        built_in = arguments[0].lower() == "default"
        shell.commands.set({"ocv-curve": "" if built_in else arguments[0]})
        yield "succeeded! the " + "built-in " * built_in + "curve is set; bms save keeps it"
        return
    text, chemistry = shell.store["ocv-curve"], CHEMISTRIES[shell.store["battery-type"]]
    curve = parse(text) if text else chemistry.curve
    yield "your own curve:" if text else f"the built-in curve for {chemistry.name}:"
    for at in range(len(curve.mv)):
        yield f"{curve.pct[at]:>5} % {curve.mv[at]} mV"
