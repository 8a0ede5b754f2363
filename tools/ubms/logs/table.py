"""A table in a text file or a workbook: finds its header, and reads chosen columns strictly.

Messages name the place but not the file, which callers add with checks.place.
"""

import csv
import math
import re
from array import array
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

from ubms.base.checks import one_of, shown
from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE
from ubms.logs.source import Source

Row = tuple[int, list[str]]  # its line number and its fields
IsHeader = Callable[[list[str]], bool]

LARGEST_BYTES = 200 * MEGABYTE
MOST_ROWS = 2_000_000
HEADER_WITHIN_LINES = 200
_FIELDS_AT_ONCE = 100_000  # only so many are held as strings
_LARGEST_NUMBER = 1e19  # nanoseconds since 1970 stay below it
_SEPARATORS = "\t;,| "
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"(.{0,40}\d) ?°?([a-zA-Z]{1,3}|%)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"[\[(]?(\D{0,12}?)[\])]?")
_ABSENT = {"", "nan", "n/a", "na", "null", "none", "-", "--", "-nan", "qnan", "#n/a", "inf", "-inf"}
_CUT_NUMBER = re.compile(r"[-+]?\d*[.,]?|.*[eE][-+]?")
_LOG_SHEETS = re.compile(r"Channel|Detail_|record")  # Arbin and Neware repeat the columns in other sheets


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field.strip().replace("\N{MINUS SIGN}", "-")))


def _has_digits_in_front(field: str) -> bool:
    return field.strip().lstrip("+-.,\N{MINUS SIGN}")[:1].isdigit()


def _named(fields: list[str]) -> list[str]:
    """Trimmed, and without the empty fields at the end."""
    names = [field.strip() for field in fields]
    while names and not names[-1]:
        names.pop()
    return names


class NoHeader(BadInput):
    """No row of the file is the header that was looked for."""


@dataclass
class Columns:
    lines: "array[int]"
    numbers: dict[int, "array[float]"]  # NaN where a value may be absent, and is
    texts: dict[int, list[str]]


class Table:
    def __init__(self, header: Row, rows: Iterator[Row], place: str = "line") -> None:
        """A `header` that holds numbers is the first row of a table that has none."""
        self.line, self.names = header[0], _named(header[1])
        self.place = place
        self.notes: list[str] = []  # what was noticed as the file was opened
        self.ends_within_a_line = False
        self.left_out: list[int] = []  # the lines that `read` found broken, and passed over
        self.unsure_commas: dict[int, str] = {}  # the columns in which every comma could group thousands
        self._sure_commas: set[int] = set()
        self._marks: dict[str, int] = {}  # the first line with each decimal mark
        self.headless = 2 * sum(map(is_number, self.names)) > len(self.names)
        if self.headless:
            rows = chain([header], rows)
            self.names = [f"column {at + 1}" for at in range(len(self.names))]
        self.units = [""] * len(self.names)
        rows = (row for row in rows if self._is_data(row[1]))
        first = next(rows, None)
        if first and not any(map(_has_digits_in_front, first[1])):
            units = [_UNIT.fullmatch(field.strip()) for field in first[1][: len(self.names)]]
            if all(units):
                self.units[: len(units)] = [unit[1] for unit in units if unit]
                first = next(rows, None)
        self.first = first[1] if first else []
        self._rows: Iterator[Row] = chain([first] if first else [], rows)

    def _is_data(self, fields: list[str]) -> bool:
        start = fields[0].strip() if fields else ""
        if not start:
            return any(map(str.strip, fields))
        if start.startswith(("#", "```")) and not start.endswith(("!", "?", "N/A")):  # but #REF! is a value
            return False
        return start != self.names[0] or _named(fields) != self.names  # joined files repeat the header

    def refusal(self, line: int, cause: str) -> BadInput:
        return BadInput(f"{self.place} {line}: {cause}")

    def keep(self, wanted: Callable[[list[str]], bool]) -> None:
        """Passes over rows of another kind that lie among the data."""
        self._rows = (row for row in self._rows if wanted(row[1]))
        first = next(self._rows, None)
        self.first = first[1] if first else []
        self._rows = chain([first] if first else [], self._rows)

    def _whole_rows(self, fewest: int, cut_short: bool, most_broken: int) -> Iterator[Row]:
        width = len(self.names)
        before: list[str] = []
        row = next(self._rows, None)
        while row:
            (line, fields), row = row, next(self._rows, None)
            count, may_be_cut = len(fields), cut_short and not row
            if count < fewest or count > width and any(map(str.strip, fields[width:])):
                if len(self.left_out) >= most_broken and not (may_be_cut and count < fewest):
                    hint = "is it cut short or broken in two?"
                    hint = hint if count < fewest else "is the separator also in a value?"
                    raise self.refusal(line, f"has {count} fields, and the header {width}; {hint}")
                self.left_out.append(line)
                continue
            if may_be_cut and self.ends_within_a_line and len(before) == count == width:
                last, usual = fields[-1].strip(), before[-1].strip()
                if last != "0" and _CUT_NUMBER.fullmatch(last) and not _CUT_NUMBER.fullmatch(usual):
                    fields[-1] = ""  # the file ends inside this number
            before = fields
            yield line, fields if count >= width else fields + [""] * (width - count)

    def read(
        self,
        numbers: Collection[int],
        optional: Collection[int] = (),
        texts: Collection[int] = (),
        most_rows: int = MOST_ROWS,
        cut_short: bool = False,
        most_broken: int = 0,
    ) -> Columns:
        """Once only. Columns count from 0; the `optional` ones are numbers that may be absent.

        With `cut_short` the last line may be unfinished. `most_broken` lines may have too few or too
        many fields. Such lines are listed in `left_out`.
        """
        columns = Columns(
            array("q"), {at: array("d") for at in (*numbers, *optional)}, {at: [] for at in texts}
        )
        width = len(self.names)
        wanted = [*columns.numbers, *columns.texts]
        pick = itemgetter(0, 0, *wanted)  # with two or more, it always gives a tuple
        fewest = max(min(width, len(self.first)), max((*numbers, 0)) + 1)
        rows = ((line, pick(fields)) for line, fields in self._whole_rows(fewest, cut_short, most_broken))
        while chunk := list(islice(rows, 1 + _FIELDS_AT_ONCE // (2 + len(wanted)))):
            lines = [line for line, _ in chunk]
            columns.lines.extend(lines)
            if len(columns.lines) > most_rows:
                raise BadInput(f"more than the limit of {most_rows} rows")
            picked = list(zip(*(fields for _, fields in chunk), strict=True))
            by_column = dict(zip(wanted, picked[2:], strict=True))
            for at, values in columns.numbers.items():
                values.extend(self._numbers(at, lines, by_column[at], at not in numbers))
            for at, words in columns.texts.items():
                shared = {field: field.strip() for field in set(by_column[at])}
                words.extend(map(shared.__getitem__, by_column[at]))
        return columns

    def _numbers(self, at: int, lines: list[int], fields: tuple[str, ...], optional: bool) -> list[float]:
        joined = "".join(fields)
        for mark in ".,":
            if mark in joined and mark not in self._marks:
                found = (
                    n
                    for n, field in zip(lines, fields, strict=True)
                    if mark in field and _has_digits_in_front(field)
                )
                if line := next(found, 0):
                    self._marks[mark] = line
        if len(self._marks) > 1:
            comma, point = self._marks[","], self._marks["."]
            cause = f"a number has a comma, and one in {self.place} {point} a point"
            raise self.refusal(comma, f"{cause}; save it with one decimal mark and no thousands separator")
        if "," in joined and at not in self._sure_commas:
            commas = [field.strip() for field in fields if "," in field]
            self.unsure_commas.setdefault(at, commas[0])
            if not all(map(_GROUPED.fullmatch, commas)):
                self._sure_commas.add(at)
                del self.unsure_commas[at]
        try:  # the usual case, several times faster than the strict reading below
            values = list(map(float, [f.replace(",", ".") for f in fields] if "," in joined else fields))
            if "_" not in joined and sum(map(abs, values)) < _LARGEST_NUMBER:
                return values
        except ValueError:
            pass
        return [self._number(at, *each, optional) for each in zip(lines, fields, strict=True)]

    def _is_in(self, at: int, unit: str) -> bool:
        """Whether a unit typed beside a number is the one in its heading."""
        words = re.findall(r"[a-z]+|%", self.names[at].lower())
        return (
            bool({"%", "pct", "soc", "charge"} & {*words})
            if unit == "%"
            else words[1:][-1:] == [unit.lower()]
        )

    def _number(self, at: int, line: int, field: str, optional: bool) -> float:
        field = field.strip()
        if (typed := _WITH_UNIT.fullmatch(field)) and self._is_in(at, typed[2]):
            field = typed[1]
        if is_number(field):
            value = float(field.replace("\N{MINUS SIGN}", "-").replace(",", "."))
            if abs(value) < _LARGEST_NUMBER:
                return value
        elif optional and field.lower() in _ABSENT:
            return math.nan
        raise self.refusal(line, f"{self.names[at]}: must be a number, not {shown(field)}")


def _fields(number: int, line: str, separator: str) -> list[str]:
    """A line at a time, so that a stray quote cannot swallow the rows after it."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadInput(f"line {number}: {error}") from None


def no_header(wanted: str, seen: list[Row], place: str = "line") -> BadInput:
    """Shows the widest row of words, which is likely to be the header under other names."""
    words = [(number, _named(fields)) for number, fields in seen if not any(map(is_number, fields))]
    number, names = max(words, key=lambda row: len(row[1]), default=(0, []))
    found = f"; {place} {number} has " + ", ".join(map(shown, names[:20])) if len(names) > 1 else ""
    return NoHeader(f"no header {place} with {wanted}{found}")


def _text_table(source: Source, is_header: IsHeader, wanted: str, within_lines: int) -> Table:
    lines = source.lines()
    seen: list[Row] = []
    for number, line in islice(lines, within_lines):
        splits = {mark: _fields(number, line.lstrip("#"), mark) for mark in _SEPARATORS if mark in line}
        for separator, fields in splits.items():
            # Spaces separate only where nothing else does, and only if the next line agrees.
            if separator == " " and (len(splits) > 1 or not _heads_numbers(source, number, len(fields))):
                continue
            if is_header([field.strip() for field in fields]):
                table = Table((number, fields), ((n, _fields(n, each, separator)) for n, each in lines))
                table.ends_within_a_line = source.ends_within_a_line
                return table
            seen.append((number, fields))
    raise no_header(wanted, seen)


def _heads_numbers(source: Source, number: int, width: int) -> bool:
    below = (line.split() for line in source.preamble[number : number + 3])
    return any(len(fields) == width and any(map(is_number, fields)) for fields in below)


def _sheet_table(sheets: dict[str, Iterator[Row]], is_header: IsHeader, wanted: str) -> Table:
    found: dict[str, tuple[Row, Iterator[Row]]] = {}
    seen: list[Row] = []
    for name, rows in sheets.items():
        for row in islice(rows, HEADER_WITHIN_LINES):
            if is_header([field.strip() for field in row[1]]):
                found[name] = row, rows
                break
            seen.append(row)
    if not found:
        raise no_header(wanted, seen, "row")
    # A tester continues a long sheet Channel_1 in Channel_1_1.
    first, *others = [name for name in found if _LOG_SHEETS.match(name)] or found
    header = found[first][0]
    for name in others:
        if not re.fullmatch(re.escape(first) + r"_\d+", name) or found[name][0][1] != header[1]:
            names = ", ".join(map(shown, found))
            raise BadInput(
                f"the sheets {names} each hold a table; choose one with --sheet, or save it as CSV"
            )
    rows = chain.from_iterable(found[name][1] for name in (first, *others))
    return Table(header, rows, "row" if others else f"sheet {shown(first)}, row")


def find_table(
    source: Source,
    is_header: IsHeader,
    wanted: str,
    sheet: str | None = None,
    within_lines: int = HEADER_WITHIN_LINES,
) -> Table:
    """The table below the first row that `is_header`. `wanted` says what such a row holds."""
    if book := source.workbook:
        names = book.names if sheet is None else [one_of(sheet, book.names, "sheet")]
        return _sheet_table({name: book.rows(name) for name in names}, is_header, wanted)
    if sheet is not None:
        raise BadInput("not a workbook, so it has no sheet to choose")
    return _text_table(source, is_header, wanted, within_lines)


def open_table(
    path: Path, is_header: IsHeader, wanted: str, sheet: str | None = None, largest_bytes: int = LARGEST_BYTES
) -> Table:
    return find_table(Source(path, largest_bytes), is_header, wanted, sheet)
