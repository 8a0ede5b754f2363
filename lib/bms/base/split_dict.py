"""A set of changes that needs no large block of heap."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterator

_PART_ENTRIES = const(29)  # one of the sizes that a MicroPython dict takes: 232 bytes


class Table:
    """As much of a dict as a set of changes needs, kept in several small dicts."""

    def __init__(self) -> None:
        self._parts: list[dict] = [{}]

    def _part(self, name: str) -> dict:
        """The part that has this name, or else the last."""
        for part in self._parts:
            if name in part:
                break
        return part

    def __setitem__(self, name: str, value: object) -> None:
        part = self._part(name)
        if len(part) >= _PART_ENTRIES and name not in part:
            part = {}
            self._parts.append(part)
        part[name] = value

    def __getitem__(self, name: str) -> "Any":
        return self._part(name)[name]

    def __contains__(self, name: str) -> bool:
        return name in self._part(name)

    def get(self, name: str, default: object) -> "Any":
        return self._part(name).get(name, default)

    def items(self) -> "Iterator[tuple[str, Any]]":
        for part in self._parts:
            yield from part.items()
