"""`ubms locate`: turns the places in a crash entry or a traceback into source files and lines."""

import argparse
import re

from ubms.base.errors import BadInput
from ubms.commands.build import add_board_arguments
from ubms.deploy import image, sources
from ubms.deploy.linker.emit import Linked

# As the journal has it, app@3fa9:120, and as MicroPython prints it, File "app@3fa9", line 120.
_PLACE = re.compile(r'(?:File ")?(\w+@[0-9a-f]{4})(?::|", line )(\d+)(?:, in \S+)?')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_arguments(parser)
    parser.add_argument("text", nargs="+", help="the entry, with places such as app@3fa9:120")


def run(args: argparse.Namespace) -> int:
    text = " ".join(args.text)
    if not _PLACE.search(text):
        raise BadInput(
            "the text has no place such as app@3fa9:120; one such as mine.py:12 is in the source already"
        )
    board = sources.find_board(args.board)
    files = image.link(board, sources.modules(board, args.demo)).files
    places = {
        image.label(stem, file): file.places for stem, file in files.items() if isinstance(file, Linked)
    }

    def in_source(found: re.Match[str]) -> str:
        if found[1] not in places:
            raise BadInput(
                f"{found[1]} is of another build: use the version of ubms, --board and --demo that made it"
            )
        return places[found[1]].get(int(found[2]), found[0])

    print(_PLACE.sub(in_source, text))
    return 0
