"""Writes a group as one module of Python, with the source's file and line for each of its lines."""

import ast
from collections import Counter
from dataclasses import dataclass

from ubms.deploy.linker.groups import Group, closure
from ubms.deploy.linker.names import Names
from ubms.deploy.linker.resolve import LateImport, Meaning, Symbols, import_outside
from ubms.deploy.linker.shake import Reached
from ubms.deploy.linker.tree import Transformer, bound, rename, strings, variables, walk

_ONE_BYTE_NAMES = 120  # bytecode spends one byte on each of a file's first 128 names, and two on the others
# MicroPython grows a dictionary through these sizes, each time only when it is quite full.
_TABLE_SIZES = (73, 97, 127, 167, 223, 293, 389, 521, 691, 919, 1223)
_FULLEST = 0.85


@dataclass(frozen=True)
class Linked:
    text: str
    places: dict[int, str]  # for a line of the text: "bms/shared/store.py:52"
    strings: tuple[str, ...] = ()


def _expression(meaning: Meaning) -> ast.expr:
    return meaning if isinstance(meaning, ast.expr) else ast.Name(str(meaning), ast.Load())


def _home(symbol: str) -> str:
    return symbol.partition(":")[0]


def _symbols(body: list[ast.stmt]) -> list[str]:
    return [name for name in dict.fromkeys(variables(walk(*body))) if ":" in name]


class Emitter:
    def __init__(self, symbols: Symbols, reached: Reached, groups: list[Group], names: Names) -> None:
        self._symbols, self._reached, self._names = symbols, reached, names
        self.groups = [
            group for group in groups if group.host or any(each.tree.body for each in group.modules)
        ]
        self._group_of = {
            module.name: group
            for group in self.groups
            for module in group.modules
            if module.tree.body or module.name == group.host
        }
        self._chosen: dict[Group, dict[str, str]] = {}
        self._tails: dict[Group, list[ast.stmt]] = {}
        for group in self.groups:
            fixed, self._tails[group] = {}, []
            for name, meaning in reached.exports.get(group.host, {}).items():
                symbol = f"{group.host}:{name}"
                fixed[symbol] = name
                if meaning != symbol:
                    self._tails[group].append(
                        ast.Assign([ast.Name(symbol, ast.Store())], _expression(meaning))
                    )
            body = [statement for module in group.modules for statement in module.tree.body]
            self._chosen[group] = names.top_level(body + self._tails[group], fixed)

    def symbols(self) -> dict[str, tuple[str, str]]:
        """The file that defines each top-level name, and what it is called there."""
        return {
            symbol: (group.name, name)
            for group, chosen in self._chosen.items()
            for symbol, name in chosen.items()
            if self._group_of.get(_home(symbol)) is group
        }

    def file_of(self, module: str) -> str:
        """What to import so that this module is loaded. Nothing, if it has left no code."""
        if module in self._group_of:
            return self._group_of[module].name
        return "" if self._symbols.linked(module) else module

    def files_for(self, module: str) -> list[str]:
        """The files that load this module. One that left no code may have imported others that did."""
        if self.file_of(module):
            return [self.file_of(module)]
        return list(filter(None, map(self.file_of, closure(self._reached.modules, module))))

    def _fetch(self, symbol: str, target: str) -> list[ast.stmt]:
        if not _home(symbol):
            return import_outside(symbol, target)
        group = self._group_of[_home(symbol)]
        return [ast.ImportFrom(group.name, [ast.alias(self._chosen[group][symbol], target)], 0)]

    def facade(self, module: str) -> Linked:
        """A module under its source name, for code that is not linked."""
        body: list[ast.stmt] = [_load(name) for name in self.files_for(module)]
        for name, meaning in self._reached.exports.get(module, {}).items():
            if meaning in self._symbols.changing:
                found = self._symbols.program[module]
                raise found.refusal(
                    found.tree, f"{name} is assigned to later, and code that is not linked reads it"
                )
            if isinstance(meaning, str):
                body += self._fetch(meaning, name)
            else:
                body.append(ast.Assign([ast.Name(name, ast.Store())], _expression(meaning)))
        return Linked(ast.unparse(ast.fix_missing_locations(ast.Module(body, []))), {})

    def group(self, group: Group) -> Linked:
        chosen, body, stems = self._chosen[group], [], []
        have = {group.name}
        for module in group.modules:
            own = module.tree.body + (self._tails[group] if module is group.modules[-1] else [])
            files = [name for each in module.eager for name in self.files_for(each)]
            head = [_load(name) for name in dict.fromkeys(files) if name not in have]
            have |= set(files)
            sure = {self._group_of.get(name) for name in closure(self._reached.modules, module.name)}
            late: dict[str, tuple[str, str]] = {}
            for symbol in _symbols(own):
                home = self._group_of.get(_home(symbol))
                if home and home is not group and (home not in sure or symbol in self._symbols.changing):
                    late[symbol] = home.name, self._chosen[home][symbol]
                elif home is not group and symbol not in have:
                    have.add(symbol)
                    head += self._fetch(symbol, symbol)
            part = ast.Module(_joined(head) + own, [])
            _Spell(self, self._names, chosen, late, sure).visit(part)
            body += part.body
            stems += [module.stem] * len(part.body)
        return _text(body, stems)


def _import_call(name: str) -> ast.expr:
    arguments: list[ast.expr] = [ast.Constant(name)]
    if "." in name:
        arguments += [ast.Constant(None), ast.Constant(None), ast.Constant(True)]
    return ast.Call(ast.Name("__import__", ast.Load()), arguments, [])


def _load(name: str) -> ast.stmt:
    return ast.Expr(_import_call(name))


def _joined(head: list[ast.stmt]) -> list[ast.stmt]:
    """One import statement for each file."""
    joined: dict[object, ast.stmt] = {}
    for statement in head:
        if isinstance(statement, ast.ImportFrom):
            first = joined.setdefault(statement.module, statement)
            if first is not statement and isinstance(first, ast.ImportFrom):
                first.names += statement.names
        else:
            joined[statement] = statement
    return list(joined.values())


class _Spell(Transformer):
    """Puts in the chosen names. `late` are the symbols that are fetched from their file at each use."""

    def __init__(
        self,
        emitter: Emitter,
        names: Names,
        chosen: dict[str, str],
        late: dict[str, tuple[str, str]],
        sure: set[Group | None],
    ) -> None:
        self._emitter, self._names, self._chosen, self._late = emitter, names, chosen, late
        self._loaded = {group.name for group in sure if group}

    def _spelt(self, name: str) -> str:
        return self._chosen[name] if ":" in name else self._names.inner(name)

    def visit_LateImport(self, node: LateImport) -> list[ast.stmt]:
        files = [name for name in self._emitter.files_for(node.module) if name not in self._loaded]
        return [ast.copy_location(_load(name), node) for name in files if not node.fetched]

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        source, target = getattr(node.value, "id", ""), getattr(node.targets[0], "id", "")
        if source not in self._late or not target or node.targets[1:]:
            return self.generic_visit(node)
        file, name = self._late[source]
        return ast.copy_location(ast.ImportFrom(file, [ast.alias(name, self._spelt(target))], 0), node)

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        """Nothing on a board reads these two, and each takes a place in the class's dictionary."""
        self.generic_visit(node)
        unused = [ast.Name(name, ast.Del()) for name in ("__module__", "__qualname__")]
        node.body.insert(0, ast.copy_location(ast.Delete([*unused]), node))
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._late:
            file, name = self._late[node.id]
            return ast.Attribute(_import_call(file), name, ast.Load())
        return ast.Name(self._spelt(node.id), node.ctx)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if type(node) is ast.Constant:
            return node
        if isinstance(node, ast.Attribute):
            node.attr = self._names.attribute(node.attr)
        elif isinstance(node, (ast.Global, ast.Nonlocal)):
            node.names = [self._spelt(name) for name in node.names]
        elif spelt := variables([node]):
            rename(node, self._spelt(spelt[0]))
        super().generic_visit(node)
        if getattr(node, "body", None) == [] and not isinstance(node, ast.Module):
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
        if isinstance(node, ast.Try) and not (node.handlers or node.finalbody):
            node.finalbody = [ast.Pass()]
        return node


def _commonest_first(nodes: list[ast.AST]) -> str:
    """A line that is never evaluated. The compiler numbers names in the order in which it meets them."""
    uses = Counter(node.attr for node in nodes if isinstance(node, ast.Attribute))
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    uses.update(node.arg for node in nodes if isinstance(node, ast.arg))
    uses.update(
        node.id
        for node in nodes
        if isinstance(node, ast.Name) and node.id not in local and not _numbered(node.id)
    )
    if len(uses) + len(set(strings(nodes))) <= _ONE_BYTE_NAMES:
        return ""
    return "__name__ or __name__." + ".".join(name for name, _ in uses.most_common(_ONE_BYTE_NAMES))


def _numbered(name: str) -> bool:
    return name[0] == "v" and name[1:].isdigit()


def _room(body: list[ast.stmt], nodes: list[ast.AST]) -> str:
    """Lines that make a nearly full namespace grow. Each use of a built-in name would search all of it."""
    names = bound(body)
    count = len(names) + 2  # __name__ and __file__
    size = next((size for size in _TABLE_SIZES if size >= count), 0)
    if count <= _TABLE_SIZES[0] * _FULLEST or not size * _FULLEST < count <= size:
        return ""
    used = set(variables(nodes))
    spare = sorted({node.attr for node in nodes if isinstance(node, ast.Attribute)} - used)
    spare = [name for name in spare if name[:2] != "__"][: size + 1 - count]
    return f"{' = '.join(spare)} = 0\ndel {', '.join(spare)}\n" if spare else ""


def _text(body: list[ast.stmt], stems: list[str]) -> Linked:
    nodes = walk(*body)
    for node in nodes:
        if isinstance(node, ast.stmt):
            node.lineno = getattr(node, "lineno", 1)  # the linker's own statements have none
    text = ast.unparse(ast.Module(body, []))
    text = "\n".join([_commonest_first(nodes), *filter(None, text.split("\n"))]).lstrip() + "\n"
    places = {}
    for statement, stem, again in zip(
        reversed(body), reversed(stems), reversed(ast.parse(text).body), strict=False
    ):
        for old, new in zip(_statements(statement), _statements(again), strict=True):
            places[new.lineno] = f"{stem}.py:{old.lineno}"
    return Linked(text + _room(body, nodes), places, tuple(dict.fromkeys(strings(nodes))))


def _statements(node: ast.stmt | ast.ExceptHandler) -> list[ast.stmt | ast.ExceptHandler]:
    found = [node]
    for each in found:
        for field in ("body", "handlers", "orelse", "finalbody"):
            found += getattr(each, field, ())
    return found
