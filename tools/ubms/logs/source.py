"""A file of measurements, which is looked at to tell its kind and then read a line at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE, encodings
from ubms.logs import unread

if TYPE_CHECKING:
    from ubms.logs.xlsx import Workbook

LARGEST_LOG_BYTES = 4000 * MEGABYTE  # about what the FAT32 card of an autopilot holds in one file
PREAMBLE_LINES = 1000  # Blackbox Explorer writes a line for each setting above its header
_LARGEST_HELD_BYTES = 200 * MEGABYTE  # a pipe and a workbook are held in memory
_START_BYTES = 16384
_LONGEST_LINE = 100_000


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ubms-windows-1252", _as_windows_1252)


def squeezed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", text.lower())


class Source:
    """Refuses a file that is too large, or of a kind that is not read. Messages do not name the file."""

    def __init__(self, path: Path, largest_bytes: int = LARGEST_LOG_BYTES) -> None:
        self.path = path
        self._largest_held_bytes = min(largest_bytes, _LARGEST_HELD_BYTES)
        self._piped: bytes | None = None
        try:
            size = path.stat().st_size
            if not path.is_file():  # what is read from a pipe is gone, so it is kept
                largest_bytes = self._largest_held_bytes
                with path.open("rb") as pipe:
                    self._piped = pipe.read(largest_bytes + 1)
                size = len(self._piped)
            if size > largest_bytes:
                raise BadInput(f"larger than the limit of {largest_bytes / MEGABYTE:g} MB")
            with self.open() as file:
                self.start = file.read(_START_BYTES)
                file.seek(max(size - 4, 0))
                self.ends_within_a_line = file.read(4).rstrip(b"\0\x1a")[-1:] not in (b"\n", b"\r")
        except OSError as error:
            raise BadInput(error.strerror) from None
        if cause := unread.refusal(self.start) if size else "is empty":
            raise BadInput(cause)

    def open(self) -> BinaryIO:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    @cached_property
    def workbook(self) -> "Workbook | None":
        if not self.start.startswith(b"PK\x03\x04"):
            return None
        from ubms.logs.xlsx import Workbook  # openpyxl is slow to import

        with self.open() as file:
            return Workbook(file, self._largest_held_bytes)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number. Bytes that are not UTF-8 are taken as Windows-1252."""
        encoding = encodings(self.start)[0]
        errors = "ubms-windows-1252" if encoding == "utf-8" else "replace"
        # A card that lost power leaves zeros at the end, and some devices end a line with one.
        start = self.start.decode(encoding, errors).rstrip("\0")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]+", start[:2000])) > 4:
            raise BadInput("not a text file, nor a log of a kind that ubms reads; export it as CSV in UTF-8")
        with io.TextIOWrapper(self.open(), encoding, errors) as file:
            number = 1
            while piece := file.readline(_LONGEST_LINE + 1):
                line = piece.strip("\n\0\x1a\ufeff")
                if len(line) > _LONGEST_LINE:
                    raise BadInput(f"line {number}: longer than the limit of {_LONGEST_LINE} characters")
                yield number, line
                number += piece[-1] == "\n"

    @cached_property
    def preamble(self) -> list[str]:
        """The first lines, or the first rows of each sheet with tabs between their fields."""
        if book := self.workbook:
            return ["\t".join(fields) for name in book.names for _, fields in islice(book.rows(name), 50)]
        return [line for _, line in islice(self.lines(), PREAMBLE_LINES)]

    @cached_property
    def _squeezed_preamble(self) -> str:
        return squeezed("".join(self.preamble))

    def mentions(self, *names: str) -> bool:
        """Whether the first lines hold any of these, whatever the letter case, spaces and marks."""
        return any(squeezed(name) in self._squeezed_preamble for name in names)
