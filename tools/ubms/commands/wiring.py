"""`ubms wiring`: prints a board's pin table, and draws its wiring."""

import argparse
from pathlib import Path

from ubms.commands.build import add_board_arguments
from ubms.deploy import sources
from ubms.logs import output
from ubms.wiring import picture, wires


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_arguments(parser)
    parser.add_argument(
        "--only", nargs="+", default=(), choices=wires.PARTS, metavar="PART", help=", ".join(wires.PARTS)
    )
    parser.add_argument("--out", type=Path, metavar="PICTURE", help="also draw it, as a .png or .svg file")


def run(args: argparse.Namespace) -> int:
    board = sources.find_board(args.board)
    wiring = wires.read(board, args.demo, tuple(args.only))
    if args.out:
        output.check_target(args.out, board.path)
        picture.draw(wiring, args.out)
    print(wiring.table())
    return 0
