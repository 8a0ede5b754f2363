"""Starts MicroPython on compiled files, as a board runs them. Importing source takes more heap and time."""

import os
import platform
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import mpy_cross

from places import SUPPORT
from ubms.host import interpreter

_PROGRAMS = ("month.py", "remote_board.py")
_from_source = interpreter.started


@cache
def _made():
    made = tempfile.TemporaryDirectory(prefix="ubms-")
    root = Path(made.name)
    interpreter.stage(root)
    shutil.copytree(SUPPORT / "standin", root / "standin", ignore=shutil.ignore_patterns("__pycache__"))
    for name in _PROGRAMS:
        shutil.copy(SUPPORT / "campaign" / name, root)
    for source in root.rglob("*.py"):
        shown_as = source.relative_to(root).as_posix()
        assert mpy_cross.run("-march=x64", "-s", shown_as, str(source)).wait() == 0
        source.unlink()
    return made


def folder():
    """The board's code, the stand-ins and _PROGRAMS. It is shared, so nobody may write to it."""
    return Path(_made().name)


def started(code, heap_bytes):
    """In place of interpreter.started."""
    if platform.machine() != "x86_64":
        return _from_source(code, heap_bytes)
    return interpreter.piped(interpreter.command_for(code, heap_bytes), folder(), folder())


def start(code, heap_bytes, modules=None, **options):
    """modules is a copy of `folder()` to use in its place. The options are for Popen."""
    modules = modules or folder()
    path = modules if "cwd" in options else "."  # a path's length would change the layout of the heap
    return subprocess.Popen(
        interpreter.command_for(code, heap_bytes),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"MICROPYPATH": f".frozen:{path}"},
        **{"cwd": modules} | options,
    )
