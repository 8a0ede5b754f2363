"""Which board is meant, and which modules it needs. Nothing is imported: board code needs `machine`."""

import ast
import difflib
import functools
import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ubms.base import files
from ubms.base.errors import BadInput
from ubms.deploy import new_names
from ubms.host import interpreter

# In the order in which MicroPython numbers them, from 4. A core runs the code of those before it.
ARCHITECTURES = ("armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")
PLATFORMS = {"rp2": "rp2", "stm32": "pyboard", "mimxrt": "mimxrt"}  # a port, and its sys.platform
START = "firmware.start"  # what main.py imports
SCRIPTS = ("firmware.main", "firmware.boot")  # MicroPython runs these from their source
# A module's name, or the start of one such as "bms.console.". "bms." alone starts the name of a CAN register.
NAMES_A_MODULE = re.compile(r"(bms|firmware|boards\.sim)\.[\w.]+")


@dataclass(frozen=True)
class Board:
    name: str
    path: Path
    arch: str
    port: str

    @property
    def is_users_own(self) -> bool:
        return self.path.parent != interpreter.source("boards")


def read_source(path: Path) -> str:
    """As the build sees it: outside the package bms, with today's names for modules that have moved."""
    text = files.read_text(path, files.MEGABYTE)
    in_bms = any(folder.name == "bms" and (folder / "__init__.py").exists() for folder in path.parents)
    return text if in_bms else _with_new_names(text)


@functools.lru_cache(1024)
def _with_new_names(text: str) -> str:
    try:
        return new_names.translated(text) if new_names.may_need(text) else text
    except (SyntaxError, RecursionError, MemoryError):
        return text  # whoever compiles it will say what is wrong


def parse(path: Path) -> ast.Module:
    try:
        return ast.parse(read_source(path))
    except SyntaxError as error:
        raise BadInput(f"{path}: line {error.lineno}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise BadInput(f"{path}: nested too deeply") from None


def _constants(path: Path) -> dict[str, object]:
    found: dict[str, object] = {}
    for node in parse(path).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and isinstance(node.value, ast.Constant):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                found[ast.unparse(target)] = node.value.value
    return found


def board_names() -> list[str]:
    return sorted(
        path.stem for path in interpreter.source("boards").glob("*.py") if "ARCH" in _constants(path)
    )


def find_board(text: str) -> Board:
    """By its name, or by the path of a user's own file."""
    path = Path(text)
    if path.suffix.lower() != ".py" and path.name == text:
        names = board_names()
        if text not in names:
            near = "".join(
                f"did you mean {name}? " for name in difflib.get_close_matches(text.lower(), names, 1)
            )
            raise BadInput(f"no board {text!r}: {near}Use {', '.join(names)}, or the path of a .py file")
        path = interpreter.source("boards") / f"{text}.py"
    constants, name = _constants(path), path.stem
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or keyword.iskeyword(name) or name == "sim":
        raise BadInput(f"{path}: {name!r} cannot name a board's module; rename the file, as in my_board.py")
    for key, choices in (("ARCH", ARCHITECTURES), ("PORT", tuple(PLATFORMS))):
        if constants.get(key) not in choices:
            raise BadInput(f'{path}: needs a top-level line {key} = "...", with one of {", ".join(choices)}')
    return Board(name, path, str(constants["ARCH"]), str(constants["PORT"]))


def _walk(tree: ast.AST) -> list[ast.AST]:
    nodes = [tree]
    for node in nodes:
        if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
            nodes += node.orelse
        else:
            nodes += ast.iter_child_nodes(node)
    return nodes


@functools.lru_cache(1024)
def _importing_nodes(path: Path, text: str) -> list[ast.AST]:
    """The text is an argument so that a file that has changed is read again."""
    return [
        node for node in _walk(parse(path)) if isinstance(node, ast.Import | ast.ImportFrom | ast.Constant)
    ]


def _only_types(path: Path) -> bool:
    """Whether the file is for the type checker alone: MicroPython has no `typing`."""
    nodes = _importing_nodes(path, read_source(path))
    return any(isinstance(node, ast.ImportFrom) and node.module == "typing" for node in nodes)


def _imports(path: Path, package: str, known: dict[str, Path]) -> Iterator[str]:
    for node in _importing_nodes(path, read_source(path)):
        if isinstance(node, ast.Import):
            named = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[0] if node.level else ""
            named = [".".join(filter(None, (above, node.module)))]
            yield from (f"{named[0]}.{alias.name}" for alias in node.names)
        else:
            # A module's name in a string, or the start of one, is an import at run time.
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and NAMES_A_MODULE.fullmatch(text):
                yield from (name for name in known if name.startswith(text) and not _only_types(known[name]))
            continue
        for name in named:
            if name not in known and name.partition(".")[0] in interpreter.PACKAGES:
                raise BadInput(f"{path}: line {node.lineno}: there is no module {name}")
            yield name


def known_modules() -> dict[str, Path]:
    """The source of each module that a board can hold."""
    return {
        relative.removesuffix(".py").removesuffix("/__init__").replace("/", "."): path
        for relative, path in interpreter.board_files().items()
        if relative.endswith(".py")
    }


def needed_by(roots: list[str], known: dict[str, Path], simulator: bool = True) -> dict[str, Path]:
    """These modules, and all that they may import."""
    found: dict[str, Path] = {}
    waiting = list(roots)
    for name in waiting:
        if name in known and name not in found and (simulator or name.split(".")[:2] != ["boards", "sim"]):
            path = found[name] = known[name]
            parent = name.rpartition(".")[0]
            waiting += [parent, *_imports(path, name if path.stem == "__init__" else parent, known)]
    return found


def modules(board: Board, demo: bool, whole: bool = False) -> dict[str, Path]:
    """Each module's source. `whole` adds those of bms and firmware that this board never imports."""
    known = {}
    if board.is_users_own:  # a user's drivers may lie beside the board
        known = {path.stem: path for path in board.path.parent.glob("*.py") if path != board.path}
    known |= known_modules() | {f"boards.{board.name}": board.path}
    ours = (name for name in known if name.startswith(("bms.", "firmware.")) and name not in SCRIPTS)
    more = [name for name in ours if whole and not _only_types(known[name])]
    return needed_by([START, f"boards.{board.name}", *more], known, simulator=demo)


def data_files(found: dict[str, Path]) -> dict[str, Path]:
    """The tables (.txt) that lie in a package with one of these, by their path under lib."""
    folders = {path.parent for path in found.values()}
    held = interpreter.board_files()
    return {name: path for name, path in held.items() if path.parent in folders and path.suffix == ".txt"}
