"""Ways to load files and code in a heap that is short."""

import sys

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, TypeVar

    Result = TypeVar("Result")

# littlefs on a Pico takes one block of this size for an open file. More would not help: other objects would
# settle in the spare bytes, and the block could not be taken back.
_OPEN_BYTES = const(1152)

_room: "list[bytearray | None]" = [bytearray(_OPEN_BYTES)]


def with_room(work: "Callable[..., Result]", *arguments: object) -> "Result":
    """Calls something that opens a file, such as an import.

    If memory runs out, it is called once more, with a block of heap that is held back for this.
    """
    try:
        return work(*arguments)
    except MemoryError:
        _room[0] = None
        return work(*arguments)
    finally:
        try:
            _room[0] = _room[0] or bytearray(_OPEN_BYTES)
        except MemoryError:
            pass  # it is tried again after the next file


def unload(function: "Callable") -> None:
    """Frees the module that holds this function, until it is next imported."""
    sys.modules.pop(function.__globals__["__name__"], None)  # a linked file has another name than its source
