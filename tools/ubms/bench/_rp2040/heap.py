"""Reads MicroPython's heap from the emulated RAM, through the garbage collector's allocation table."""

from typing import NamedTuple

from ubms.base.errors import JobFailed
from ubms.bench._rp2040.emulator import Emulator

_RAM_ADDRESS, _RAM_BYTES = 0x2000_0000, 0x42000
_BLOCK_BYTES = 16
# A byte of the table describes four blocks: free, the head or the tail of an object, or marked as alive.
_BLOCKS = ["".join(".htm"[byte >> shift & 3] for shift in (0, 2, 4, 6)) for byte in range(256)]
_UNMARKED = bytes(byte for byte in range(256) if "m" not in _BLOCKS[byte])
_SWEEP_LOOKS = 5  # the sweep may go on after it has cleared the last mark


class Room(NamedTuple):
    free_bytes: int
    largest_block_bytes: int


def _find_table(ram: bytes) -> tuple[int, int]:
    """Its offset and size. The collector keeps these two words, and soon after them the heap's two ends."""
    words = memoryview(ram).cast("I")
    for at in range(len(words) - 8):
        start, size = words[at] - _RAM_ADDRESS, words[at + 1]
        if 0 < start < _RAM_BYTES and size > 1000:
            spans = [words[at + index + 1] - words[at + index] for index in range(2, 6)]
            if 4 * size * _BLOCK_BYTES in spans:
                return start, size
    raise JobFailed("the heap's allocation table was not found in this MicroPython's RAM")


class HeapWatch:
    """Call `look` every few milliseconds. A collection shows as marks in the table."""

    def __init__(self, chip: Emulator) -> None:
        self._chip = chip
        self._table = _find_table(chip.read("sram", 0, _RAM_BYTES))
        self._sweep: list[Room] | None = None  # the looks since the last mark was seen
        self.after_collections: list[Room] = []

    def look(self) -> None:
        table = self._chip.read("sram", *self._table)
        if table.translate(None, _UNMARKED):
            self._sweep = []
        elif self._sweep is not None:
            runs = "".join(_BLOCKS[byte] for byte in table).replace("t", "h").split("h")
            sizes = [_BLOCK_BYTES * len(run) for run in runs]
            self._sweep.append(Room(sum(sizes), max(sizes)))
            if len(self._sweep) == _SWEEP_LOOKS:
                self.after_collections.append(max(self._sweep))
                self._sweep = None
