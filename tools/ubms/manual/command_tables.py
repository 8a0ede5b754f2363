"""The manual's tables of commands, from what `bms help` and `ubms --help` print."""

from typing import Any

from bms.console import interpreter
from bms.control.commands import _ALLOWED_IN
from ubms.cli import COMMANDS
from ubms.manual.markdown import table


def console_commands() -> str:
    no_shell: Any = None  # the list of commands needs no board
    rows = []
    for line in interpreter.run(no_shell, b"bms help"):
        usage, purpose = (part.strip() for part in line.split("  ", 1))
        if states := _ALLOWED_IN.get(usage.removeprefix("bms ")):
            purpose += f" (from {', '.join(states)})"
        rows.append({"Command": f"`{usage}`", "Purpose": purpose})
    return table(rows)


def pc_commands() -> str:
    return table({"Command": f"`ubms {name}`", "Purpose": purpose} for name, purpose in COMMANDS.items())
