"""`ubms log`: a pack's journal, lifetime figures and recorded trips."""

import argparse
import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bms.records.recorder import SLOTS
from ubms.base import files
from ubms.connection.client import Client, add_port_arguments, plain
from ubms.monitoring.measurements import Trip, as_csv, numbered, read_trip

# What the board's keys end in, what that is, its unit, and how many of the board's make one.
_EXTREMES = (
    ("mv", "cell voltage", "V", 1000),
    ("ma", "current", "A", 1000),
    ("dc", "pack temperature", "C", 10),
    ("board_dc", "board temperature", "C", 10),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "write log.txt, and a CSV file for each trip, here; no file is overwritten"
    parser.add_argument("--out", type=Path, metavar="DIR", help=about)
    add_port_arguments(parser)


def _lifetime(life: dict[str, Any]) -> Iterator[str]:
    for key, what, unit, parts in _EXTREMES:
        if "low_" + key in life:
            yield f"{what}: {life['low_' + key] / parts:g} to {life['high_' + key] / parts:g} {unit}"
    counts = {"flights": 0, "trips": 0} | dict(sorted(life.items()))
    yield from (
        f"{name}: {count}" for name, count in counts.items() if not name.startswith(("low_", "high_"))
    )


def _trips(trips: list[Trip | None], waiting: int) -> Iterator[str]:
    for trip in sorted(filter(None, trips), key=lambda trip: trip.number):
        yield f"trip {trip.number}: {trip.rows[0]['time_s']:.1f} to {trip.rows[-1]['time_s']:.1f} s"
        yield from ("  " + cause for cause in trip.causes)
    if None in trips:
        yield f"{trips.count(None)} damaged, and left out"
    if waiting:
        yield f"{waiting} not stored yet: the board does that on the ground, at rest or with its output off"


def _keep(path: Path, data: bytes) -> None:
    """A file that differs may be another pack's."""
    for free in numbered(path):
        if not free.exists():
            files.write_atomically(free, data)
        if free.is_file() and free.stat().st_size == len(data) and free.read_bytes() == data:
            print(f"wrote {free}")
            return


def run(args: argparse.Namespace) -> int:
    if args.out:
        files.make_folder(args.out)
    with Client(args.port, args.timeout) as client:
        log = client.ask("log")
        stored = [client.ask(f"trip {slot}").get("file") for slot in range(SLOTS)]
    trips = [read_trip(base64.b64decode(text)) for text in stored if text]
    sections = {
        "Journal": log.get("journal", []),
        "Lifetime": list(_lifetime(log["life"])),
        "Trips": list(_trips(trips, log["waiting"])),
    }
    report = "".join(
        title + "\n" + "".join(f"  {plain(line)}\n" for line in lines or ["none"])
        for title, lines in sections.items()
    )
    print(report, end="")
    if args.out:
        _keep(args.out / "log.txt", report.encode())
        for trip in sorted(filter(None, trips), key=lambda trip: trip.number):
            _keep(args.out / f"trip{trip.number}.csv", as_csv(trip.rows))
    return 0
