"""Makes the board, and starts the firmware only if every file is the one that ubms.json lists.

The board comes first, because making it arms the guard after a reset with the output on. So only the files
that the board file imports are checked before it. The others are checked as soon as one of them is
imported, or else when the board is made. A file that fails the check is never run.
"""

import builtins
import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any, Callable

    from bms.safety.parts import Board

UNLOADED = const(True)  # by main.py

_BUILT_IN = "array binascii collections errno hashlib io json machine os select struct time"
_FEW_FILES = const(8)  # for more, one listing of a folder is faster than asking for each name


def _register_built_in_modules() -> None:
    """Otherwise every import of one first searches the disk for a namesake, which takes 8 ms on a Pico."""
    folders = sys.path[:]
    sys.path.clear()
    for name in _BUILT_IN.split():
        sys.modules.setdefault(name, __import__(name))
    sys.path.extend(folders)


def _module(path: str) -> str:
    return path[4:-4].replace("/__init__", "").replace("/", ".")


def _has_source(path: str, listings: "dict[str, list[str]] | None") -> bool:
    """Whether a .py lies beside this .mpy. An import would take it instead."""
    import os

    source = path[:-3] + "py"
    if listings is None:
        try:
            return bool(os.stat(source))
        except OSError:
            return False
    folder, name = source.rsplit("/", 1)
    if folder not in listings:
        listings[folder] = os.listdir(folder)
    return name in listings[folder]


def wrong_files(files: list) -> "list[str]":
    """Of these [path, digest] pairs, the paths that are missing or hold something else."""
    from binascii import unhexlify
    from hashlib import sha256

    buffer, wrong = memoryview(bytearray(2048)), []
    listings: dict[str, list[str]] | None = {} if len(files) > _FEW_FILES else None
    for path, digest in files:
        if path.endswith(("boot.py", ".LICENSE")):
            continue
        found = sha256()
        try:
            with open(path, "rb") as file:
                while count := file.readinto(buffer):
                    found.update(buffer[:count])
            if found.digest() == unhexlify(digest) and not (
                path.endswith(".mpy") and _has_source(path, listings)
            ):
                continue
        except (OSError, ValueError):
            pass
        wrong.append(path)
    return wrong


class _Check:
    def __init__(self, files: list, first: int) -> None:
        self._early = [_module(entry[0]) for entry in files[:first]]
        self._unchecked = files[first:]
        self.wrong: list[str] = []
        self._check(files[1:first])  # main.py has checked this file
        self._import = __import__
        builtins.__import__ = self._importing  # type: ignore[assignment]

    def _importing(self, name: str, *more: "Any") -> "ModuleType":  # those of __import__, of four types
        if any(more[3:]):  # a relative import, which stays in the package of the module that makes it
            self._check_before(more[0]["__name__"])
        elif name not in self._early and name not in sys.modules:
            self._check_before(name)
        return self._import(name, *more)

    def _check_before(self, name: str) -> None:
        stem = "lib/" + name.split(".")[0]
        for entry in self._unchecked:
            if entry[0].startswith(stem):
                return self.finish()

    def finish(self) -> None:
        builtins.__import__ = self._import
        files, self._unchecked = self._unchecked, []
        self._check(files)

    def _check(self, files: list) -> None:
        for path in wrong_files(files):
            self.wrong.append(path)
            sys.modules[_module(path)] = None  # type: ignore[assignment]


def _refuse(why: str, board: "Board | None" = None) -> "tuple[Callable, Board | None]":
    print("ubms: not started:", why)
    return lambda board: None, board


def start(manifest: dict) -> "tuple[Callable, Board | None]":
    """What to call with the board, and the board. main.py holds on to it, so that its guard lives on."""
    _register_built_in_modules()
    import machine

    if not hasattr(machine, "mem_backup"):
        return _refuse("this MicroPython is too old (it has no machine.mem_backup); install 1.29 or later")
    check = _Check(manifest.pop("files"), manifest["first"])
    board = None
    try:
        kind = __import__(manifest["module"], None, None, ("Board",)).Board
        board = object.__new__(kind)  # keeps the parts made so far, if making a later one fails
        board.__init__(manifest["demo"])
    except Exception as error:
        check.finish()
        if not check.wrong:
            if isinstance(error, ValueError) and ".mpy" in str(error):
                return _refuse("this MicroPython cannot load the build; install 1.29", board)
            raise
    check.finish()
    if not check.wrong:
        from firmware.launch import run

        if board:
            board.build_id = manifest["build"], manifest["commit"]
        return run, board
    refusal = _refuse(check.wrong[0] + " is missing or not of this build; run ubms flash again", board)
    try:
        if not manifest["demo"]:  # the demo never drives the gate
            from bms.safety.guard import cut_unless_flying

            # The switch may have powered up either way. If there is no board, this raises.
            cut_unless_flying(board.switch, board.backup)  # type: ignore[union-attr]
    except Exception:
        print("ubms: the output could not be turned off; disconnect the load")
    return refusal
