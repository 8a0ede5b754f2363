"""Runs a board file with stand-ins for what it imports, to see which pin it gives to which driver."""

import ast
import builtins
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType, SimpleNamespace

from ubms.base.errors import BadInput
from ubms.deploy.sources import PLATFORMS, Board, read_source
from ubms.host import interpreter

_MOST_STEPS = 20_000


class _Base:
    """What a class of the board file gets in place of a base class that is a stand-in."""

    def __init__(self, *arguments: object, **options: object) -> None:
        pass


class StandIn:
    """A module, something in one, or the result of calling that. It notes its name and arguments."""

    def __init__(
        self,
        tracer: "Tracer",
        name: str,
        arguments: Sequence[object] = (),
        options: dict[str, object] | None = None,
    ) -> None:
        tracer.step()
        self._tracer_ = tracer
        self._name_ = name
        self._arguments_ = arguments
        self._options_ = options or {}

    def __getattr__(self, name: str) -> "StandIn":
        if name.startswith("__"):
            raise AttributeError(name)
        return StandIn(self._tracer_, f"{self._name_}.{name}", (self,))  # a kept method leads to its pin

    def __call__(self, *arguments: object, **options: object) -> "StandIn":
        made = StandIn(self._tracer_, self._name_, arguments, options)
        if self._name_ == "machine.Pin":
            self._tracer_.pins.append(made)
        return made

    def __getitem__(self, key: object) -> "StandIn":
        return self.item

    def __setitem__(self, key: object, value: object) -> None:
        pass

    def __contains__(self, item: object) -> bool:
        return False

    def __bytes__(self) -> bytes:
        return bytes(4)

    def __mro_entries__(self, bases: object) -> tuple[type]:
        return (_Base,)


class Tracer:
    """`pins` has every machine.Pin that was made."""

    def __init__(self, board: Board) -> None:
        self.pins: list[StandIn] = []
        self._board = board
        self._modules: dict[Path, ModuleType] = {}
        self._steps = 0

    def step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise RuntimeError("it waits for hardware, or does not end")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Whatever the board file raises becomes one line."""
        try:
            yield
        except BadInput:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename) in self._modules]
            place = f"{own[-1].filename}: line {own[-1].lineno}" if own else self._board.path
            raise BadInput(f"{place}: {type(error).__name__}: {error}") from None

    def make_board(self, demo: bool) -> object:
        made = getattr(self._load(self._board.path), "Board", None)
        if not isinstance(made, type):
            raise BadInput(f"{self._board.path}: has no class Board")
        return made(demo)

    def _load(self, path: Path) -> ModuleType:
        if path not in self._modules:
            module = self._modules[path] = ModuleType(path.stem)
            module.__dict__["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(read_source(path), path, "exec"), module.__dict__)
        return self._modules[path]

    def _import(
        self, name: str, scope: object = None, local: object = None, names: Sequence[str] = (), level: int = 0
    ) -> object:
        """Only board files are real: those of ubms, and a user's own beside the one that is traced."""
        boards = interpreter.source("boards")
        if level:
            name = "boards." + name if name else "boards"
        if name == "micropython":
            return SimpleNamespace(
                **{each: lambda value: value for each in ("const", "native", "viper", *(names or ()))}
            )
        if name == "sys":
            made = StandIn(self, name)
            vars(made)["platform"] = PLATFORMS[self._board.port]
            return made
        if name == "boards":
            return SimpleNamespace(
                **{each: self._import(f"boards.{each}", names=["*"]) for each in names or ()}
            )
        path = (
            boards / f"{name[7:]}.py"
            if name.startswith("boards.")
            else self._board.path.parent / f"{name}.py"
        )
        if path.is_file() and (path.parent != boards or name.startswith("boards.")):
            module = self._load(path)
            return module if names or "." not in name else SimpleNamespace(**{path.stem: module})
        return StandIn(self, name if names else name.partition(".")[0])


def named_arguments(made: StandIn) -> list[tuple[str, object]]:
    """The arguments of a call, under the names that the driver's source gives them."""
    module, _, callee = made._name_.rpartition(".")
    path = (
        interpreter.board_files().get(module.replace(".", "/") + ".py") if module.startswith("bms.") else None
    )
    names: list[str] = []
    for node in ast.parse(read_source(path)).body if path else ():
        if isinstance(node, ast.ClassDef) and node.name == callee:
            for method in node.body:
                if isinstance(method, ast.FunctionDef) and method.name == "__init__":
                    names = [argument.arg for argument in method.args.args[1:]]
    names += [""] * len(made._arguments_)
    return [*zip(names, made._arguments_, strict=False), *made._options_.items()]
