"""Chooses the names in the linked code. MicroPython keeps each distinct name in the heap, once.

So the aim is few names: arguments are numbered, unrelated classes use the same names for their private
attributes, and a top-level name borrows the spelling of an attribute that its file has anyway.
Classes, public attributes and whatever a string, a keyword or a plain module spells keep their names.
"""

import ast
import builtins
import itertools
import keyword
from collections import Counter
from collections.abc import Iterable, Iterator

from ubms.deploy.linker.program import Module
from ubms.deploy.linker.tree import Function, bound, identifiers, variables, walk, words
from ubms.errors import BadInput

_RESERVED = {*dir(builtins), *keyword.kwlist, "const", "micropython", "uint", "ptr", "ptr8", "ptr16", "ptr32"}
_ANYWHERE = ""  # the family of an attribute that is reached other than through self


def _numbered(prefix: str, taken: set[str]) -> Iterator[str]:
    return (name for number in itertools.count() if (name := f"{prefix}{number}") not in taken)


def _root(node: ast.expr) -> str:
    return _root(node.value) if isinstance(node, ast.Attribute) else getattr(node, "id", "")


def _families(classes: list[ast.ClassDef]) -> dict[str, str]:
    """One name for all the classes that inheritance connects."""
    family = {node.name: node.name for node in classes}
    for node in classes:
        for base in map(ast.unparse, node.bases):
            if base not in _RESERVED:
                old, new = sorted((family[node.name], family.get(base, _ANYWHERE)), reverse=True)
                family = {name: new if found == old else found for name, found in family.items()}
    return family


def _private_attributes(nodes: list[ast.AST], kept: set[str]) -> dict[str, str]:
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    family = _families(classes)
    users: dict[str, set[str]] = {}
    through_self: dict[ast.AST, str] = {}
    for node in classes:
        for name in bound(node.body):
            users.setdefault(name[1:], set()).add(family[node.name])
        for method in node.body:
            if (
                isinstance(method, Function)
                and method.args.args
                and method.args.args[0].arg.startswith("self#")
            ):
                uses = (each for each in walk(method) if getattr(each, "id", "") == method.args.args[0].arg)
                through_self |= dict.fromkeys(uses, family[node.name])
    defined = set(users)
    for each in nodes:
        if isinstance(each, ast.Attribute):
            users.setdefault(each.attr, set()).add(through_self.get(each.value, _ANYWHERE))
            if isinstance(each.ctx, ast.Store) and each.value in through_self:
                defined.add(each.attr)
            # Code from outside may use the name too: on its own object, or as the base of this class.
            if _root(each).startswith(":") or through_self.get(each.value) == _ANYWHERE:
                kept = kept | {each.attr}
    kept = kept | {name[1:] for node in classes if not family[node.name] for name in bound(node.body)}
    chosen: dict[str, str] = {}
    holders: dict[str, set[str]] = {}
    taken = kept | users.keys()
    for name in sorted(defined - kept):
        if name.startswith("_") and not name.startswith("__"):
            for short in _numbered("_", taken):
                others = holders.setdefault(short, set())
                if not (others and (_ANYWHERE in others | users[name] or others & users[name])):
                    chosen[name] = short
                    others |= users[name]
                    break
    return chosen


class Names:
    def __init__(self, modules: Iterable[Module], computed: set[str]) -> None:
        modules = list(modules)
        nodes = [node for module in modules if not module.plain for node in walk(module.tree)]
        outside = [node for module in modules if module.plain for node in walk(module.tree)]
        spelt = {name for module in modules if module.plain for name in identifiers(module.tree)}
        given = {node.arg for node in nodes + outside if isinstance(node, ast.keyword)}
        self._keywords = {name for name in given if name} | (
            words(nodes + outside) if None in given else set()
        )
        self._attributes = _private_attributes(nodes, computed | spelt | self._keywords)
        self._taken = {name for module in modules for name in identifiers(module.tree)}
        self._locals = list(itertools.islice(_numbered("v", self._taken), 1000))
        # Of anything but a class, __name__ may be asked of a function.
        self._functions_keep_names = any(
            isinstance(node, ast.Attribute)
            and node.attr == "__name__"
            and not ast.unparse(node.value).startswith("type(")
            and getattr(node.value, "attr", "") != "__class__"
            for node in nodes
        )

    def attribute(self, name: str) -> str:
        return self._attributes.get(name, name)

    def inner(self, name: str) -> str:
        """For anything but a top-level name."""
        if name.startswith("."):
            return self.attribute(name[1:])
        source, _, place = name.partition("#")
        return self._locals[int(place)] if place and source not in self._keywords else source

    def top_level(self, body: list[ast.stmt], fixed: dict[str, str]) -> dict[str, str]:
        """A name for each symbol in one file. Those in `fixed` are asked for by their source names."""
        nodes = walk(*body)
        spelt = variables(nodes)
        symbols = Counter(name for name in spelt if ":" in name)
        # Such a name would hide a top-level one, or be hidden by it.
        hiding = {self.inner(name) for name in spelt if ":" not in name and name[0] != "."}
        in_classes = {self.inner(name) for name in spelt if name[0] == "."}
        seen_by_classes = {
            name for node in nodes if isinstance(node, ast.ClassDef) for name in _in_body(node)
        }
        chosen = dict(fixed)
        for symbol, name in fixed.items():
            _check_visible(symbol, name, nodes, spelt)
        taken = hiding | _RESERVED | set(fixed.values())
        for node in nodes:
            keeps = isinstance(node, ast.ClassDef) or self._functions_keep_names
            if keeps and isinstance(node, ast.ClassDef | Function) and ":" in node.name:
                name = node.name.partition(":")[2]
                while name in taken or name in in_classes:
                    name += "_"
                taken.add(chosen.setdefault(node.name, name))
        attributes = Counter(self.attribute(node.attr) for node in nodes if isinstance(node, ast.Attribute))
        free = [name for name, _ in attributes.most_common() if name not in taken and name[:2] != "__"]
        fresh = _numbered("g", self._taken)
        for symbol, _ in symbols.most_common():
            if symbol not in chosen:
                fitting = (name for name in free if symbol not in seen_by_classes or name not in in_classes)
                chosen[symbol] = next(fitting, "") or next(fresh)
                free = [name for name in free if name != chosen[symbol]]
        return chosen


def _in_body(node: ast.AST) -> Iterator[str]:
    """The variables that a class body reads, outside the bodies of its methods."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, Function) and child in node.body):
            yield from variables([child])
            yield from _in_body(child)


def _check_visible(symbol: str, name: str, nodes: list[ast.AST], spelt: list[str]) -> None:
    """A name that must stay as it is may meet a built-in name, or an argument, of another module."""
    functions = (variables(walk(node)) for node in nodes if isinstance(node, Function))
    is_argument = any(each.startswith(f"{name}#") for each in set(spelt))
    hidden = is_argument and any(
        symbol in inside and any(each.startswith(f"{name}#") for each in inside) for inside in functions
    )
    if hidden or (name in spelt and name != "micropython"):
        raise BadInput(f"{symbol} cannot be linked: {name} also means something else in its file; rename one")
