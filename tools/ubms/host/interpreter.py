"""Finds a real MicroPython, and starts it with the board's code on its path."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from pathlib import Path

from ubms.base.errors import BadInput

_NATIVE_MACHINES = ("x86_64", "AMD64")
PACKAGES = ("firmware", "boards", "bms")
_LIBRARY_FILES = {
    "adafruit_ssd1306": ("",),
    "adafruit_bus_device": ("__init__.py", "i2c_device.py", "spi_device.py"),
}


def command() -> list[str]:
    """$MICROPYTHON, then the PyPI package, then PATH. Raises BadInput if there is none."""
    if named := os.environ.get("MICROPYTHON"):
        if found := shutil.which(named):
            return [os.path.abspath(found)]
        raise BadInput(f"MICROPYTHON is set to {named}, which is not a program")
    if PathFinder.find_spec("micropython_unix"):
        return [sys.executable, "-P", "-c", "import sys, micropython_unix as m; sys.exit(m.main())"]
    if found := shutil.which("micropython"):
        return [os.path.abspath(found)]
    raise BadInput("no MicroPython found: put its unix port on PATH as `micropython`, or set MICROPYTHON")


def source(name: str) -> Path:
    """A module's file or a package's folder, found without importing it."""
    spec = PathFinder.find_spec(name)
    if spec is None:
        raise ModuleNotFoundError(name)
    return Path(next(iter(spec.submodule_search_locations or [str(spec.origin)])))


def board_files() -> dict[str, Path]:
    """All that a board can hold, by its path under an import root."""
    found = {}
    for name in PACKAGES:
        folder = source(name)
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                found[path.relative_to(folder.parent).as_posix()] = path
    for name, files in _LIBRARY_FILES.items():
        library = source(name)
        found |= {Path(library.name, file).as_posix(): library / file for file in files}
    return found


def stage(folder: Path) -> None:
    """Copies only what a board holds: site-packages has namesakes of MicroPython's own modules."""
    for relative, path in board_files().items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / relative)
        if path.suffix == ".py" and platform.machine() not in _NATIVE_MACHINES:
            (folder / relative).write_text(as_bytecode(path.read_text("utf-8")), "utf-8")


def runnable(code: str) -> str:
    """As this PC's MicroPython can run it."""
    return code if platform.machine() in _NATIVE_MACHINES else as_bytecode(code)


def as_bytecode(code: str) -> str:
    """The same code on the same lines, for a MicroPython that cannot compile to machine code."""
    code = re.sub(r"(?m)^ *@micropython\.(native|viper)$", "", code)
    return re.sub(r"= ptr(8|32)\(", "= (", code)


def command_for(code: str, heap_bytes: int) -> list[str]:
    return [*command(), "-X", f"heapsize={heap_bytes // 1024}K", "-c", code]


@contextmanager
def piped(arguments: list[str], folder: Path, modules: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Runs a program in the folder, with pipes for its input and all its output, and ends it on leaving."""
    process = subprocess.Popen(
        arguments,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=folder,
        env=os.environ | {"MICROPYPATH": f".frozen:{modules}"},
        start_new_session=True,  # the terminal's Ctrl-C is for us, not for the firmware
    )
    try:
        yield process
    finally:
        process.kill()
        with suppress(BrokenPipeError), process:  # closes the pipes, and reaps it
            pass


@contextmanager
def started(code: str, heap_bytes: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Runs `code` on MicroPython, with the board's source on its path."""
    arguments = command_for(code, heap_bytes)
    with tempfile.TemporaryDirectory(prefix="ubms-") as folder:
        stage(Path(folder))
        with piped(arguments, Path(folder), Path(folder)) as process:
            yield process
