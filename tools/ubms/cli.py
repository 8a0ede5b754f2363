"""The `ubms` command. A subcommand is a module of ubms.commands with add_arguments(parser) and run(args)."""

import argparse
import importlib
import io
import os
import signal
import sys
from typing import NoReturn

from bms import VERSION
from ubms.base.errors import BadInput, JobFailed

COMMANDS = {
    "sim": "run the firmware on a simulated pack",
    "build": "compile the files that go on a board",
    "flash": "build, copy to a board, verify and restart",
    "locate": "turn the places in a crash entry into source files and lines",
    "console": "type at a board's console, or give it one command",
    "wiring": "print the pins of a board, and draw its wiring",
    "monitor": "watch a running pack, and record it",
    "config": "make, check, read and apply settings files",
    "log": "download a pack's journal and flight recordings",
    "plot": "draw a flight log, a trace, a monitor recording or a trip",
    "replay": "run the gauge over the log of a vehicle, a charger or a tester",
    "ocv": "make an OCV curve from a slow discharge",
    "examples": "copy out the example settings and the DBC files",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message}; see `{self.prog} --help`")


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(prog="ubms", description="Battery-management firmware in MicroPython.")
    parser.add_argument("--version", action="version", version=f"ubms {VERSION}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if argv[:1] == [name]:  # no command pays for another's imports
            module = importlib.import_module(f"ubms.commands.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    status: int = args.run(args)
    sys.stdout.flush()
    return status


def _complain(text: object, status: int) -> int:
    print("ubms: " + " ".join(str(text).splitlines()), file=sys.stderr)
    return status


def main(argv: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _dispatch(sys.argv[1:] if argv is None else argv)
    except BadInput as error:
        return _complain(error, 2)
    except JobFailed as error:
        print(f"ubms: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _complain("interrupted", 130)
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _complain(error, 1)
    finally:
        signal.signal(signal.SIGTERM, previous)
