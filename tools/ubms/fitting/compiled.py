"""The firmware's own gauge, compiled by numba, which runs it some hundred times faster.

No equation is written a second time. A Tracker is made as the firmware makes it, and copied field by field
into a numpy record. Each method of its classes is turned into a function of such a record.
"""

import ast
import hashlib
import importlib.util
import inspect
import sys
import textwrap
from array import array
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from bms.base import curve
from bms.base.curve_tables import NxpCurve
from bms.gauge import (
    anchors,
    block,
    capacity,
    cell_model,
    checkpoint,
    ekf,
    forecast,
    load_profile,
    screen,
    tracker,
)
from bms.gauge.constants import Sloping
from ubms.base import files
from ubms.logs.gauging import Table

CONSTANTS = [name for name in vars(Sloping) if not name.startswith("_")]
_CURVE_POINTS = 101
# By the name that the firmware gives to an object of each.
_CLASSES = {
    "gauge": tracker.Tracker,
    "model": cell_model.CellModel,
    "forecast": forecast.Forecast,
    "load": load_profile.LoadProfile,
    "screen": screen.Screen,
    "block": block.Block,
    "anchors": anchors.Anchors,
    "checkpoint": checkpoint.Checkpoint,
    "prior": capacity.CapacityPrior,
    "curve": curve.Curve,
}
_NESTED = (type, *_CLASSES.values())
_HEAD = """
from math import exp, log, sqrt
import numba
inner = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
@numba.njit(error_model="numpy", cache=True)
def follow(records, rows, found):
    gauge = records[0]
    gauge.starting(rows[0, 1], rows[0, 2], rows[0, 3], None, 0.0)
    for at in range(len(rows)):
        if at:
            gauge.step(rows[at, 0] - rows[at - 1, 0], rows[at, 1], rows[at, 1], rows[at, 2], rows[at, 3])
            gauge.refine()
        found[at, 0], found[at, 1], found[at, 2] = gauge.percent(), gauge.sigma_pct(), gauge.capacity_ah()
        found[at, 3], found[at, 4] = gauge.usable_ah(), gauge.empty_s()
"""


class _Flattener(ast.NodeTransformer):
    """Turns `model.warm(x)` into `model_warm(model, x)`, names of constants into values, and drops yields."""

    def __init__(self, owner: str, names: dict[str, object]) -> None:
        self._owner, self._names = owner, names

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            receiver = ast.unparse(node.func.value).rsplit(".", 1)[-1].lstrip("_")
            owner = self._owner if receiver == "self" else receiver
            if owner in _CLASSES:
                return ast.Call(ast.Name(f"{owner}_{node.func.attr}"), [node.func.value, *node.args], [])
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.parse(repr(self._names[node.id]), mode="eval").body if node.id.isupper() else node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Yield | ast.Constant) else self.generic_visit(node)

    def visit_YieldFrom(self, node: ast.YieldFrom) -> ast.AST:
        return self.visit(node.value)

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(node.arg)


def _flattened(owner: str, function: Callable[..., object]) -> str:
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    tree.name, tree.returns = f"{owner}_" * bool(owner) + tree.name, None
    return "@inner\n" + ast.unparse(_Flattener(owner, function.__globals__).visit(tree))


@cache
def _follow() -> Callable[[np.ndarray, Table, Table], None]:
    """The source is kept in a file named after its hash, beside which numba keeps the machine code."""
    parts = [ast.unparse(_Flattener("", {}).visit(ast.parse(_HEAD)))]
    parts += [_flattened("", ekf.clip), _flattened("", curve.interpolate)]
    for owner, kind in _CLASSES.items():
        methods = inspect.getmembers(kind, inspect.isfunction)
        parts += [_flattened(owner, method) for name, method in methods if name != "__init__"]
    source = "\n".join(parts)
    name = "gauge_" + hashlib.sha256(source.encode()).hexdigest()[:16]
    path = Path(__file__).with_name("__pycache__") / f"{name}.py"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        files.write_atomically(path, source.encode())  # another process may be importing it
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.follow


def _fields(source: object) -> dict[str, object]:
    if isinstance(source, type):
        return {name: getattr(source, name) for name in CONSTANTS}
    if isinstance(source, curve.Curve):  # all records have one size, so the last point is repeated
        points = {"mv": source.mv, "pct": source.pct}
        return {name: [*each, *[each[-1]] * (_CURVE_POINTS - len(each))] for name, each in points.items()}
    return vars(source)


def _dtype(source: object) -> np.dtype:
    fields: list[tuple[str, np.dtype, tuple[int, ...]]] = []
    for name, value in _fields(source).items():
        if isinstance(value, _NESTED):
            fields.append((name, _dtype(value), ()))
        else:
            fields.append(
                (
                    name,
                    np.dtype("f4" if isinstance(value, array) and value.typecode == "f" else "f8"),
                    np.array(value).shape,
                )
            )
    return np.dtype(fields, align=True)


def _values(source: object) -> tuple[object, ...]:
    return tuple(_CONVERTED.get(type(each), float)(each) for each in _fields(source).values())


@lru_cache(64)
def _constant(source: object) -> np.void:
    """Constants and curves serve many runs, and are converted once."""
    return np.array([_values(source)], _dtype(source))[0]


_CONVERTED: dict[type, Callable[..., object]] = dict.fromkeys(_CLASSES.values(), _values)
_CONVERTED |= {type: _constant, curve.Curve: _constant, NxpCurve: _constant, array: np.array, list: np.array}
_layouts: dict[type, np.dtype] = {}


def follow(gauge: tracker.Tracker, logs: list[Table]) -> list[Table]:
    """As gauging.forecasts, for each of some logs without gaps. The gauge is started anew for each."""
    if type(gauge) not in _layouts:
        _layouts[type(gauge)] = _dtype(gauge)
    records = np.array([_values(gauge)], _layouts[type(gauge)])
    results = [np.empty((len(rows), 5)) for rows in logs]
    for rows, found in zip(logs, results, strict=True):
        _follow()(records, np.ascontiguousarray(rows), found)
    return results
