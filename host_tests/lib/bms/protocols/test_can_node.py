import ast

from bms.config.parameters import CHOICES
from places import ROOT


def test_the_type_checker_is_shown_the_node_of_every_can_mode():
    tree = ast.parse((ROOT / "lib/bms/protocols/can_node.py").read_text())
    (nodes,) = (node for node in ast.walk(tree) if isinstance(node, ast.Dict))
    assert {key.value for key in nodes.keys} == set(CHOICES["can-mode"]) - {"off"}
