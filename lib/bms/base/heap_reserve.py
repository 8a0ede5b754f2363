"""Holds back a block of heap, so that a file can be opened however full the heap is."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from types import ModuleType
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
            pass  # the next call tries again to take the block back


def load(name: str) -> "ModuleType":
    """Imports a module by its full name, with the block that is held back if it needs it."""
    return with_room(__import__, name, None, None, ("*",))
