"""Marks work that `ubms build` may do on the PC. Code that is not linked does it on the board.

Each mark is given a top-level function that takes no arguments and has no other use in its module.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Iterable, TypeVar

    Result = TypeVar("Result")


def precomputed(work: "Callable[[], Result]") -> "Result":
    """The linker puts the result in place of this call. So it must be the same on the PC as on a board."""
    return work()


def users_spell(names: "Callable[[], Iterable[str]]") -> bool:
    """The condition of a block that only users need. The linker keeps it if their files spell such a name."""
    return True
