"""A build without the linker: one file for each module, under its own name."""

from pathlib import Path

from ubms.deploy import linker
from ubms.deploy.linker import groups, program


def lay_out(paths: dict[str, Path], start: str, board: str) -> linker.Result:
    modules = program.read(paths, set(paths))
    # main.py checks one file and imports it. So the start is there twice: also where it needs no package.
    started = groups.PREFIX + start.rpartition(".")[2]
    files = {started: paths[start]} | {module.stem: module.path for module in modules.values()}
    first = [modules[name].stem for name in groups.closure(modules, board)]
    return linker.Result({**files}, [started, *first], board)
