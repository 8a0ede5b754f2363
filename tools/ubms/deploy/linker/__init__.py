"""Links the source's many modules into few, which load faster and take less of the heap.

docs/internals/linking.md has the steps, which are a file each, and the rules.
"""

from collections.abc import Set
from dataclasses import dataclass, field, replace
from pathlib import Path

from ubms.deploy.linker import groups, prepared, program, shake
from ubms.deploy.linker.emit import Emitter, Linked
from ubms.deploy.linker.names import Names
from ubms.deploy.linker.resolve import Symbols


@dataclass(frozen=True)
class Result:
    files: dict[str, Linked | Path]  # by their path under lib, without its ending. A Path is a plain module
    first: list[str]  # the start's file, and those that importing the board loads
    board_module: str  # what to import for Board
    attributes: dict[str, str] = field(default_factory=dict)  # the short name of each that has one
    symbols: dict[str, tuple[str, str]] = field(default_factory=dict)  # as Emitter.symbols gives them


def link(
    paths: dict[str, Path],
    plain: set[str],
    start: str,
    board: str,
    users: Set[str] = frozenset(),
    hardware: Set[str] = frozenset(),
) -> Result:
    """`start` is the module whose function `start` runs first, and imports `board` for its Board.

    Among the plain modules, `users` are those that a user wrote, and `hardware` those of a simulated board.
    """
    modules = program.read(paths, plain)
    program.hide_names(modules, hardware)
    prepared.prepare(modules, users)
    by_name, computed = program.named_in_strings(modules), program.computed_attributes(modules)
    symbols = Symbols(modules)
    for module in modules.values():
        if not module.plain:
            symbols.resolve(module)
    reached = shake.shake(symbols, {start: {"start"}, board: {"Board"}}, by_name, computed)
    exported = {name for exports in reached.exports.values() for name in exports}
    names = Names(reached.modules.values(), computed | exported)
    emitter = Emitter(symbols, reached, groups.make(reached, start, board), names)

    linked = {group.name.replace(".", "/"): emitter.group(group) for group in emitter.groups}
    files: dict[str, Linked | Path] = dict(linked)
    hosts = {group.host: group.name for group in emitter.groups}
    # The board never frees a name, so the strings of a file that it unloads must not become names.
    for group in emitter.groups:
        if any("UNLOADED" in symbols.table(module.name) for module in group.modules):
            stem = group.name.replace(".", "/")
            files[stem] = replace(linked[stem], strings=())
    # What plain code or __import__ asks for must also be there under its source name, in its packages.
    asked = (
        {name for name, module in reached.modules.items() if module.plain} | reached.asked | reached.by_name
    )
    asked |= {board} - hosts.keys()
    for name in sorted({package for each in asked for package in program.with_packages(each)}):
        module = modules[name]
        if hosts.get(name) != name:
            files[module.stem] = module.path if module.plain else emitter.facade(name)

    early = groups.closure(reached.modules, start) + groups.closure(reached.modules, board)
    first = [hosts[start], *(emitter.file_of(name) for name in early if symbols.linked(name))]
    under_own_name = [] if board in hosts else program.with_packages(board)
    for name in early:
        if modules[name].plain:
            under_own_name += [name, *modules[name].eager]
    first += [modules[name].stem for name in under_own_name]
    first = [stem for stem in dict.fromkeys(first) if stem in files]
    return Result(files, first, hosts.get(board, board), names.attributes, emitter.symbols())
