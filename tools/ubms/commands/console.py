"""`ubms console`: the board's console, for one command, for a script, or with history and completion."""

import argparse
import sys
from contextlib import closing

from ubms.base.errors import JobFailed
from ubms.connection.client import add_port_arguments
from ubms.connection.console_line import ConsoleLine, checked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = 'such as "bms faults" (default: a prompt, or the lines of standard input)'
    parser.add_argument("command", nargs="*", metavar="COMMAND", help=about)
    add_port_arguments(parser)


def _joined(words: list[str]) -> str:
    """The shell has taken the quotes from a value with spaces in it."""
    quoted = (f'"{word}"' if len(word.split()) != 1 and len(words) > 1 else word for word in words)
    return " ".join(quoted)


def run(args: argparse.Namespace) -> int:
    if not args.command and sys.stdin.isatty() and sys.stdout.isatty():
        from ubms.connection import console_prompt  # prompt_toolkit is slow to import

        console_prompt.run(args.port, args.timeout)
        return 0
    typed = (
        [checked(_joined(args.command))]
        if args.command
        else (checked(each.lstrip("\ufeff")) for each in sys.stdin)
    )
    with closing(ConsoleLine(args.port, args.timeout)) as board:
        for line in typed:
            answer = board.ask(line) if line and not line.startswith("#") else []
            for text in answer:
                print(text)
            if any(text.startswith("Failed") for text in answer):
                if args.command:
                    return 1
                raise JobFailed(f"stopped at the refused line: {line}")
    return 0
