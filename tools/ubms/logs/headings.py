"""Tells from a column's heading what it holds, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass

from ubms.base.checks import shown
from ubms.base.errors import BadInput
from ubms.logs.table import Table


def words(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).lower()
    text = re.sub(r"[\[(][^\[(]*:.*[\])]", "", text)  # a pattern such as (h:min:s)
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("%", " pct ").replace("°", " deg")
    return re.findall(r"[^\W_]+", text)


@dataclass(frozen=True)
class Column:
    at: int
    name: str
    unit: str | None  # None if the file does not say


@dataclass(frozen=True)
class Quantity:
    name: str
    option: str
    stems: tuple[str, ...]  # patterns for a heading without its unit, spaces and marks; the best first
    units: dict[str, tuple[float, str]]  # the size of each, and its other spellings

    def unit(self, spelling: str) -> str | None:
        for unit, (_, others) in self.units.items():
            if spelling == unit.lower() or spelling in others.split():
                return unit
        return None

    def match(self, heading: str) -> tuple[int, str | None] | None:
        """The rank of the stem that fits, and the unit after it."""
        text = "".join(words(heading))
        if len(text) > 60 or (text == "t" and (heading == "T") != (self is TEMPERATURE)):
            return None
        if len(text) == 1 and text not in "tiuv":  # the letters of a spreadsheet's columns
            return None
        if re.fullmatch(f"test|{_CELL}{_AFTER}", text):  # only with a unit do these name a quantity
            return None
        for cut in range(len(text), -1, -1):
            unit = self.unit(text[cut:])
            if unit or cut == len(text):
                for rank, stem in enumerate(self.stems):
                    if re.fullmatch(stem, text[:cut]):
                        return rank, unit
        return None

    def among(self, names: list[str], given: str | None = None) -> list[int]:
        """The columns that fit best, or those that the user means by a name or a number from 1."""
        if given is not None:
            exact = [at for at, name in enumerate(names) if name == given]
            if not exact and given.isdecimal():
                return [at for at in range(len(names)) if str(at + 1) == given]
            return exact or [at for at, name in enumerate(names) if name and words(name) == words(given)]
        ranks = {at: found[0] for at, name in enumerate(names) if (found := self.match(name))}
        return [at for at, rank in ranks.items() if rank == min(ranks.values())]

    def column(self, table: Table, at: int, given_unit: str | None = None) -> Column:
        name = table.names[at]
        if given_unit:
            return Column(at, name, given_unit)
        found = self.match(name)
        ending = found[1] if found else self.unit("".join(words(name)[1:][-1:]))
        units = {ending} if ending else set()
        for text in (
            *re.findall(r"[\[(]([^\[(]*)[\])]$", unicodedata.normalize("NFKC", name)),
            table.units[at],
        ):
            if ":" not in text and not text.isdecimal() and (spelling := "".join(words(text))):
                units.add(self.unit(spelling) or text)
        if len(units) > 1 or not units <= self.units.keys():
            cause = f"{shown(name)} is in {' and '.join(map(shown, sorted(units)))}"
            raise table.refusal(table.line, f"{cause}; a {self.name} is in one of {', '.join(self.units)}")
        return Column(at, name, units.pop() if units else None)

    def find(self, table: Table, given: str | None = None, given_unit: str | None = None) -> Column:
        found = self.among(table.names, given)
        if len(found) == 1:
            return self.column(table, found[0], given_unit)
        names = ", ".join(
            f"{at + 1} {shown(table.names[at])}" for at in found or range(len(table.names))[:30]
        )
        if found:
            cause = f"the {self.name} could be any of the columns {names}"
        else:
            cause = f"no column {f'for the {self.name}' if given is None else shown(given)} among {names}"
        raise table.refusal(table.line, cause + (f"; name one with {self.option}" if self.option else ""))


_CELL = "(cell|batt?|battery|measured|terminal)?"
_AFTER = "(cell|batt?|battery|meas|measured)?"

TIME = Quantity(
    "time",
    "--time",
    (
        "(test|prog|program|total|cumulative|elapsed|run)time|timeelapsed|elapsed|test",
        "time|t|zeit|temps|tiempo|tempo|uptime|relativetime",
        "timestamp|datetime|dpttime|(real|absolute|system|unix)time|epoch|",
        "date",
    ),
    {
        "s": (1, "sec secs second seconds"),
        "ms": (1e-3, "msec millis milliseconds"),
        "us": (1e-6, "usec micros microseconds"),
        "min": (60, "mins minute minutes"),
        "h": (3600, "hr hrs hour hours"),
    },
)
CURRENT = Quantity(
    "current",
    "--current",
    (f"{_CELL}(current|curr?|strom|courant|corriente|i|){_AFTER}", "packcurrent"),
    {
        "A": (1, "amp amps ampere amperes"),
        "mA": (1e-3, "milliamps milliamperes"),
        "uA": (1e-6, "microamps"),
    },
)
VOLTAGE = Quantity(
    "voltage",
    "--voltage",
    (
        f"{_CELL}(voltage|volt?|spannung|tension|potential|ewe|ecell|u|v|){_AFTER}",
        "(pack|total)(voltage|volt?|)|[uv]pack",
    ),
    {"V": (1, "volt volts"), "mV": (1e-3, "millivolts")},
)
TEMPERATURE = Quantity(
    "temperature",
    "--temp",
    (
        f"{_CELL}(temperature?|température|temperatura|temp|t){_AFTER}",
        r"(aux|surface|log)?(temperature|temp|t)\d*",
        r"(ambient|chamber)(temperature|temp)",
    ),
    {
        "C": (1, "degc celsius degreesc"),
        "F": (5 / 9, "degf fahrenheit degreesf"),
        "K": (1, "kelvin"),
    },
)
_PERCENT: dict[str, tuple[float, str]] = {"%": (1, "pct percent")}
REFERENCE = Quantity(
    "reference", "--reference", ("soc(ref|reference|true)|(ref|reference|true)soc",), _PERCENT
)
SOC = Quantity("state of charge", "", ("soc|stateofcharge", "charge|"), _PERCENT)
OCV = Quantity("voltage", "", ("ocv|opencircuitvoltage|[uv]ocv?", *VOLTAGE.stems), VOLTAGE.units)


def cell_columns(table: Table) -> dict[int, int]:
    """The column of each cell of a pack, by the cell's number."""
    cells: dict[int, int] = {}
    for at, name in enumerate(table.names):
        if number := cell_number(name):
            if number in cells:
                raise table.refusal(table.line, f"has two columns for cell {number}")
            cells[number] = at
    return dict(sorted(cells.items()))


def cell_number(heading: str) -> int:
    found = re.fullmatch(r"cell(\d{1,3})v", "".join(words(heading)))
    return int(found[1]) if found else 0


def named(names: list[str], name: str) -> int | None:
    """The column with one of our own names, however a spreadsheet has dressed it."""
    found = [at for at, each in enumerate(names) if words(each) == words(name)]
    if len(found) > 1:
        raise BadInput(f"has {len(found)} columns named {name}")
    return found[0] if found else None
