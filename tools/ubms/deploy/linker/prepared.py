"""Does on the PC what the board would otherwise do at each start."""

import ast
from collections.abc import Callable

from bms.config import parameters
from bms.drivers import oled
from bms.shared import store
from ubms.deploy.linker.program import Module, Program
from ubms.deploy.linker.tree import walk, words

_RELEASED = "bms.shared.flat_names"


def _put_table(module: Module) -> None:
    values = map(repr, parameters._read())
    for at, statement in enumerate(module.tree.body):
        if isinstance(statement, ast.Assign) and ast.unparse(statement.value) == "_read()":
            targets = ast.unparse(statement.targets[0]).strip("()").split(", ")
            text = "; ".join(f"{target} = {value}" for target, value in zip(targets, values, strict=True))
            module.tree.body[at : at + 1] = ast.increment_lineno(ast.parse(text), statement.lineno - 1).body


def _put_display_commands(module: Module) -> None:
    """The library is needed only for these, and its names would stay in the heap for good."""
    for statement in module.tree.body:
        if isinstance(statement, ast.FunctionDef) and statement.name == "_set_up_commands":
            statement.body = [ast.copy_location(ast.Return(ast.Constant(oled._set_up_commands())), statement)]


def _drop_released_names(module: Module) -> None:
    module.tree.body = [
        statement
        for statement in module.tree.body
        if not getattr(getattr(statement, "value", statement), "id", "").endswith("_released")
        and not getattr(statement, "name", "").endswith("_released")
    ]


def _spells_a_released_name(program: Program, board: Module) -> bool:
    """Whether a user's board file, or a module beside it, may use the store's names of version 0.1.0."""
    own = [module for module in program.values() if module.plain and module.path.parent == board.path.parent]
    nodes = walk(*(module.tree for module in own))
    spelt = words(nodes) | {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return not spelt.isdisjoint(store._ReleasedNames.__annotations__)


def put_in(program: Program, board: str) -> None:
    steps: dict[str, Callable[[Module], None]] = {
        parameters.__name__: _put_table,
        oled.__name__: _put_display_commands,
    }
    can_drop = _RELEASED in program and not program["bms.shared.store"].plain
    if can_drop and not _spells_a_released_name(program, program[board]):
        del program[_RELEASED]
        steps["bms.shared.store"] = _drop_released_names
    for name, step in steps.items():
        if name in program and not program[name].plain:
            step(program[name])
