"""Lets board code run on CPython, by giving it, and it alone, MicroPython's modules."""

import builtins
import importlib
import sys
import traceback
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType, SimpleNamespace
from typing import Any, TextIO

_BOARD_PACKAGES = ("bms", "firmware", "boards", "adafruit_ssd1306", "adafruit_bus_device")
_LINKED = "ubms_"  # how the names of linked files start
# The Adafruit modules name these in annotations. Their real homes would probe the PC for hardware.
_TYPES = SimpleNamespace(I2C=Any, SPI=Any, DigitalInOut=Any, ReadableBuffer=Any, WriteableBuffer=Any)


def _same(value: object) -> object:
    return value


_MICROPYTHON = SimpleNamespace(const=_same, native=_same, viper=_same)


class _Sys:
    def __getattr__(self, name: str) -> Any:
        return getattr(sys, name)

    @staticmethod
    def print_exception(error: BaseException, file: TextIO) -> None:
        traceback.print_exception(error, file=file, chain=False)


def _import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
    if name == "micropython":
        return _MICROPYTHON
    if name in ("busio", "digitalio", "circuitpython_typing"):
        return _TYPES
    if name == "sys":
        return _Sys()
    if name == "time":
        return importlib.import_module("boards.sim.clock").CLOCK
    if name in ("asyncio", "framebuf"):
        return importlib.import_module(f"{__name__}.{name}")
    return builtins.__import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        module.__dict__["__builtins__"] = vars(builtins) | {
            "__import__": _import,
            "micropython": _MICROPYTHON,  # MicroPython's compiler knows @micropython.viper without an import
            "ptr8": _same,
            "ptr32": _same,
        }
        super().exec_module(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in _BOARD_PACKAGES and not name.startswith(_LINKED):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())
