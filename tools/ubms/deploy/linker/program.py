"""The modules of one build: what each imports, and which names code reaches without spelling them."""

import ast
import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field
from pathlib import Path

from ubms.base.errors import BadInput
from ubms.deploy import sources
from ubms.deploy.linker.strip import Strip
from ubms.deploy.linker.tree import bound, identifiers, strings, walk, words

Import = ast.Import | ast.ImportFrom
_REFLECTION = ("getattr", "hasattr", "setattr", "delattr")


@dataclass
class Module:
    name: str
    path: Path
    tree: ast.Module
    plain: bool  # compiled as it is, under its own name
    eager: list[str] = field(default_factory=list)  # what it imports whenever it is loaded

    @property
    def stem(self) -> str:
        return self.name.replace(".", "/") + ("/__init__" if self.path.stem == "__init__" else "")

    def origin(self, node: ast.ImportFrom) -> str:
        package = self.name if self.path.stem == "__init__" else self.name.rpartition(".")[0]
        above = package.rsplit(".", node.level - 1)[0] if node.level else ""
        return ".".join(filter(None, (above, node.module)))

    def find_eager(self, program: "Program") -> None:
        packages = [name for name in with_packages(self.name)[:-1] if name in program]
        self.eager = packages + imported(program, self, self.tree.body)

    def refusal(self, node: ast.AST, why: str) -> BadInput:
        return BadInput(f"{self.path}: line {getattr(node, 'lineno', 1)}: cannot be linked: {why}")


Program = dict[str, Module]


def with_packages(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def imported(program: Program, module: Module, nodes: Iterable[ast.AST]) -> list[str]:
    """The modules of the program that the import statements among these nodes load."""
    names: list[str] = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{module.origin(node)}.{alias.name}" for alias in node.names]
    return [each for name in names for each in with_packages(name) if each in program and each != module.name]


def _method(node: ast.AST) -> str:
    """The name of the method that this node calls without arguments."""
    return getattr(node.func, "attr", "") if isinstance(node, ast.Call) and not node.args else ""


def computed_attributes(program: Program) -> set[str]:
    """The names that a call such as getattr(self, "_" + name) may reach. See docs/internals/linking.md."""
    found: set[str] = set()
    parts: set[str] = set()
    spelt: set[str] = set()
    for module in program.values():
        nodes = walk(module.tree)
        found |= {text.replace("-", "_") for text in strings(nodes)}
        names = [
            node.args[1]
            for node in nodes
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _REFLECTION and node.args[1:]
        ]
        computed = [name for name in names if not isinstance(name, ast.Constant)]
        if computed or "split" in map(_method, nodes):
            found |= words(nodes)
        if own_parts := {part for text in strings(walk(*computed)) for part in re.findall(r"\w+", text)}:
            parts |= own_parts
            spelt |= identifiers(module.tree)
    found = set(filter(str.isidentifier, found))
    joined = {each for part in parts for word in found for each in (part + word, word + part)}
    return found | joined | {name for name in spelt if name.startswith((*parts,)) or name.endswith((*parts,))}


def named_in_strings(program: Program) -> dict[str, set[str]]:
    """For each module, those that it may give to __import__, as in "bms.console." + name.

    Of the modules under such a prefix, it means those that no statement imports or that a string names.
    """
    nodes = {name: walk(module.tree) for name, module in program.items()}
    static = {each for name, module in program.items() for each in imported(program, module, nodes[name])}
    tails = {text.rpartition(".")[2] for found in nodes.values() for text in strings(found)}
    meant = [
        name
        for name, module in program.items()
        if module.path.stem != "__init__" and (name not in static or name.rpartition(".")[2] in tails)
    ]
    return {
        name: {
            each
            for text in filter(sources.NAMES_A_MODULE.fullmatch, strings(found))
            for each in meant
            if each.startswith(text)
        }
        for name, found in nodes.items()
    }


def _patched(program: Program, module: Module) -> Iterator[Module]:
    """The modules in which this one may replace a name, as in `pico2.FITTED = ()`."""
    nodes = walk(module.tree)
    stored = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute)
        and not isinstance(node.ctx, ast.Load)
        and getattr(node.value, "id", "") != "self"
    }
    for name in imported(program, module, nodes):
        if stored & bound(program[name].tree.body).keys():
            yield program[name]


def hide_names(program: Program, hardware: Set[str]) -> None:
    """Leaves only the imports of those plain modules in `hardware` that import nothing outside it."""
    for module in (program[name] for name in hardware):
        nodes = walk(module.tree)
        if {*imported(program, module, nodes)} <= {*hardware, *with_packages(module.name)}:
            module.tree.body = [node for node in nodes if isinstance(node, Import)]


def read(paths: dict[str, Path], plain: set[str]) -> Program:
    program = {
        name: Module(name, path, Strip().visit(sources.parse(path)), name in plain)
        for name, path in paths.items()
    }
    for module in program.values():
        module.find_eager(program)
    waiting = [module for module in program.values() if module.plain]
    for module in waiting:
        for patched in _patched(program, module):
            if not patched.plain:
                patched.plain = True
                waiting.append(patched)
    return program
