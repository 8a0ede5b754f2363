"""Gives a user's file today's module names in place of those of version 0.1.0, and keeps its line numbers."""

import ast
import re
from collections.abc import Iterator

from bms.base.old_names import MOVED

_PACKAGES = {name.rpartition(".")[0] for name in MOVED}
_HINT = re.compile(rf"\b({'|'.join(MOVED)})\b|\bfrom\s+({'|'.join(_PACKAGES)})\s")


def _named(name: str, alias: str | None) -> str:
    return f"{name} as {alias}" if alias else name


def _imports(node: ast.Import | ast.ImportFrom) -> Iterator[str]:
    """One statement for each name."""
    for each in node.names:
        if isinstance(node, ast.Import):
            yield "import " + _named(MOVED.get(each.name, each.name), each.asname)
            if each.name in MOVED and not each.asname:
                package, _, name = each.name.rpartition(".")
                yield f"import {package}; setattr({package}, {name!r}, {MOVED[each.name]})"
        elif new := MOVED.get(f"{node.module}.{each.name}"):
            yield "import " + _named(new, each.asname or each.name)
        else:
            yield f"from {MOVED.get(str(node.module), node.module)} import {_named(each.name, each.asname)}"


def old_names_in(node: ast.Import | ast.ImportFrom) -> list[str]:
    names = [each.name for each in node.names]
    if isinstance(node, ast.ImportFrom):
        names = [] if node.level else [str(node.module), *(f"{node.module}.{name}" for name in names)]
    return [name for name in names if name in MOVED]


def _places(tree: ast.AST) -> Iterator[ast.Import | ast.ImportFrom | ast.Constant]:
    for node in ast.walk(tree):
        match node:
            case ast.Import() | ast.ImportFrom() if old_names_in(node):
                yield node
            case ast.Call(ast.Name("__import__"), [ast.Constant() as name, *_]) | ast.Subscript(
                ast.Attribute(attr="modules"), ast.Constant() as name
            ) if name.value in MOVED:
                yield name


def may_need(text: str) -> bool:
    """A quick look, which spares ubms's own files from being parsed once more."""
    return bool(_HINT.search(text))


def translated(text: str) -> str:
    """Raises SyntaxError."""
    lines = text.encode().splitlines(keepends=True)
    for node in sorted(_places(ast.parse(text)), key=lambda node: (-node.lineno, -node.col_offset)):
        new = repr(MOVED[str(node.value)]) if isinstance(node, ast.Constant) else "; ".join(_imports(node))
        first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
        line = lines[first][: node.col_offset] + new.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line + b"\n" * (last - first)] + [b""] * (last - first)
    return b"".join(lines).decode()
