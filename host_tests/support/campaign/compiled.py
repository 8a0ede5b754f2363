"""Starts MicroPython on compiled files, as a board runs them: importing source takes far more heap."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import mpy_cross

from ubms import interpreter

_SUPPORT = Path(__file__).parents[1]
_PROGRAMS = ("month.py", "remote_board.py")


@cache
def _folder():
    folder = tempfile.TemporaryDirectory(prefix="ubms-")
    root = Path(folder.name)
    interpreter.stage(root)
    for name in _PROGRAMS:
        (root / name).write_bytes((_SUPPORT / "campaign" / name).read_bytes())
    for source in root.rglob("*.py"):
        shown_as = source.relative_to(root).as_posix()
        assert mpy_cross.run("-march=x64", "-s", shown_as, str(source)).wait() == 0
        source.unlink()
    return folder


def start(program, heap_bytes, **pipes):
    """Calls `main` of one of _PROGRAMS."""
    folder = _folder().name
    heap = f"heapsize={heap_bytes // 1024}K"
    return subprocess.Popen(
        [*interpreter.command(), "-X", heap, "-c", f"import {program}; {program}.main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"MICROPYPATH": f".frozen:{folder}"},
        **pipes,
    )
