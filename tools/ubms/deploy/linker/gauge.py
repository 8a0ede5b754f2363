"""Makes the gauge's tables small. On a board, a float in a class takes 30 bytes, and one in an array 4."""

import ast

from bms.gauge import tuning
from ubms.deploy.linker.program import Module, Program, imported, with_packages
from ubms.deploy.linker.tree import identifiers, walk

_PACKAGE = "bms.gauge"
_CONSTANTS = [name for name in vars(tuning.Layered) if not name.startswith("_")]
_NATIVE_FLOAT = "'f' if 1 + 1e-10 == 1 else 'd'"  # so that no port loses a digit


class _Indexed(ast.NodeTransformer):
    """The gauge reads each constant as `k.name` or `model.k.name`. That becomes `k[place]`."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node.value).rpartition(".")[2] != "k":
            return self.generic_visit(node)
        place = ast.copy_location(ast.Constant(_CONSTANTS.index(node.attr)), node)
        return ast.copy_location(ast.Subscript(node.value, place, ast.Load()), node)


def _pack_constants(program: Program) -> None:
    for family in set(tuning.BY_TYPE):
        values = [getattr(family, name) for name in _CONSTANTS]
        text = f"from array import array; {family.__name__} = array({_NATIVE_FLOAT}, {values})"
        program[family.__module__].tree.body = ast.parse(text).body
    for name, module in program.items():
        if name.startswith(_PACKAGE + "."):
            _Indexed().visit(module.tree)


def _drop_nxp_curves(chemistry: Module) -> None:
    """Only simulated cells follow a chemistry's `curve`. The gauge reads its own from the table."""
    body = chemistry.tree.body
    body[:] = [each for each in body if not getattr(each, "module", "").startswith(_PACKAGE)]
    for node in walk(chemistry.tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Chemistry":
            node.args[-1] = ast.copy_location(ast.Constant(None), node)
    chemistry.eager = with_packages(_PACKAGE + ".curve")  # or that would be a file of its own


def put_in(program: Program) -> None:
    """A step is left out if a user's file or the simulator could tell the difference."""
    if _PACKAGE + ".tables" not in program:
        return
    plain = [module for module in program.values() if module.plain]
    if any(_PACKAGE in imported(program, module, walk(module.tree)) for module in plain):
        return
    _pack_constants(program)
    outside = plain + [module for name, module in program.items() if name.startswith("boards.sim")]
    if not program["bms.base.chemistry"].plain and not any(
        "curve" in identifiers(each.tree) for each in outside
    ):
        _drop_nxp_curves(program["bms.base.chemistry"])
