"""`ubms plot`: draws a trace, a monitor recording, a trip, or the battery in any other log."""

import argparse
import re
from pathlib import Path

import numpy as np

from boards.ratings import RATINGS
from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE, read_text, read_toml
from ubms.config import reading
from ubms.logs import limits, output
from ubms.logs.options import Options
from ubms.logs.pack import PackLog, read_pack_log
from ubms.plotting import canvas, pack

_SCENARIO = re.compile(r"^[ \t]*duration_s[ \t]*=", re.M)
_TIME = re.compile(r"(-?\d{1,12}(?:\.\d*)?)|(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")


def _seconds(text: str) -> float:
    found = _TIME.fullmatch(text)
    if not found:
        raise argparse.ArgumentTypeError(f"must be seconds or H:MM[:SS], not {text!r}")
    return float(found[1] or 3600 * int(found[2]) + 60 * int(found[3]) + int(found[4] or 0))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a log, a CSV file that ubms wrote, or the folder of `ubms sim --out`",
    )
    add("--out", type=Path, metavar="PICTURE", help="a .png or .svg file (default: FILE, ending in .png)")
    add("--settings", type=Path, metavar="FILE", help="take the limits from this scenario or settings file")
    add("--from", dest="start", type=_seconds, metavar="TIME", help="begin here, in seconds or as H:MM[:SS]")
    add("--to", dest="end", type=_seconds, metavar="TIME", help="end here")
    Options.add_to(parser, one_cell=False)


def _limits_from(path: Path) -> dict[str, float]:
    if _SCENARIO.search(read_text(path, MEGABYTE)):
        scenario = read_toml(path)
        with checks.place(f"{path}: settings"):
            file = reading.SettingsFile(
                path, scenario.get("rig"), checks.table(scenario.get("settings", {}), None)
            )
    else:
        file = reading.read(path)
    with checks.place(path):
        ratings = RATINGS[checks.one_of(file.rig or "bms772", RATINGS, "rig")]
    values = ratings.defaults(0)
    return limits.in_force(values | file.resolve(values, ratings))


def _window(log: PackLog, start_s: float | None, end_s: float | None) -> tuple[PackLog, tuple[float, float]]:
    """With the row on each side, so that lines reach the edges."""
    first_s, last_s = log.time_s[[0, -1]]
    if first_s == last_s:
        return log, (first_s - 1, last_s + 1)
    start_s = first_s if start_s is None else max(start_s, first_s)
    end_s = last_s if end_s is None else min(end_s, last_s)
    if start_s >= end_s:
        raise BadInput(f"runs from {first_s:.12g} to {last_s:.12g} s, and --from and --to leave none of that")
    start = int(np.searchsorted(log.time_s, start_s, "right")) - 1 if start_s > first_s else 0
    end = int(np.searchsorted(log.time_s, end_s)) + 1 if end_s < last_s else len(log.time_s)
    margin_s = 0.015 * (end_s - start_s) * (end_s == last_s)  # a trip's fault is in its last row
    return log.rows(start, end), (start_s, end_s + margin_s)


def draw(
    path: Path,
    picture: Path,
    settings: Path | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    options: Options | None = None,
) -> None:
    given = _limits_from(settings) if settings else {}
    log = read_pack_log(path, options)
    notes, foreign = log.notes, log.foreign
    beside = path.with_name(limits.BESIDE_TRACE)
    if given:
        log.numbers |= {name: np.full(len(log.time_s), value) for name, value in given.items()}
    elif path.name == "trace.csv" and beside.exists():
        log.add_limits(read_pack_log(beside))
    with checks.place(path):
        if not (log.cells or log.numbers.keys() & {"current_a", "soc_pct", *pack.VOLTAGES}):
            raise BadInput("has nothing to draw: no values under current_a, cell1_v, lowest_v or soc_pct")
        log, span_s = _window(log, start_s, end_s)
    if log.numbers.keys().isdisjoint(limits.COLUMNS) and not foreign:
        notes.append("holds no limits; --settings FILE draws them")
    output.tell_notes(path, notes)
    pack.draw(log, "/".join(path.parts[-2:]) if path.name == "trace.csv" else path.name, span_s, picture)


def run(args: argparse.Namespace) -> int:
    path = args.file / "trace.csv" if args.file.is_dir() else args.file
    picture = args.out or path.with_suffix(".png")
    canvas.format_of(picture)
    output.check_target(picture, path, args.settings)
    draw(path, picture, args.settings, args.start, args.end, Options.of(args))
    print(f"Wrote {picture}")
    return 0
