"""`ubms build`: compiles the files that go on a board."""

import argparse
from pathlib import Path

from ubms.deploy import image, sources


def add_board_arguments(parser: argparse.ArgumentParser) -> None:
    boards = ", ".join(sources.board_names())
    parser.add_argument(
        "--board", required=True, metavar="NAME", help=f"{boards}, or the path of your own .py file"
    )
    parser.add_argument(
        "--demo", action="store_true", help="run against a simulated pack, and never drive the gate"
    )


def add_build_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_arguments(parser)
    parser.add_argument("--no-link", action="store_true", help="one file for each module, under its own name")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_arguments(parser)
    about = "for a Pico 2: keep the line numbers that a first Pico has no heap for"
    parser.add_argument("--line-numbers", action="store_true", help=about)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: build/NAME)")


def run(args: argparse.Namespace) -> int:
    built = image.build(sources.find_board(args.board), args.demo, args.no_link, args.line_numbers)
    folder = args.out or Path("build", built.board.name)
    image.write(built, folder)
    print(f"Built {built}, in {folder}")
    return 0
