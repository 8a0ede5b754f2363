"""What the steps ask of a syntax tree."""

import ast
import re
from collections.abc import Iterable, Iterator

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


def walk(*roots: ast.AST) -> list[ast.AST]:
    """As ast.walk, without the marks for load and store. It is faster, and a build is mostly walks."""
    nodes = list(roots)
    for node in nodes:
        if type(node) is not ast.Name and type(node) is not ast.Constant:
            for field in node._fields:
                child = getattr(node, field, None)
                if type(child) is list:
                    nodes += [each for each in child if isinstance(each, ast.AST)]
                elif isinstance(child, ast.AST) and field != "ctx":
                    nodes.append(child)
    return nodes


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
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            name = node.id
        elif isinstance(node, ast.alias):
            name = node.asname or node.name.partition(".")[0]
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.ExceptHandler):
            name = node.name
        if name:
            found[name] = found.get(name, 0) + 1
        if isinstance(node, ast.comprehension):
            nodes += [node.iter, *node.ifs]  # its target is its own, but := binds outside it
        elif not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.Lambda):
            nodes += ast.iter_child_nodes(node)
    return found
