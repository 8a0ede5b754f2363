"""Rewrites each name in a module to say what it means, so that modules can share a namespace.

    bms.x:Store        a top-level name, with the module that defines it
    :machine:Pin       something imported from outside the linked code
    count#2            a local variable, with its place among those of its function and the enclosing ones
    .run               a name that a class body binds, which is an attribute

A built-in name stays as it is, and a constant is replaced by its value.
"""

import ast
import copy
import math
from dataclasses import dataclass, field

from ubms.deploy.linker.program import Import, Module, Program, imported, with_packages
from ubms.deploy.linker.strip import emitter
from ubms.deploy.linker.tree import Function, Transformer, bound, walk

_SEES_NAMESPACE = ("globals", "locals", "vars", "eval", "exec")
_SHORT_TEXT = 10  # MicroPython keeps one copy of a string up to this length, however many files hold it
_ARITHMETIC = (ast.Constant, ast.BinOp, ast.UnaryOp)
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


@dataclass(frozen=True)
class ModuleName:
    """The meaning of a name that stands for a linked module."""

    name: str


Meaning = str | ast.expr | ModuleName


class LateImport(ast.stmt):
    """Stands for an import inside a function or a condition: that module must be loaded here."""

    _fields = ()
    module: str
    fetched: bool  # the statement after it takes a name from that module, which loads it


def _is_const(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "const" and len(node.args) == 1


def _literal(value: ast.expr, declared: bool) -> ast.expr | None:
    """The value as a literal, if it is better repeated than looked up."""
    if not all(isinstance(node, _ARITHMETIC) for node in walk(value)):
        return None
    try:
        found = eval(ast.unparse(value), {"__builtins__": {}})  # literals and operators alone
    except (ArithmeticError, TypeError, ValueError):
        return None
    short = isinstance(found, str) and (declared or len(found) <= _SHORT_TEXT)
    number = isinstance(found, int) or (isinstance(found, float) and math.isfinite(found))
    return ast.parse(repr(found), mode="eval").body if short or number or found is None else None


@dataclass
class Symbols:
    program: Program
    tables: dict[str, dict[str, Meaning]] = field(default_factory=dict)  # each module's top-level names
    changing: set[str] = field(default_factory=set)  # the symbols that a function assigns to
    _begun: set[str] = field(default_factory=set)

    def linked(self, name: str) -> bool:
        return name in self.program and not self.program[name].plain

    def table(self, name: str) -> dict[str, Meaning]:
        if name not in self.tables:
            module = self.program[name]
            if name in self._begun:
                raise module.refusal(
                    module.tree, "it imports a module that imports it; move one import into a function"
                )
            self._begun.add(name)
            self.tables[name] = self._read(module)
        return self.tables[name]

    def member(self, owner: str, name: str, module: Module, node: ast.AST) -> Meaning:
        if self.linked(f"{owner}.{name}"):
            return ModuleName(f"{owner}.{name}")
        if name not in self.table(owner):
            raise module.refusal(node, f"{owner} has no {name}")
        return self.table(owner)[name]

    def binding(self, module: Module, node: Import, alias: ast.alias) -> tuple[str, Meaning]:
        """The name that one part of an import statement binds, and its meaning."""
        if alias.name == "*":
            raise module.refusal(node, "name what it imports, in place of *")
        if isinstance(node, ast.Import):
            name = alias.asname or alias.name.partition(".")[0]
            if self.linked(alias.name):
                return name, ModuleName(alias.name if alias.asname else name)
            return name, f":{alias.name}:" + ("" if alias.asname or name == alias.name else ".")
        name, origin = alias.asname or alias.name, module.origin(node)
        whole = f"{origin}.{alias.name}"
        if not (self.linked(whole) if whole in self.program else self.linked(origin)):
            return name, f":{origin}:{alias.name}"
        meaning = self.member(origin, alias.name, module, node)
        if meaning in self.changing:
            raise module.refusal(node, f"{origin} assigns to {alias.name} later; import the module instead")
        return name, meaning

    def _read(self, module: Module) -> dict[str, Meaning]:
        counts = bound(module.tree.body)
        for node in walk(module.tree):
            for name in node.names if isinstance(node, ast.Global) else ():
                counts[name] = 2
                self.changing.add(f"{module.name}:{name}")
        table: dict[str, Meaning] = {name: f"{module.name}:{name}" for name in counts}
        for statement in module.tree.body:
            if isinstance(statement, Import):
                for alias in statement.names:
                    name, meaning = self.binding(module, statement, alias)
                    if counts[name] == 1 or isinstance(meaning, ModuleName):
                        table[name] = meaning
            elif isinstance(statement, ast.Assign) and len(statement.targets) == 1:
                name = getattr(statement.targets[0], "id", "")
                parts = walk(statement.value)
                if counts.get(name) == 1 and (
                    _is_const(statement.value)
                    or not any(isinstance(part, ast.Call | ast.Tuple | ast.Dict) for part in parts)
                ):
                    value = _Resolver(self, module, table).visit(copy.deepcopy(statement.value))
                    table[name] = _literal(value, _is_const(statement.value)) or table[name]
        return table

    def resolve(self, module: Module) -> None:
        resolver = _Resolver(self, module, self.table(module.name))
        module.tree.body = [each for statement in module.tree.body for each in resolver.top(statement)]


@dataclass
class _Scope:
    names: dict[str, Meaning]
    count: int  # of the local variables here and in the enclosing functions
    is_class: bool = False


class _Resolver(Transformer):
    def __init__(self, symbols: Symbols, module: Module, table: dict[str, Meaning]) -> None:
        self._symbols, self._module = symbols, module
        self._scopes = [_Scope(dict(table), 0)]

    def top(self, statement: ast.stmt) -> list[ast.stmt]:
        """An import or a constant leaves no statement, unless its name is bound again."""
        names = self._scopes[0].names
        if isinstance(statement, Import):
            return self._import(statement, lazy=False)
        target = getattr(statement.targets[0], "id", "") if isinstance(statement, ast.Assign) else ""
        return [] if isinstance(names.get(target), ast.expr) else [self.visit(statement)]

    def _import(self, node: Import, lazy: bool = True) -> list[ast.stmt]:
        made: list[ast.stmt] = []
        meanings = [self._symbols.binding(self._module, node, alias)[1] for alias in node.names]
        homes = {meaning.partition(":")[0] for meaning in meanings if isinstance(meaning, str)}
        for name in dict.fromkeys(imported(self._symbols.program, self._module, [node])) if lazy else ():
            made.append(load := LateImport())
            load.module, load.fetched = name, name in homes
        for alias in node.names:
            name, meaning = self._symbols.binding(self._module, node, alias)
            if isinstance(meaning, ModuleName):
                self._scopes[-1].names[name] = meaning
            elif lazy or self._meaning(name) == f"{self._module.name}:{name}":
                target = self._bind(name, node)
                if isinstance(meaning, str) and meaning[0] == ":":
                    made += import_outside(meaning, target)
                else:
                    made.append(ast.Assign([ast.Name(target, ast.Store())], self._value(meaning, node)))
        return [ast.copy_location(statement, node) for statement in made]

    visit_Import = visit_ImportFrom = _import

    def _meaning(self, name: str) -> Meaning:
        for scope in reversed(self._scopes):
            if name in scope.names and (not scope.is_class or scope is self._scopes[-1]):
                return scope.names[name]
        return name

    def _bind(self, name: str, node: ast.AST) -> str:
        if self._scopes[-1].is_class:  # until here, the class body saw the module's name
            self._scopes[-1].names[name] = f".{name}"
        meaning = self._meaning(name)
        if not isinstance(meaning, str):
            raise self._module.refusal(node, f"{name} is a module, and is assigned to")
        return meaning

    def _value(self, meaning: Meaning, node: ast.AST) -> ast.expr:
        if isinstance(meaning, ModuleName):
            raise self._module.refusal(node, f"the module {meaning.name} is used as a value; use its names")
        return ast.Name(meaning, ast.Load()) if isinstance(meaning, str) else copy.copy(meaning)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            return ast.Name(self._bind(node.id, node), node.ctx)
        meaning = self._meaning(node.id)
        if meaning in _SEES_NAMESPACE:
            raise self._module.refusal(node, f"{node.id}() would see other names than the source has")
        facts = {"__name__": self._module.name, "__file__": f"lib/{self._module.stem}.mpy"}
        return ast.Constant(facts[node.id]) if meaning in facts else self._value(meaning, node)

    def _dotted(self, node: ast.expr) -> Meaning | None:
        if isinstance(node, ast.Attribute) and isinstance(owner := self._dotted(node.value), ModuleName):
            return self._symbols.member(owner.name, node.attr, self._module, node)
        if isinstance(node, ast.Name) and isinstance(meaning := self._meaning(node.id), ModuleName):
            return meaning
        return None

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        meaning = self._dotted(node)
        if meaning is None:
            return self.generic_visit(node)
        if not isinstance(node.ctx, ast.Load):
            raise self._module.refusal(node, f"it assigns to {ast.unparse(node)}, a name of another module")
        return self._value(meaning, node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_const = _is_const(node) and self._meaning("const") in ("const", ":micropython:const")
        return self.visit(node.args[0]) if is_const else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        node.value = self.visit(node.value)
        node.targets = [self.visit(target) for target in node.targets]
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        name = getattr(node.target, "id", "")
        if name and self._scopes[-1].is_class and name not in self._scopes[-1].names:
            raise self._module.refusal(node, f"the class changes {name} before it has set it")
        return self.generic_visit(node)

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.AST:
        if isinstance(node, ast.Global):
            self._scopes[-1].names |= {name: self._scopes[0].names[name] for name in node.names}
        else:
            for name in node.names:
                self._scopes[-1].names.pop(name, None)
        node.names = [self._bind(name, node) for name in node.names]
        return node

    visit_Nonlocal = visit_Global

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        node.name = node.name and self._bind(node.name, node)
        return self.generic_visit(node)

    def _enter(self, names: list[str]) -> None:
        first, names = self._scopes[-1].count, list(dict.fromkeys(names))
        places: dict[str, Meaning] = {name: f"{name}#{at}" for at, name in enumerate(names, first)}
        self._scopes.append(_Scope(places, first + len(names)))

    def _block(self, body: list[ast.stmt]) -> list[ast.stmt]:
        block = ast.Module(body, [])
        self.generic_visit(block)
        return block.body

    def visit_FunctionDef(self, node: Function | ast.Lambda) -> ast.AST:
        given = node.args
        given.defaults = [self.visit(value) for value in given.defaults]
        given.kw_defaults = [value and self.visit(value) for value in given.kw_defaults]
        arguments = [each for each in (*given.args, given.vararg, *given.kwonlyargs, given.kwarg) if each]
        if not isinstance(node, ast.Lambda):
            node.decorator_list = [
                each if emitter(each) else self.visit(each) for each in node.decorator_list
            ]
            node.name = self._bind(node.name, node)
            if any(emitter(each).startswith("asm") for each in node.decorator_list):
                raise self._module.refusal(node, "it is assembler; write it in viper")
        body = node.body if isinstance(node.body, list) else [node.body]
        self._enter([each.arg for each in arguments] + list(bound(body)))
        for each in arguments:
            each.arg = self._bind(each.arg, each)
        if isinstance(node, ast.Lambda):
            node.body = self.visit(node.body)
        else:
            node.body = self._block(node.body)
        self._scopes.pop()
        return node

    visit_AsyncFunctionDef = visit_Lambda = visit_FunctionDef

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.bases = [self.visit(base) for base in node.bases]
        node.decorator_list = [self.visit(each) for each in node.decorator_list]
        self._scopes.append(_Scope({}, self._scopes[-1].count, is_class=True))
        node.body = self._block(node.body)
        self._scopes.pop()
        node.name = self._bind(node.name, node)
        return node

    def visit_ListComp(self, node: Comprehension) -> ast.AST:
        first = node.generators[0]
        outside, first.iter = self.visit(first.iter), ast.Constant(None)
        self._enter(list(bound(each.target for each in node.generators)))
        self.generic_visit(node)
        self._scopes.pop()
        first.iter = outside
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp


def import_outside(symbol: str, target: str) -> list[ast.stmt]:
    """Binds target to a symbol from outside the linked code."""
    _, module, name = symbol.split(":")
    if name == ".":  # `import a.b` loads a.b, and binds a
        return [ast.Import([ast.alias(each, target)]) for each in (module, with_packages(module)[0])]
    if name:
        return [ast.ImportFrom(module, [ast.alias(name, target)], 0)]
    return [ast.Import([ast.alias(module, target)])]
