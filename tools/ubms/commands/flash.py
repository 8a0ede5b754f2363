"""`ubms flash`: builds, copies to a board, verifies and restarts."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing

from rich.progress import Progress

from ubms.base.errors import JobFailed
from ubms.commands.build import add_build_arguments
from ubms.deploy import image, sources
from ubms.deploy.install import install
from ubms.deploy.link import Link, Lost


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_arguments(parser)
    parser.add_argument("--port", help="a serial port, or socket://HOST:PORT (default: the one board on USB)")


def _track(copies: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    if sys.stdout.isatty():
        with Progress(transient=True, redirect_stdout=False) as progress:
            yield from progress.track(copies, description="Copying")
        return
    for number, copy in enumerate(copies, 1):
        print(f"Copying {number}/{len(copies)} {copy[1]}")
        yield copy


def run(args: argparse.Namespace) -> int:
    # `install` drops the line numbers if it finds a first Pico.
    built = image.build(sources.find_board(args.board), args.demo, args.no_link, line_numbers=True)
    with closing(Link(args.port)) as link:
        print(f"Built {built}")
        try:
            install(link, built, print, _track)
        except Lost as error:
            raise JobFailed(
                f"{error}: flash again. The firmware starts only if all its files are of one build"
            ) from None
        if link.firmware_answers():
            print("Done: the firmware is running")
        else:
            print("Done: restarted, but the console is silent; a pack in DEEP_SLEEP waits for its button")
    return 0
