"""`ubms ocv`: makes an OCV curve from a slow discharge."""

import argparse
import sys
from pathlib import Path

from ubms.base import checks
from ubms.logs import output
from ubms.logs.cell import read_cell_log
from ubms.logs.curves import from_discharge
from ubms.logs.gauging import curve_command
from ubms.logs.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a discharge from full to empty, at about C/20")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the curve here, and not to the screen"
    )
    Options.add_to(parser)
    parser.set_defaults(reference="none")


def run(args: argparse.Namespace) -> int:
    output.check_target(args.out, args.log)
    log = read_cell_log(args.log, Options.of(args))
    with checks.place(args.log):
        made = from_discharge(log)
        command = curve_command(made.curve)
    output.tell_notes(args.log, log.notes + made.notes)
    table = "soc_pct,ocv_v\n" + "".join(f"{pct:g},{volts:.4f}\n" for pct, volts in made.curve)
    if args.out:
        output.save(args.out, table.encode())
    else:
        print(table, end="")
    ends = f"from {made.curve[-1][1]:.3f} V (100 %) to {made.curve[0][1]:.3f} V (0 %)"
    drop = f"the drop across {1000 * made.resistance_ohm:.3g} mOhm" if made.resistance_ohm else "nothing"
    print(
        log.summary(),
        f"Discharge: {made.capacity_ah:.4g} Ah at C/{made.hours:.0f}, {ends}, with {drop} added back",
        "To use the curve on a board, type this at its console, and then `bms save`:",
        command,
        sep="\n",
        file=sys.stdout if args.out else sys.stderr,
    )
    return 0
