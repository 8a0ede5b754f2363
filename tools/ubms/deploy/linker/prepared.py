"""Reads the parameter table on the PC, so that the board need not parse it at each start."""

import ast

from bms import parameters
from ubms.deploy.linker.program import Program


def put_in(program: Program) -> None:
    module = program.get(parameters.__name__)
    if module is None or module.plain:
        return
    names, shapes, help_at = parameters._read()
    # In a list, and not in a tuple, the compiler keeps equal rows once.
    table = f"{names}, dict(zip({names}, {list(shapes.values())})), array('H', {help_at.tolist()})"
    for statement in module.tree.body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.value) == "_read()":
            statement.value = ast.parse(table, mode="eval").body
