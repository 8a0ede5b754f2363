"""The simulator with the firmware linked to it, by the steps of `ubms build`.

To the linker the simulated board is a user's own board file: it stays as it is, and the firmware keeps the
names that it spells. Its parts that import no firmware, such as the chips, stand in for MicroPython's
`machine`. The linker cannot see into that on a board, and is not shown them here.
"""

import functools
import tempfile
from pathlib import Path

from ubms.deploy import image, linker, sources
from ubms.deploy.linker.emit import Linked

_ENTRY = "boards.sim.pipe"
_SIMULATED = ("boards.sim", "boards.cell_module")  # a cell module is another microcontroller


@functools.cache
def _linked() -> tuple[linker.Result, dict[str, Path]]:
    """With the tables that the modules read."""
    modules = sources.needed_by([sources.START, _ENTRY], sources.known_modules())
    simulator = {name for name in modules if name.startswith(_SIMULATED)}
    plain = simulator | image.others(modules)
    result = linker.link(modules, plain, sources.START, _ENTRY, hardware=simulator)
    return result, sources.data_files(modules)


def _file(stem: str, source: Linked | Path, compiled: bool) -> tuple[str, bytes]:
    if compiled:
        return f"{stem}.mpy", image.for_unix_port(stem, source)
    return f"{stem}.py", source.read_bytes() if isinstance(source, Path) else source.text.encode()


@functools.cache
def _written(compiled: bool) -> tempfile.TemporaryDirectory[str]:
    result, tables = _linked()
    made = dict(_file(stem, source, compiled) for stem, source in result.files.items())
    folder = tempfile.TemporaryDirectory(prefix="ubms-")
    for name, data in (made | {name: path.read_bytes() for name, path in tables.items()}).items():
        path = Path(folder.name, "lib", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return folder


def folder(compiled: bool) -> Path:
    """As a board's disk, with the files under lib. It is made once, and lasts as long as this process."""
    return Path(_written(compiled).name)
