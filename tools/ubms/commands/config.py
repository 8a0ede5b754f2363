"""`ubms config`: makes, checks, reads and applies settings files, and sets an autopilot up for them."""

import argparse
import io
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bms.base.errors import Refused
from bms.config import parameters, settings, vehicles
from bms.config.cautions import cautions
from bms.config.ratings import Ratings
from boards.ratings import RATINGS
from ubms.base import checks, files
from ubms.base.errors import BadInput, JobFailed
from ubms.config import autopilot, reading, writing
from ubms.config.writing import in_order, literal, tidy
from ubms.connection.client import Client, Declined, add_port_arguments, plain
from ubms.logs.gauging import battery_type

_DEFAULT_RIG = "bms772"
_FIRST_FILE = """A cautious first file. Raise the currents as far as the cells' data sheet allows.
With sensor-enable = 1 the output stays off unless the pack's thermistor is fitted."""
_NO_AIRCRAFT = "\nA fault cuts the power at once. For an aircraft, make the file again with --vehicle."
_AIRCRAFT = "\ni-peak-max cuts the power in flight too: keep it well above a burst of full throttle."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def action(
        name: str, function: Callable[[argparse.Namespace], object], summary: str
    ) -> argparse.ArgumentParser:
        subparser = actions.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(action=function)
        return subparser

    new = action("new", _new, "write a cautious first file for a pack")
    new.add_argument("--chemistry", required=True, help="lipo, lifepo4, lifeypo4, nmc, sodium or lihv")
    new.add_argument("--cells", required=True, type=int, metavar="N", help="in series")
    new.add_argument("--capacity-ah", required=True, type=float, metavar="Q")
    new.add_argument(
        "--vehicle",
        type=str.lower,
        choices=parameters.CHOICES["vehicle"],
        default=vehicles.NONE,
        help="what the pack drives (default: none)",
    )
    check = action("check", _check, "check a file without a board, and print the settings that it holds")
    dump = action("dump", _dump, "write a board's settings")
    apply = action("apply", _apply, "show the difference, apply all or nothing, save, and read back")
    apply.add_argument("--dry-run", action="store_true", help="only show the difference")
    pilot = action("autopilot", _autopilot, "write a parameter file for Mission Planner or QGroundControl")
    pilot.add_argument("autopilot", type=str.lower, choices=("ardupilot", "px4"))
    pilot.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="the settings (default: the board's)"
    )
    about = "how many such packs the vehicle carries at once (default: 1)"
    pilot.add_argument("--packs", type=int, default=1, metavar="N", help=about)
    about = "what each pack gives in a hover, for ArduPilot's voltage failsafes (default: from the settings)"
    pilot.add_argument("--hover-a", type=float, metavar="AMPS", help=about)
    for each in (check, apply):
        each.add_argument("file", type=Path, metavar="FILE", help="TOML, or the output of `bms get all`")
    for each in (new, check, pilot):
        about = f"the kind of board (default: {'what the file says, or ' * (each is not new)}{_DEFAULT_RIG})"
        each.add_argument("--rig", choices=RATINGS, help=about)
    for each in (new, dump, pilot):
        each.add_argument("--out", type=Path, metavar="FILE", help="a new file (default: standard output)")
    for each in (dump, apply, pilot):
        add_port_arguments(each)


def run(args: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # what is redirected is a TOML file
    out = getattr(args, "out", None)
    if out and (out.exists() or not out.parent.is_dir()):
        raise BadInput(f"{out}: " + ("exists already" if out.exists() else "its folder does not exist"))
    args.action(args)
    return 0


def _write(text: str, out: Path | None) -> None:
    if out:
        files.write_atomically(out, text.encode())
    print(f"wrote {out}\n" if out else text, end="")


def _tell_notes(file: reading.SettingsFile) -> None:
    for note in file.notes:
        print(f"note: {note}", file=sys.stderr)


def _warn(values: dict[str, Any]) -> None:
    """On standard error, since standard output may be a settings file."""
    for caution in cautions(values):
        print(f"warning: {caution}", file=sys.stderr)


def _new(args: argparse.Namespace) -> None:
    rig = args.rig or _DEFAULT_RIG
    ratings = RATINGS[rig]
    cells = ratings.of(settings.lookup("n-cells"))
    with checks.place(f"--cells, with --rig {rig}"):
        checks.whole(args.cells, cells.low, cells.high)
    with checks.place("--capacity-ah"):
        checks.number(args.capacity_ah, 0.05, 1000)
    values = writing.cautious(
        ratings, battery_type(args.chemistry), args.cells, args.capacity_ah, args.vehicle
    )
    try:
        settings.resolve(ratings.defaults(0), values, ratings)
    except Refused as refusal:
        raise BadInput(f"this pack does not suit the rig {rig}: {refusal}") from None
    heading = _FIRST_FILE + (_AIRCRAFT if args.vehicle in vehicles.AIRCRAFT else _NO_AIRCRAFT)
    _write(writing.commented(heading, rig, values), args.out)


def _on_a_new_board(args: argparse.Namespace) -> tuple[reading.SettingsFile, str, dict[str, Any]]:
    """The file, its rig, and what it would change."""
    file = reading.read(args.file)
    with checks.place(args.file):
        rig = checks.one_of(args.rig or file.rig or _DEFAULT_RIG, RATINGS, "rig")
    changes = file.resolve(RATINGS[rig].defaults(0), RATINGS[rig])
    _tell_notes(file)
    return file, rig, changes


def _check(args: argparse.Namespace) -> None:
    file, rig, changes = _on_a_new_board(args)
    print(f"# rig: {rig}")
    for p in in_order(file.wishes):
        print(f"{p.name} = {literal(changes[p.name])}")
    for p in in_order(changes.keys() - file.wishes.keys()):
        print(f"# on a new board this also sets {p.name} to {literal(changes[p.name])}")
    _warn(RATINGS[rig].defaults(0) | changes)


def _read_board(client: Client) -> tuple[str, str, dict[str, Any]]:
    """Its rig, its version and its writable parameters."""
    values = {name: tidy(value) for name, value in client.ask("settings").items()}
    rig, version = values.pop("rig", _DEFAULT_RIG), plain(values.pop("version", ""))
    for name in ("build", "commit"):  # a flashed board tells these too
        values.pop(name, None)
    unknown = [name for name in values if not parameters.find(name)] + [rig] * (rig not in RATINGS)
    if unknown:
        raise JobFailed(f"{client.name}: ubms {version} has {plain(unknown[0])}; update this program")
    return rig, version, values


def _dump(args: argparse.Namespace) -> None:
    with Client(args.port, args.timeout) as client:
        rig, version, values = _read_board(client)
    saved = {p.name: values[p.name] for p in in_order(values) if p.flags & parameters.SAVED}
    _write(writing.commented(f"The settings in force on a board with ubms {version}.", rig, saved), args.out)


def _autopilot(args: argparse.Namespace) -> None:
    if args.file and args.port:
        raise BadInput("give a settings file or --port, not both")
    if args.hover_a is not None:
        with checks.place("--hover-a"):
            checks.number(args.hover_a, 0.1, 1000)
    if args.file:
        _, rig, values = _on_a_new_board(args)
    else:
        with Client(args.port, args.timeout) as client:
            rig, _, values = _read_board(client)
    setup = autopilot.setup(args.autopilot, RATINGS[rig].defaults(0) | values, args.packs, args.hover_a)
    for note in setup.notes:
        print(f"note: {note}", file=sys.stderr)
    for warning in setup.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    _write(setup.text, args.out)


def _fewest(board: dict[str, Any], wishes: dict[str, Any], ratings: Ratings) -> dict[str, Any]:
    """Checking takes a board time, so it is sent only what differs, and what a side effect would spoil.

    A setting that still follows others is sent too, since giving it ends that.
    """
    differing = {
        name: value
        for name, value in wishes.items()
        if tidy(value) != board[name] or board.get(name + "-auto")
    }
    with suppress(Refused):
        return {name: wishes[name] for name in settings.resolve(board, differing, ratings) if name in wishes}
    return wishes


def _apply(args: argparse.Namespace) -> None:
    file = reading.read(args.file)
    with Client(args.port, args.timeout) as client:
        rig, version, values = _read_board(client)
        ratings = RATINGS[rig]
        board = ratings.defaults(0) | values
        changes = file.resolve(board, ratings)
        if file.rig not in (None, rig):
            file.notes.append(f"the file is for the rig {file.rig}, and this board's is {rig}")
        if lacking := changes.keys() - values.keys():
            raise JobFailed(f"{client.name}: ubms {version} has no {min(lacking)}; update the firmware")
        _tell_notes(file)
        differing = [p for p in in_order(changes) if tidy(changes[p.name]) != board[p.name]]
        for p in differing:
            tail = ("" if p.unit == "-" else " " + p.unit) + " (a side effect)" * (p.name not in file.wishes)
            print(f"{p.name}: {literal(board[p.name])} -> {literal(changes[p.name])}{tail}")
        _warn(board | changes)
        count = f"{len(differing)} change{'s' * (len(differing) != 1)}"
        if args.dry_run:
            print(f"{count}; nothing was applied")
            return
        try:
            client.apply(_fewest(board, {name: changes[name] for name in file.wishes}, ratings))
            after = _read_board(client)[2]
        except Declined as refusal:
            raise JobFailed(f"{refusal}; nothing has changed") from None
        except JobFailed as failure:
            raise JobFailed(f"{failure}; the board has all of the changes or none: apply again") from None
    for p in in_order(changes):
        # The firmware moves a learned value on by itself.
        if p.flags & parameters.SAVED and not _same(after[p.name], changes[p.name]):
            found, wanted = literal(after[p.name]), literal(changes[p.name])
            raise JobFailed(f"{client.name}: {p.name} reads back as {found}, not {wanted}")
    print(f"{count}; applied, saved and read back")


def _same(read: Any, written: Any) -> bool:
    return bool(abs(read - written) <= 2e-6 * abs(written) if isinstance(written, float) else read == written)
