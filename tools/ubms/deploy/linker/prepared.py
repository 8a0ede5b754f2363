"""Does on the PC what the board would otherwise do at each start."""

import ast
from collections.abc import Callable

from bms import parameters
from bms.drivers import oled
from ubms.deploy.linker.program import Module, Program

_RELEASED = "bms.released"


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
    """Only a user's file can ask the store for a name of version 0.1.0."""
    module.tree.body = [
        statement
        for statement in module.tree.body
        if not getattr(getattr(statement, "value", statement), "id", "").endswith("_released")
        and not getattr(statement, "name", "").endswith("_released")
    ]


def put_in(program: Program, has_users_files: bool) -> None:
    steps: dict[str, Callable[[Module], None]] = {
        parameters.__name__: _put_table,
        oled.__name__: _put_display_commands,
    }
    if not has_users_files and _RELEASED in program:
        del program[_RELEASED]
        steps["bms.store"] = _drop_released_names
    for name, step in steps.items():
        if name in program and not program[name].plain:
            step(program[name])
