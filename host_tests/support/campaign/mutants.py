"""Makes the mutants of a module: each has one small change, and is named by its function and that change."""

import ast
import copy
from collections import Counter
from dataclasses import dataclass

_COMPARISONS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
}
_OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.FloorDiv,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.Mod: ast.FloorDiv,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.BitXor: ast.BitAnd,
    ast.LShift: ast.RShift,
    ast.RShift: ast.LShift,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
_NAMES = {"min": "max", "max": "min"}


@dataclass
class Mutant:
    name: str
    operator: str
    tree: ast.Module
    place: "tuple[ast.AST, str, int | None]"
    replacement: ast.AST
    lines: range  # a test that runs none of them cannot notice the change

    def compile(self, path):
        original = _swap(self.place, self.replacement)
        try:
            return compile(self.tree, path, "exec")
        finally:
            _swap(self.place, original)


def mutants(module, source):
    tree, names = ast.parse(source), Counter()
    whole = range(1, source.count("\n") + 2)
    for scope, lines, node, place in _nodes(tree, module, whole, in_function=False):
        # A constant or a name says little without what stands around it.
        shown = place[0] if isinstance(node, ast.Constant | ast.Name | ast.Tuple) else node
        for operator, replacement in _changes(node, place):
            ast.fix_missing_locations(ast.copy_location(replacement, node))
            before = _text(shown)
            _swap(place, replacement)
            name = f"{scope}: {before} => {_text(replacement if shown is node else shown)}"
            _swap(place, node)
            names[name] += 1
            name += f" #{names[name]}" * (names[name] > 1)
            yield Mutant(name, operator, tree, place, replacement, lines)


def _nodes(parent, scope, lines, in_function):
    """Every node that runs: not docstrings, annotations or what only the type checker reads."""
    for field, value in ast.iter_fields(parent):
        for index, node in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if not isinstance(node, ast.AST) or field in ("annotation", "returns") or _is_inert(node):
                continue
            inner = scope
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                inner = f"{scope}.{node.name}"
            elif isinstance(parent, ast.Module) and isinstance(node, ast.Assign):
                inner = f"{scope}.{ast.unparse(node.targets[0])}"
            is_statement = isinstance(node, ast.stmt)
            span = range(node.lineno, node.end_lineno + 1) if in_function and is_statement else lines
            if in_function or not is_statement:
                yield scope, span, node, (parent, field, index)
            yield from _nodes(node, inner, span, in_function or isinstance(node, ast.FunctionDef))


def _is_inert(node):
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    subject = node.test if isinstance(node, ast.If) else node.targets[0] if type(node) is ast.Assign else None
    return isinstance(subject, ast.Name) and subject.id == "TYPE_CHECKING"


def _changes(node, place):
    parent, field, _ = place
    if field == "test" and isinstance(parent, ast.If | ast.IfExp):
        yield from (("condition forced", ast.Constant(value)) for value in (True, False))
    if isinstance(node, ast.Compare):
        for at, old in enumerate(node.ops):
            for new in _COMPARISONS[type(old)]:
                yield "comparison", _with(node, ops=[*node.ops[:at], new(), *node.ops[at + 1 :]])
    if isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp):
        yield "operator", _with(node, op=_OPERATORS[type(node.op)]())
    if isinstance(node, ast.BoolOp):
        for rest in _without_one(node.values):
            yield "clause dropped", _with(node, values=rest) if rest[1:] else rest[0]
    if isinstance(node, ast.Tuple) and isinstance(parent, ast.Compare | ast.For):
        yield from (("item dropped", _with(node, elts=rest)) for rest in _without_one(node.elts))
    if isinstance(node, ast.UnaryOp):
        yield "negation or abs dropped", node.operand
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "abs":
        yield "negation or abs dropped", node.args[0]
    if isinstance(node, ast.Name) and node.id in _NAMES:
        yield "operator", _with(node, id=_NAMES[node.id])
    if isinstance(node, ast.Constant):
        yield from (("constant", ast.Constant(value)) for value in _other_values(node.value))
    if isinstance(node, ast.Return) and node.value:
        yield "return value", ast.Return(ast.Constant(None))
    elif isinstance(node, ast.Continue):
        yield "statement", ast.Break()
    elif isinstance(node, ast.Expr | ast.Assign | ast.AnnAssign | ast.AugAssign | ast.Return):
        yield "statement", ast.Pass()


def _other_values(value):
    if isinstance(value, bool) or value is None:
        return [not value]
    return [value + "?"] if isinstance(value, str) else [value + 1, value - 1]


def _without_one(items):
    return [items[:at] + items[at + 1 :] for at in range(len(items))]


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _swap(place, new):
    parent, field, index = place
    holder, key = (vars(parent), field) if index is None else (getattr(parent, field), index)
    old, holder[key] = holder[key], new
    return old


def _text(node):
    return ast.unparse(node).partition("\n")[0]
