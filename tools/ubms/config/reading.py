"""Reads a settings file: TOML, or the pasted output of `bms get all`."""

import difflib
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bms.base.errors import Refused
from bms.config import parameters, settings
from bms.config.ratings import Ratings
from ubms.base import checks, files
from ubms.base.errors import BadInput
from ubms.config import nxp
from ubms.connection.client import plain
from ubms.logs.gauging import battery_type

_LIMIT_BYTES = 100_000
_RIG = re.compile(r"^[ \t]*#[ \t]*rig[ \t]*[:=][ \t]*\"?([\w-]+)", re.I | re.M)
_ASSIGNMENT = re.compile(r"""\s*["']?([\w-]+)["']?\s*=""")
_TRUTH = re.compile(r"""^([ \t]*[\w"'-]+[ \t]*=[ \t]*)(true|false)\b""", re.I | re.M)
_NUMBER_AND_UNIT = re.compile(r"[-+]?\d[\d.,]*(\s+\S+)?")


@dataclass
class SettingsFile:
    path: Path
    rig: str | None
    wishes: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def refusal(self, cause: object, *lines: int) -> BadInput:
        found = sorted(set(filter(None, lines)))
        place = f"line{'s' * (len(found) > 1)} {' and '.join(map(str, found))}: " if found else ""
        return BadInput(f"{self.path}: {place}{plain(cause)[:300]}")

    def resolve(self, values: dict[str, Any], ratings: Ratings) -> dict[str, Any]:
        """What the file would write into these values, side effects included."""
        try:
            changes: dict[str, Any] = settings.resolve(values, self.wishes, ratings)
        except Refused as refusal:
            named = [word for word in re.findall(r"[\w-]+", str(refusal)) if parameters.find(word)]
            absent = [name for name in dict.fromkeys(named) if name not in self.wishes]
            hint = f"; the file does not set {' or '.join(absent)}" if absent else ""
            raise self.refusal(f"{refusal}{hint}", *(self.lines.get(name, 0) for name in named)) from None
        return changes

    def add(self, line: int, name: str, value: object) -> None:
        if self.wishes.setdefault(name, value) != value and name in self.lines:
            raise self.refusal(f"{name} is given twice, with different values", self.lines[name], line)
        self.lines.setdefault(name, line)


def _name(written: str) -> str:
    name = written.strip().lower().replace("_", "-")
    parameter = parameters.find(name)
    return str(parameter.name) if parameter else nxp.RENAMED.get(name, name)


def _parameter(name: str) -> parameters.Parameter | None:
    return parameters.find("i-sleep-oc" if name in nxp.SLEEP_CURRENTS else name)


def _unknown(written: str) -> str:
    known = [p.name for p in parameters.TABLE if p.flags & parameters.WRITABLE] + list(nxp.RENAMED)
    near = difflib.get_close_matches(_name(written)[:60], known, n=1)
    hint = f"did you mean {near[0]}?" if near else "docs/reference/parameters.md lists them"
    return f"unknown setting {checks.shown(written)}; {hint}"


def _value(parameter: parameters.Parameter, value: object) -> object:
    """A number may stand in quotes, and a chemistry by its name."""
    if not isinstance(value, str) or parameter.kind == "text":
        return value
    if parameter.name == "battery-type" and value[:1].isalpha():
        return battery_type(value)
    return settings.parse(parameter, value.strip()[:100])


def _take(file: SettingsFile, line: int, written: str, value: object) -> None:
    name = _name(written)
    parameter = _parameter(name)
    if parameter is None and name not in nxp.LATER:
        raise file.refusal(_unknown(written), line)
    if parameter is None:
        file.notes.append(f"{name} is left out: ubms has no such setting")
        return
    try:
        value = _value(parameter, value)
    except (Refused, BadInput) as refusal:
        raise file.refusal(refusal, line) from None
    file.add(line, name, value)


def _read_toml(file: SettingsFile, text: str) -> None:
    lines = text.split("\n")
    try:
        document = tomllib.loads(_TRUTH.sub(lambda found: found[1] + found[2].lower(), text))
    except RecursionError:
        raise file.refusal("not valid TOML: nested too deeply") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
        shown = checks.shown(lines[number - 1].strip())
        hint = "a line is name = value, with a decimal point, no unit, and text in straight quotes"
        hint = "it is given twice" if "overwrite" in cause else hint
        raise file.refusal(f"not valid TOML: {cause} in {shown}; {hint}", number) from None
    numbers = {found[1]: at for at, line in enumerate(lines, 1) if (found := _ASSIGNMENT.match(line))}
    for key, value in document.items():
        heading = isinstance(value, dict) and not _parameter(_name(key))
        for written, each in value.items() if heading else [(key, value)]:
            _take(file, numbers.get(written, 0), written, each)


def _pasted_value(file: SettingsFile, line: int, parameter: parameters.Parameter, rest: str) -> str:
    if parameter.kind == "text":
        text = re.sub(r"(^|\s)-$", "", rest).strip()
        if text == rest and rest[nxp.VALUE_WIDTH : nxp.VALUE_WIDTH + 1] == "-":
            file.notes.append(f"check {parameter.name}: NXP's table prints a - over its twelfth character")
        return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
    value, unit = [*rest.split(None, 1), "", ""][:2]
    if " " in unit or unit[:1].isdigit() or "m" + unit == parameter.unit or unit == "m" + parameter.unit:
        raise file.refusal(f"{parameter.name} takes one number in {parameter.unit}, not {rest!r}", line)
    return value


def _read_paste(file: SettingsFile, text: str) -> None:
    """Prompts, headings and messages are passed over, but not a row with a wrong name."""
    learned = []
    for line, written, rest in nxp.rows(text):
        parameter = _parameter(_name(written))
        if parameter is None:
            row = re.search("[-_]", written) and (_NUMBER_AND_UNIT.fullmatch(rest) or rest.endswith(" -"))
            if row and not re.fullmatch(r"v-cell\d+", _name(written)):
                _take(file, line, written, rest)
        elif parameter.flags & parameters.SAVED:
            _take(file, line, written, _pasted_value(file, line, parameter, rest))
        elif parameter.flags & parameters.LEARNED:
            learned.append(parameter.name)
    if learned:
        file.notes.append("left out, since the board learns them: " + ", ".join(dict.fromkeys(learned)))


def _is_paste(text: str) -> bool:
    lines = text.split("\n")
    rows = sum(bool(_parameter(_name(name))) for _, name, _ in nxp.rows(text))
    return rows > 2 * sum(bool(_ASSIGNMENT.match(line)) for line in lines)


def _join_sleep_currents(file: SettingsFile) -> None:
    given = {name: file.wishes.pop(name) for name in nxp.SLEEP_CURRENTS if name in file.wishes}
    if given:
        first = next(iter(given))
        file.wishes["i-sleep-oc"], file.lines["i-sleep-oc"] = given[first], file.lines[first]
        if any(value != given[first] for value in given.values()):
            file.notes.append(f"ubms has one i-sleep-oc, and takes it from {first}")


def _note_code_page(file: SettingsFile) -> None:
    """Nothing in a file tells Windows-1252 from another code page."""
    name = str(file.wishes.get("model-name", ""))
    if not name.isascii() and file.path.is_file():
        legacy = name.encode("cp1252", "replace")
        if not legacy.isascii() and legacy in file.path.read_bytes():
            file.notes.append(
                f'model-name was read as Windows-1252, "{plain(name)}"; if that is wrong, save as UTF-8'
            )


def read(path: Path) -> SettingsFile:
    """Names are checked here. Values are checked by resolve, since their ranges depend on the board."""
    text = files.read_pasted(path, _LIMIT_BYTES)
    rig = _RIG.search(text)
    file = SettingsFile(path, rig[1].lower().replace("_", "-") if rig else None)
    (_read_paste if _is_paste(text) else _read_toml)(file, text)
    _join_sleep_currents(file)
    _note_code_page(file)
    if not file.wishes:
        raise file.refusal("there are no settings in it")
    return file
