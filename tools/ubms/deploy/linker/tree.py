"""What the steps ask of a syntax tree."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

Function = ast.FunctionDef | ast.AsyncFunctionDef
_NAME_FIELD = {
    ast.Name: "id",
    ast.arg: "arg",
    ast.alias: "asname",
    ast.FunctionDef: "name",
    ast.AsyncFunctionDef: "name",
    ast.ClassDef: "name",
    ast.ExceptHandler: "name",
}
_SCOPES = {ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda}
_NO_NODES = {"ctx", "op", "ops", "id", "attr", "arg", "name", "asname", "module", "level", "type_comment"}


class _Fields(dict[type, tuple[str, ...]]):
    """For each kind of node, the fields that may hold others. An operator is not counted as a node."""

    def __missing__(self, kind: type[ast.AST]) -> tuple[str, ...]:
        self[kind] = (
            () if kind is ast.Constant else tuple(each for each in kind._fields if each not in _NO_NODES)
        )
        return self[kind]


_FIELDS = _Fields()


def children(node: ast.AST) -> list[ast.AST]:
    found = []
    for field in _FIELDS[type(node)]:
        child = getattr(node, field, None)
        if type(child) is list:
            found += [each for each in child if isinstance(each, ast.AST)]
        elif isinstance(child, ast.AST):
            found.append(child)
    return found


def walk(*roots: ast.AST) -> list[ast.AST]:
    """As ast.walk, but faster: a build is mostly walks."""
    nodes = list(roots)
    for node in nodes:
        if _FIELDS[type(node)]:
            nodes += children(node)
    return nodes


class Transformer:
    """As ast.NodeTransformer, but faster."""

    _visitors: dict[type, Callable[..., Any]]

    def __init_subclass__(cls) -> None:
        cls._visitors = {}

    def visit(self, node: ast.AST) -> Any:
        kind = type(node)
        if kind not in self._visitors:
            self._visitors[kind] = getattr(type(self), f"visit_{kind.__name__}", type(self).generic_visit)
        return self._visitors[kind](self, node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        for field in _FIELDS[type(node)]:
            old = getattr(node, field, None)
            if type(old) is list:
                made: list[object] = []
                for each in old:
                    if not isinstance(each, ast.AST):
                        made.append(each)
                    elif type(new := self.visit(each)) is list:
                        made += new
                    elif new is not None:
                        made.append(new)
                old[:] = made
            elif isinstance(old, ast.AST):
                setattr(node, field, self.visit(old))
        return node


def variables(nodes: Iterable[ast.AST]) -> list[str]:
    """The variables that these nodes themselves name."""
    found = []
    for node in nodes:
        if field := _NAME_FIELD.get(type(node)):
            found.append(getattr(node, field))
        elif type(node) is ast.Global or type(node) is ast.Nonlocal:
            found += node.names
    return list(filter(None, found))


def rename(node: ast.AST, name: str) -> None:
    setattr(node, _NAME_FIELD[type(node)], name)


def strings(nodes: Iterable[ast.AST]) -> Iterator[str]:
    return (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))


def words(nodes: Iterable[ast.AST]) -> set[str]:
    """Any word in a string may be given to getattr, also with its dashes made underscores."""
    text = " ".join(strings(nodes))
    return set(re.findall(r"\w+", f"{text} {text.replace('-', '_')}"))


def identifiers(tree: ast.AST) -> set[str]:
    """Every name and word in it."""
    nodes = walk(tree)
    found = (
        words(nodes) | set(variables(nodes)) | {node.attr for node in nodes if type(node) is ast.Attribute}
    )
    found |= {node.name for node in nodes if type(node) is ast.alias}
    return found | {node.arg for node in nodes if type(node) is ast.keyword and node.arg}


def bound(body: Iterable[ast.AST]) -> dict[str, int]:
    """The names that these statements bind in their own scope, and how often."""
    found: dict[str, int] = {}
    nodes = list(body)
    for node in nodes:
        name = None
        if type(node) is ast.Name:
            name = None if type(node.ctx) is ast.Load else node.id
        elif type(node) is ast.alias:
            name = node.asname or node.name.partition(".")[0]
        elif field := _NAME_FIELD.get(type(node)):
            name = getattr(node, field)
        if name:
            found[name] = found.get(name, 0) + 1
        if type(node) is ast.comprehension:
            nodes += [node.iter, *node.ifs]  # its target is its own, but := binds outside it
        elif type(node) not in _SCOPES:
            nodes += children(node)
    return found
