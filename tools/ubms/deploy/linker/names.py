"""Chooses the names in the linked code. MicroPython keeps each distinct name in the heap, once.

So the aim is few names: arguments are numbered, unrelated classes use the same names for their
attributes, and a top-level name borrows the spelling of an attribute that its file has anyway.
Exceptions keep their names, as does whatever MicroPython, a string, a keyword or a plain module spells.
"""

import ast
import builtins
import itertools
import keyword
from collections import Counter
from collections.abc import Iterable, Iterator

from ubms.base.errors import BadInput
from ubms.deploy.linker.foreign import FOREIGN
from ubms.deploy.linker.program import Module
from ubms.deploy.linker.tree import Function, bound, identifiers, variables, walk, words

_RESERVED = {*dir(builtins), *keyword.kwlist, "const", "micropython", "uint", "ptr", "ptr8", "ptr16", "ptr32"}
_ANYWHERE = ""  # the family of an attribute that may be set on any object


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


def _short_attributes(nodes: list[ast.AST], kept: set[str], spelt: set[str]) -> dict[str, str]:
    """Two attributes share a name if no object can have both. spelt are the words of the plain modules."""
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    family = _families(classes)
    owners: dict[str, set[str]] = {}
    through_self: dict[ast.AST, str] = {}
    for node in classes:
        for name in bound(node.body):
            owners.setdefault(name[1:], set()).add(family[node.name])
        for method in node.body:
            if (
                isinstance(method, Function)
                and method.args.args
                and method.args.args[0].arg.startswith("self#")
            ):
                uses = (each for each in walk(method) if getattr(each, "id", "") == method.args.args[0].arg)
                through_self |= dict.fromkeys(uses, family[node.name])
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined, kept = set(owners), set(kept)
    for each in attributes:
        if isinstance(each.ctx, ast.Store):
            owners.setdefault(each.attr, set()).add(through_self.get(each.value, _ANYWHERE))
            if each.value in through_self:
                defined.add(each.attr)
        # Code from outside may use the name too: on its own object, or as the base of this class.
        if _root(each).startswith(":") or through_self.get(each.value) == _ANYWHERE:
            kept.add(each.attr)
    kept |= {name[1:] for node in classes if not family[node.name] for name in bound(node.body)}
    # A plain module may derive from several of the classes that it names, or use one in place of another.
    mixed = {family[name] for name in family if name.rpartition(":")[2] in spelt} | {_ANYWHERE}
    uses_of = Counter(each.attr for each in attributes)
    chosen: dict[str, str] = {}
    holders: dict[str, set[str]] = {}
    taken = kept | owners.keys() | uses_of.keys()
    for name in sorted(defined - kept, key=lambda name: (-uses_of[name], name)):
        if not (name.startswith("__") or name[0].isupper()):
            own = {_ANYWHERE} if owners[name] & mixed else owners[name]
            for short in _numbered("_", taken):
                others = holders.setdefault(short, set())
                if not (others and (_ANYWHERE in others | own or others & own)):
                    chosen[name] = short
                    others |= own
                    break
    return chosen


def _exceptions(nodes: list[ast.AST]) -> set[str]:
    """The classes that may be raised: a crash entry gives their names."""
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    family = _families(classes)
    built_in = {family[node.name] for node in classes if _RESERVED & set(map(ast.unparse, node.bases))}
    return {name for name in family if family[name] in built_in or not family[name]}


class Names:
    def __init__(self, modules: Iterable[Module], computed: set[str]) -> None:
        """computed are the attributes that code asks for by a string, or of a module."""
        modules = list(modules)
        nodes = [node for module in modules if not module.plain for node in walk(module.tree)]
        outside = [node for module in modules if module.plain for node in walk(module.tree)]
        spelt = {name for module in modules if module.plain for name in identifiers(module.tree)}
        given = {node.arg for node in nodes + outside if isinstance(node, ast.keyword)}
        self._keywords = {name for name in given if name} | (
            words(nodes + outside) if None in given else set()
        )
        self.attributes = _short_attributes(nodes, computed | spelt | self._keywords | FOREIGN, spelt)
        self._exceptions, self._spelt = _exceptions(nodes), spelt | FOREIGN
        self._taken = {name for module in modules for name in identifiers(module.tree)}
        self._locals = list(itertools.islice(_numbered("v", self._taken), 1000))
        self._classes_keep_names = any(getattr(node, "attr", "") == "__name__" for node in nodes)
        # Of anything but a class, __name__ may be asked of a function.
        self._functions_keep_names = any(
            isinstance(node, ast.Attribute)
            and node.attr == "__name__"
            and not ast.unparse(node.value).startswith("type(")
            and getattr(node.value, "attr", "") != "__class__"
            for node in nodes
        )

    def attribute(self, name: str) -> str:
        return self.attributes.get(name, name)

    def inner(self, name: str) -> str:
        """For anything but a top-level name."""
        if name.startswith("."):
            return self.attribute(name[1:])
        source, _, place = name.partition("#")
        return self._locals[int(place)] if place and source not in self._keywords else source

    def _keeps_name(self, node: ast.ClassDef | Function) -> bool:
        if not isinstance(node, ast.ClassDef):
            return self._functions_keep_names
        known = node.name in self._exceptions or node.name.partition(":")[2] in self._spelt
        return known or self._classes_keep_names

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
            if isinstance(node, ast.ClassDef | Function) and ":" in node.name and self._keeps_name(node):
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
