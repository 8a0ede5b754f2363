"""Runs mpy-cross."""

import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import mpy_cross  # type: ignore[import-untyped]

from ubms.base.errors import BadInput


def compile_module(text: str, shown_as: str, arch: str, place: Callable[[int], str]) -> bytes:
    """A traceback will call the file shown_as. place says where a line of the text came from."""
    with tempfile.TemporaryDirectory(prefix="ubms-") as scratch:
        source, target = Path(scratch, "module.py"), Path(scratch, "module.mpy")
        source.write_bytes(text.encode())
        arguments = (
            f"-march={arch}",
            "-X",
            "heapsize=16000000",
            "-s",
            shown_as,
            "-o",
            str(target),
            str(source),
        )
        with mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            said = process.communicate()[0].decode(errors="replace").strip()
        if process.returncode:
            line = int((re.findall(r"line (\d+)", said) or [1])[-1])
            raise BadInput(f"{place(line)}: MicroPython cannot compile it: {said.rpartition(chr(10))[2]}")
        return target.read_bytes()
