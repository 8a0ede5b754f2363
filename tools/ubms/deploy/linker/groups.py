"""Puts modules that are always loaded together into one file, so that no import loads more than it did."""

from dataclasses import dataclass

from ubms.deploy.linker.program import Module
from ubms.deploy.linker.shake import Reached

PREFIX = "ubms_"


@dataclass(eq=False)
class Group:
    name: str  # by which it is imported
    modules: list[Module]  # each after those that it imports
    host: str  # the module whose exports it carries under their source names, or ""


def closure(modules: dict[str, Module], name: str) -> list[str]:
    """All that importing it loads, in the order in which they finish."""
    found: list[str] = []

    def visit(name: str, path: tuple[str, ...]) -> None:
        module = modules[name]
        if name in path and not module.plain and module.path.stem != "__init__":
            raise module.refusal(module.tree, f"its imports form a circle: {' > '.join((*path, name))}")
        if name not in found and name not in path:
            for each in module.eager:
                visit(each, (*path, name))
            found.append(name)

    visit(name, ())
    return found


def _loaded_before(
    reached: Reached, loads: dict[str, set[str]], start: str, board: str
) -> dict[str, set[str]]:
    """For each module that is imported late, those that are sure to be loaded by then."""
    before = {entry: set(reached.modules) for entry in loads} | {start: set(), board: loads[start]}
    changed = True
    while changed:
        changed = False
        for entry in sorted(loads.keys() - {start, board}):
            importers = {name for name, lazy in reached.lazy.items() if entry in lazy}
            ways = [before[other] | loads[other] for other in loads if importers & loads[other]]
            sure = set.intersection(*ways) | loads[board]
            changed |= sure != before[entry]
            before[entry] = sure
    return before


def make(reached: Reached, start: str, board: str) -> list[Group]:
    modules = reached.modules
    entries = [start, board, *sorted(set().union(*reached.lazy.values()) - {start, board})]
    orders = {name: closure(modules, name) for name in modules}
    loads = {entry: set(orders[entry]) for entry in entries}
    before = _loaded_before(reached, loads, start, board)
    together: dict[tuple[frozenset[str], ...], list[Module]] = {}
    for name in dict.fromkeys(name for entry in entries for name in orders[entry]):
        if not modules[name].plain:
            loaded_by = frozenset(entry for entry in entries if name in loads[entry] - before[entry])
            # A plain module between two linked ones keeps them apart, or each file would import the other.
            plain = frozenset(each for each in orders[name] if modules[each].plain)
            together.setdefault((loaded_by, plain), []).append(modules[name])
    groups: list[Group] = []
    for members in together.values():
        last = members[-1].name
        if last in reached.by_name and last not in loads[board]:
            groups.append(Group(last, members, last))
            continue
        parts, taken = last.split("."), {group.name for group in groups} | modules.keys()
        names = [PREFIX + "_".join(parts[at:]) for at in reversed(range(len(parts)))]
        name = next(name for name in (*names, f"{names[-1]}_{len(groups)}") if name not in taken)
        groups.append(Group(name, members, last if last in (start, board) else ""))
    return groups
