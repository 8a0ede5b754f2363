"""`ubms replay`: runs the firmware's gauge over the log of a vehicle, a charger or a tester."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from bms.gauge.tables import NXP
from bms.gauge.tracker import Tracker
from ubms.base import checks
from ubms.logs import feed, flight, gauging, output
from ubms.logs.cell import CellLog, read_cell_log
from ubms.logs.curves import read_curve
from ubms.logs.options import Options
from ubms.logs.plausible import Voltages
from ubms.logs.sign import Values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "log",
        type=Path,
        metavar="LOG",
        help="the log of an autopilot, a charger or a tester, or a recording that ubms made",
    )
    add("--chemistry", required=True, metavar="NAME", help=", ".join(each.name for each in CHEMISTRIES))
    add("--capacity-ah", required=True, type=float, metavar="Q", help="the capacity that the gauge is told")
    about = "a table of soc_pct,ocv_v, or nxp for NXP's, in place of the chemistry's curve"
    add("--ocv", type=Path, metavar="FILE", help=about)
    about = "a cell's cut-off voltage; adds usable_ah,time_to_empty_s to --out"
    add("--cutoff-v", type=float, metavar="V", help=about)
    add(
        "--out", type=Path, metavar="FILE", help="write time_s,soc_pct,soc_sigma_pct,capacity_ah for each row"
    )
    about = "draw the estimate and the reference, as .png or .svg (default: beside --out, or replay.png)"
    add("--plot", nargs="?", const="", metavar="PICTURE", help=about)
    about = (
        "the true state of charge, or none (default: soc_ref_pct or soc_true_pct); the gauge never sees it"
    )
    add("--reference", metavar="COLUMN", help=about)
    Options.add_to(parser)


def _estimates(log: CellLog, tracker: Tracker) -> Values:
    """A row for each of the log's. One with no reading repeats the last estimate, or else the first."""
    table, answers = feed.for_gauge(log)

    def rows() -> Iterator[gauging.Row]:
        for row in table:
            time_s, current_a, voltage_v, temp_c = row.tolist()
            yield time_s, current_a, voltage_v, None if math.isnan(temp_c) else temp_c

    estimates = np.fromiter(gauging.forecasts(tracker, rows()), np.dtype((float, 5)))
    return np.asarray(estimates[answers], dtype=float)


def _as_csv(time_s: Values, estimates: Values, with_forecast: bool) -> bytes:
    data = bytearray(b"time_s,soc_pct,soc_sigma_pct,capacity_ah")
    data += b",usable_ah,time_to_empty_s\n" if with_forecast else b"\n"
    for seconds, (soc_pct, sigma_pct, capacity_ah, usable_ah, empty_s) in zip(time_s, estimates, strict=True):
        stamp = f"{seconds:.6f}".rstrip("0").rstrip(".")
        forecast = f",{usable_ah:.5g},{empty_s:.1f}" if with_forecast else ""
        data += f"{stamp},{soc_pct:.3f},{sigma_pct:.3f},{capacity_ah:.5g}{forecast}\n".encode()
    return bytes(data)


def _score(log: CellLog, estimates: Values, reference_pct: Values) -> str:
    known = ~np.isnan(reference_pct)
    miss = np.abs(estimates[:, 0] - reference_pct)[known]
    within = np.mean(miss <= 2 * estimates[known, 1])
    return (
        f"RMSE {np.sqrt(np.mean(miss**2)):.2f} points, worst error {miss.max():.2f} at "
        f"{log.time_s[known][miss.argmax()]:.0f} s, within two sigma in {100 * within:.0f} % of rows"
    )


def run(args: argparse.Namespace) -> int:
    with checks.place("--chemistry"):
        kind = gauging.battery_type(args.chemistry)
    with checks.place("--capacity-ah"):
        checks.number(args.capacity_ah, 0.001, 1000)
    if args.cutoff_v is not None:
        with checks.place("--cutoff-v, which is one cell's"):
            checks.number(args.cutoff_v, 0.5, CHEMISTRIES[kind].preset[0])
    output.check_target(args.out, args.log, args.ocv)
    picture = None
    if args.plot is not None:
        from ubms.plotting import canvas, replay  # matplotlib is slow to import

        picture = Path(args.plot) if args.plot else Path(args.out or "replay").with_suffix(".png")
        canvas.format_of(picture)
        output.check_target(picture, args.log, args.ocv, args.out)
    nxp = args.ocv == Path(NXP) and not args.ocv.exists()
    curve = read_curve(args.ocv) if args.ocv and not nxp else None
    log = read_cell_log(args.log, Options.of(args), args.capacity_ah, Voltages.of(args.chemistry, curve))
    output.tell_notes(args.log, log.notes)
    tracker = gauging.tracker_for(args.chemistry, args.capacity_ah, NXP if nxp else curve)
    tracker.forecast.cutoff_v = args.cutoff_v or 0.0
    estimates = _estimates(log, tracker)
    if args.out:
        output.save(args.out, _as_csv(log.time_s, estimates, bool(args.cutoff_v)))
    print(log.summary())
    soc_pct, sigma_pct, capacity_ah, usable_ah, _ = estimates[-1]
    print(f"From {estimates[0, 0]:.1f} % to {soc_pct:.1f} % (sigma {sigma_pct:.1f}) of {capacity_ah:.4g} Ah")
    if args.cutoff_v:
        print(f"At the end, {usable_ah:.3g} Ah could still be drawn before {args.cutoff_v:g} V")
    score = "" if log.reference_pct is None else _score(log, estimates, log.reference_pct)
    if score:
        print(score)
    if flight.is_discharge(log):
        for line in flight.report(log, soc_pct, sigma_pct, capacity_ah):
            print(line)
    if picture:
        replay.draw(log, estimates[:, :3], args.log.name, score, picture)
    return 0
