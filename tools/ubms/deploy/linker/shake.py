"""Leaves out the modules, top-level names and methods that nothing on the board can reach."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from ubms.deploy.linker.program import Module, imported
from ubms.deploy.linker.resolve import LateImport, Meaning, ModuleName, Symbols
from ubms.deploy.linker.strip import emitter
from ubms.deploy.linker.tree import Function, bound, identifiers, walk, words

# MicroPython itself calls these, on streams, block devices and generators.
_CALLED_FROM_C = {"read", "readinto", "readline", "write", "flush", "ioctl", "close", "send", "throw"}
_CALLED_FROM_C |= {"readblocks", "writeblocks"}
_HARMLESS_DECORATORS = ("property", "staticmethod", "classmethod")


@dataclass
class Reached:
    modules: dict[str, Module] = field(default_factory=dict)
    lazy: dict[str, set[str]] = field(default_factory=dict)  # what each module may import later
    exports: dict[str, dict[str, Meaning]] = field(default_factory=dict)  # what is asked for by source name
    by_name: set[str] = field(default_factory=set)  # the modules that __import__ is given
    asked: set[str] = field(default_factory=set)  # the modules that plain ones import


def _only_defines(node: ast.AST) -> bool:
    """Whether running the statement does nothing but bind its names."""
    if isinstance(node, Function):
        harmless = (
            emitter(each) or ast.unparse(each) in _HARMLESS_DECORATORS for each in node.decorator_list
        )
        return all(harmless) and not any(isinstance(each, ast.Call) for each in walk(node.args))
    if isinstance(node, ast.ClassDef):
        return not node.decorator_list and all(map(_only_defines, node.body))
    if isinstance(node, ast.Assign) and all(isinstance(target, ast.Name) for target in node.targets):
        return not any(isinstance(each, ast.Call | ast.NamedExpr) for each in walk(node.value))
    return isinstance(node, ast.Pass)


def _optional_methods(node: ast.stmt) -> list[Function]:
    """A base class from outside may call any method."""
    if not isinstance(node, ast.ClassDef) or any(getattr(base, "id", ":")[0] == ":" for base in node.bases):
        return []
    methods = [each for each in node.body if isinstance(each, Function) and _only_defines(each)]
    return [each for each in methods if not each.name.startswith(".__")]


def _walk(node: ast.AST, skipped: list[Function]) -> Iterator[ast.AST]:
    yield node
    for child in ast.iter_child_nodes(node):
        if child not in skipped:
            yield from walk(child)


class _Search:
    def __init__(self, symbols: Symbols, by_name: dict[str, set[str]], computed: set[str]) -> None:
        self._symbols, self._by_name = symbols, by_name
        self.reached = Reached()
        self.used = {f".{name}" for name in computed | _CALLED_FROM_C}  # symbols and .attributes
        self.unused: list[tuple[Module, ast.stmt, set[str]]] = []  # and the names that would make each used
        self._attributes: set[str] = set()  # any of these may be asked of a module that __import__ gave

    def load(self, name: str) -> None:
        if name in self.reached.modules:
            return
        module = self.reached.modules[name] = self._symbols.program[name]
        self.reached.lazy[name] = set(self._by_name[name])
        self.reached.by_name |= self._by_name[name]
        for each in module.eager + sorted(self._by_name[name]):
            self.load(each)
        if module.plain:
            self._load_plain(module)
            return
        for statement in module.tree.body:
            if _only_defines(statement):
                self.unused.append((module, statement, set(bound([statement]))))
            else:
                self._use(module, statement)

    def _load_plain(self, module: Module) -> None:
        spelt = identifiers(module.tree)
        self.used |= {f".{name}" for name in spelt}
        for name in imported(self._symbols.program, module, walk(module.tree)):
            self.load(name)
            self.reached.asked.add(name)
            self.reached.lazy[module.name] |= {name} - set(module.eager)
            if self._symbols.linked(name):
                every = spelt & {"*", "getattr", "dir"}
                self.export(
                    name, spelt | {each for each in self._symbols.table(name) if every and each[0] != "_"}
                )

    def export(self, module: str, names: set[str]) -> None:
        exports = self.reached.exports.setdefault(module, {})
        for name, meaning in self._symbols.table(module).items():
            if name in names and not isinstance(meaning, ModuleName):
                exports[name] = meaning
                self.used |= {meaning} if isinstance(meaning, str) else set()

    def _use(self, module: Module, statement: ast.stmt) -> None:
        methods = _optional_methods(statement)
        self.unused += [(module, method, {method.name}) for method in methods]
        for node in _walk(statement, methods):
            if isinstance(node, ast.Name):
                self.used.add(node.id)
            elif isinstance(node, ast.Attribute):
                self.used.add(f".{node.attr}")
                self._attributes.add(node.attr)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "getattr",
                "hasattr",
                "__import__",
            ):
                self._attributes |= words(walk(node))
            elif isinstance(node, LateImport):
                self.reached.lazy[module.name].add(node.module)
                self.load(node.module)

    def finish(self) -> None:
        while True:
            for name in filter(self._symbols.linked, sorted(self.reached.by_name)):
                self.export(name, self._attributes)
            found = [entry for entry in self.unused if entry[2] & self.used]
            if not found:
                return
            self.unused = [entry for entry in self.unused if not entry[2] & self.used]
            for module, statement, _ in found:
                self._use(module, statement)


def shake(
    symbols: Symbols, roots: dict[str, set[str]], by_name: dict[str, set[str]], computed: set[str]
) -> Reached:
    """roots are the modules that the start imports, and the names that it takes from each."""
    search = _Search(symbols, by_name, computed)
    for name, wanted in roots.items():
        search.load(name)
        if symbols.linked(name):
            search.export(name, wanted)
    search.finish()
    unused = {statement for _, statement, _ in search.unused}
    for module in search.reached.modules.values():
        for holder in (module.tree, *module.tree.body):
            if isinstance(holder, ast.Module | ast.ClassDef):
                holder.body = [statement for statement in holder.body if statement not in unused]
    return search.reached
