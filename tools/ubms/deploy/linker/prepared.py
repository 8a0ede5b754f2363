"""Does on the PC what the source has marked with the functions of bms.base.build_time."""

import ast
import importlib
from array import array
from collections.abc import Iterator, Set
from typing import Any

from bms.base import build_time, old_names
from ubms.deploy.linker.program import Module, Program, imported
from ubms.deploy.linker.tree import Transformer, variables, walk, words


def _marked(module: Module, mark: str) -> Iterator[tuple[ast.Call, Any]]:
    """Each call of the mark, with what its function returns on the PC."""
    spellings = [
        alias.asname or alias.name
        for statement in module.tree.body
        if isinstance(statement, ast.ImportFrom) and module.origin(statement) == build_time.__name__
        for alias in statement.names
        if alias.name == mark
    ]
    for spelling in spellings:
        nodes = walk(module.tree)
        spelt = variables(node for node in nodes if not isinstance(node, ast.alias))
        calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == spelling]
        if len(calls) != spelt.count(spelling):
            raise module.refusal(module.tree, f"{spelling} may only be called")
        functions = [each.name for each in module.tree.body if isinstance(each, ast.FunctionDef)]
        for call in calls:
            name = ", ".join(map(ast.unparse, [*call.args, *call.keywords]))
            if name not in functions or spelt.count(name) != 2:
                raise module.refusal(call, f"give {spelling} a top-level function that has no other use")
            yield call, getattr(importlib.import_module(module.name), name)()


def _text(value: object) -> str:
    """An expression that makes this value. Raises TypeError if there is none."""
    if type(value) is tuple:
        return f"({''.join(_text(each) + ', ' for each in value)})"
    if type(value) is array:
        return f"__import__('array').array({value.typecode!r}, {value.tolist()})"
    if type(value) in (type(None), bool, int, str, bytes) or (type(value) is float and value - value == 0):
        return repr(value)
    raise TypeError(f"{value!r} cannot be precomputed: use tuples, arrays, finite numbers, strings and bytes")


class _Replace(Transformer):
    def __init__(self, replacements: dict[ast.AST, ast.AST | list[ast.stmt]]) -> None:
        self._replacements = replacements

    def visit(self, node: ast.AST) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        return self._replacements.get(node, node)


def _precompute(module: Module) -> None:
    for call, value in _marked(module, build_time.precomputed.__name__):
        try:
            _Replace({call: ast.parse(_text(value), mode="eval").body}).visit(module.tree)
        except TypeError as error:
            raise module.refusal(call, str(error)) from None


def _settle_conditions(program: Program, module: Module, spelt: set[str]) -> set[str]:
    """Returns the modules that the dropped blocks imported."""
    dropped: set[str] = set()
    for call, names in _marked(module, build_time.users_spell.__name__):
        block = next((each for each in module.tree.body if getattr(each, "test", None) is call), None)
        if not isinstance(block, ast.If) or block.orelse:
            raise module.refusal(call, "it must be the whole condition of a top-level `if` without `else`")
        wanted = not spelt.isdisjoint(names)
        _Replace({block: block.body if wanted else []}).visit(module.tree)
        dropped.update(() if wanted else imported(program, module, walk(block)))
    return dropped


def _drop_old_names(program: Program, module: Module) -> set[str]:
    """A user's files are compiled with the new names. Returns what _settle_conditions does."""
    if old_names.__name__ not in imported(program, module, module.tree.body):
        return set()
    package, _, name = old_names.__name__.rpartition(".")
    installing = (f"from {package} import {name}", f"{name}.{old_names.install.__name__}(__name__)")
    module.tree.body = [each for each in module.tree.body if ast.unparse(each) not in installing]
    if old_names.__name__ in imported(program, module, module.tree.body) or name in variables(
        walk(module.tree)
    ):
        raise module.refusal(module.tree, f"a linked board has no {name}; write only {'; '.join(installing)}")
    return {old_names.__name__}


def prepare(program: Program, users: Set[str]) -> None:
    """users are the modules that a user wrote."""
    nodes = walk(*(program[name].tree for name in users))
    spelt = words(nodes) | {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    spelt |= {node.name for node in nodes if isinstance(node, ast.alias)}
    dropped: set[str] = set()
    for module in program.values():
        if not module.plain:
            _precompute(module)
            dropped |= _settle_conditions(program, module, spelt) | _drop_old_names(program, module)
            module.find_eager(program)
    # The strings of such a module would keep the attributes that they spell from being shortened.
    for module in program.values() if dropped else ():
        dropped -= {*module.eager, *imported(program, module, walk(module.tree))}
    for name in dropped:
        del program[name]


def put_in(program: Program, board: str) -> None:
    """As in version 0.1.0, where a user's modules were those beside the board's file."""
    folder = program[board].path.parent
    prepare(program, {name for name, each in program.items() if each.plain and each.path.parent == folder})
