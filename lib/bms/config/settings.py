"""Turns a set of wishes into a set of changes, or refuses it whole.

A board unloads this module after the start, and loads it again for the next change. So whatever stays in
memory imports it inside a function.
"""

from micropython import const

from bms.base.errors import Refused
from bms.base.heap_reserve import with_room
from bms.base.split_dict import Table
from bms.config.parameters import CHOICES, NAMES, SAVED, WRITABLE, Parameter, each_default, find, show
from bms.config.presets import Presets
from bms.config.ratings import BMS772, Ratings

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterable, Iterator, TypeVar

    from bms.config.parameters import Value

    Changes = TypeVar("Changes", dict, Table)

UNLOADED = const(True)

# (a, b, strictly): a must not exceed b, or must stay below it.
ORDER = (
    ("v-cell-uv", "v-cell-ov", True),
    ("v-cell-uv", "v-storage", True),
    ("v-storage", "v-cell-ov", True),
    ("c-cell-ut", "c-cell-ot", True),
    ("c-cell-ut-charge", "c-cell-ot-charge", True),
    ("c-pcb-ut", "c-pcb-ot", True),
    ("i-out-max", "i-max", False),
    ("i-charge-max", "i-max", False),
    ("i-out-max", "i-peak-max", False),
    ("i-charge-max", "i-peak-max", False),
    ("i-peak-max", "i-range-max", False),
)
_CELL_RANGE_V = 4.99  # the cell monitor reads no higher, so a limit beyond it could never trip


def lookup(name: str) -> Parameter:
    parameter = find(name)
    if parameter is None:
        near = _nearest(name.lower())
        hint = f"did you mean {near}?" if near else 'see "bms help parameters"'
        raise Refused(f"unknown parameter {name!r}; {hint}")
    return parameter


def _nearest(name: str) -> str:
    """The name that shares the longest beginning and end with this one."""
    best, best_score = "", len(name)
    start, end = name[:4], name[-4:]  # most names are ruled out cheaply, to keep the time slice short
    for other in NAMES:
        if abs(len(other) - len(name)) > 4 or not (other.startswith(start) or other.endswith(end)):
            continue
        most = min(len(name), len(other))
        head = tail = 0
        while head < most and name[head] == other[head]:
            head += 1
        while head + tail < most and name[-1 - tail] == other[-1 - tail]:
            tail += 1
        score = 2 * (head + tail) - (abs(len(name) - len(other)) > 2)
        if score > best_score:
            best, best_score = other, score
    return best


def parse(parameter: Parameter, text: str) -> "float | str":
    """Plain decimals only: float() would also take nan, 1e9 and 1_0."""
    if parameter.kind == "text":
        return text
    digits = text[1:] if text[:1] in ("-", "+") else text
    if parameter.kind == "float":
        digits = digits.replace(".", "", 1)
    if not digits or any(c not in "0123456789" for c in digits):
        wanted = "a number such as 3.3" if parameter.kind == "float" else "a whole number"
        raise Refused(f"{parameter.name} takes {wanted}, not {text!r}")
    return float(text) if parameter.kind == "float" else int(text, 10)


def _printable(text: str) -> bool:
    """By bytes where it can: on a board, each character taken from a text costs a search of all names."""
    data = text.encode()
    if data and (min(data) < 0x20 or b"\x7f" in data):
        return False
    return b"\xc2" not in data or not any("\x80" <= c <= "\x9f" for c in text)


def _check_curve(text: str) -> None:
    from bms.config import user_curve

    user_curve.parse(text)


def checked(parameter: Parameter, value: object) -> "float | str":
    name = parameter.name
    if not parameter.flags & WRITABLE:
        raise Refused(f"{name} is read-only")
    if name == "ocv-curve" and value not in ("", "nxp") and isinstance(value, str):
        with_room(_check_curve, value)
        return value
    if parameter.kind == "text":
        if not isinstance(value, str) or not _printable(value):
            raise Refused(f"{name} takes printable text")
        if name in CHOICES:
            if value.lower() not in CHOICES[name]:
                raise Refused(f"{name} takes one of " + ", ".join(CHOICES[name]))
            return value.lower()
        if len(value.encode()) > parameter.high:
            raise Refused(f"{name} takes at most {parameter.high} bytes")
        return value
    if not isinstance(value, (int, float)) or (isinstance(value, bool) and parameter.kind != "bool"):
        raise Refused(f"{name} takes a number, not {value!r}")
    if not parameter.low <= value <= parameter.high:
        raise Refused(f"{name} must be from {parameter.low} to {parameter.high}, not {value}")
    if parameter.kind == "float":
        return float(value)
    if value != int(value):
        raise Refused(f"{name} takes a whole number, not {value}")
    return _dividing_10_s(int(value)) if name == "t-meas" else int(value)


def _dividing_10_s(ms: int) -> int:
    """Rounds down to a period that fits a whole number of times into 10 s."""
    while 10_000 % ms:
        ms -= 1
    return ms


class _After:
    """The values as they would be after the changes, without a copy of them."""

    def __init__(self, values: dict, changes: "dict | Table") -> None:
        self._values, self._changes = values, changes

    def __getitem__(self, name: str) -> "Value":
        return self._changes[name] if name in self._changes else self._values[name]


def _cross_check(values: _After, ratings: Ratings) -> None:
    for low, high, strictly in ORDER:
        if values[low] > values[high] or (strictly and values[low] == values[high]):
            rule = "must be below" if strictly else "must not exceed"
            a, b = show(lookup(low), values[low]), show(lookup(high), values[high])
            raise Refused(f"{low} ({a}) {rule} {high} ({b})")
    if values["v-cell-ov"] + values["v-cell-ov-margin"] / 1000 > _CELL_RANGE_V:
        raise Refused("v-cell-ov plus v-cell-ov-margin must not exceed 4.99 V")
    if len({values["foxbms-" + name + "-id"] for name in ("standby", "normal", "charge")}) < 3:
        raise Refused("foxbms-standby-id, foxbms-normal-id and foxbms-charge-id must differ")
    if values["flight-mode-enable"] and values["i-flight-mode"] >= values["i-out-max"]:
        raise Refused("i-flight-mode must be below i-out-max while flight-mode-enable is 1")
    if abs(values["current-sensor-scale"]) < 1:
        raise Refused("current-sensor-scale must be at least 1 mV/A, of either sign")
    if ratings.shortest_ftti_ms:
        shortest_ms = ratings.shortest_ftti_ms(values["n-cells"])
        if values["t-ftti"] < shortest_ms:
            raise Refused(f"t-ftti must be at least {shortest_ms} ms while n-cells is {values['n-cells']}")


def resolve(values: dict, wishes: "Changes", ratings: Ratings = BMS772) -> "Changes":
    """What to write into values, side effects included. A wish beats another's side effect."""
    changes = Table() if isinstance(wishes, Table) else {}
    for name, value in wishes.items():
        parameter = lookup(name)
        changes[parameter.name] = checked(ratings.of(parameter), value)
    for name, value in Presets(values, changes, ratings).effects.items():
        if name not in changes:
            changes[name] = value
    after = _After(values, changes)
    _cross_check(after, ratings)
    if "a-rem" in changes:
        changes["a-rem"] = min(after["a-rem"], after["a-full"])
    return changes


def _infer_given_limits(values: dict, changes: Table, ratings: Ratings) -> None:
    """The first release did not note which pack limits the user had given. Any but the default was."""
    for name in ("v-min", "v-max"):
        if changes.get(name, values[name]) != ratings.of(lookup(name)).default:
            changes[name + "-auto"] = 0


def _infer_given_can_mode(values: dict, changes: Table, ratings: Ratings) -> None:
    """The first release did not note that the user had chosen Cyphal. A changed Cyphal setting shows it."""
    for name, default in each_default(SAVED):
        telling = name == "can-mode" or (name.startswith("uavcan-") and name != "uavcan-bitrate")
        if telling and changes.get(name, values[name]) != ratings.default(name, default):
            changes["can-mode-auto"] = 0


def restore(values: dict, saved: "Iterable[tuple[str, object]]", ratings: Ratings) -> Table:
    """What to write into values, so that each setting is as saved, or else at its default.

    Only what differs from the value in force is checked, which keeps the start short.
    A name that is no setting of this firmware is passed over.
    """
    changes, touched = Table(), False
    for name, default in each_default(SAVED):
        default = ratings.default(name, default)
        if values[name] != default:
            changes[name], touched = default, True
    has_flags = has_bus_flag = False
    for name, value in saved:
        now, has_flags = values.get(name), has_flags or name == "v-max-auto"
        has_bus_flag = has_bus_flag or name == "can-mode-auto"
        if now is not None and (
            value != now or type(value) is not type(now) or (touched and name in changes)
        ):
            parameter = lookup(name)
            if parameter.flags & SAVED:
                changes[name] = checked(ratings.of(parameter), value)
    if not has_flags:
        _infer_given_limits(values, changes, ratings)
    if not has_bus_flag:
        _infer_given_can_mode(values, changes, ratings)
    for name, value in Presets(values, changes, ratings).effects.items():
        if not lookup(name).flags & SAVED:
            changes[name] = value
    _cross_check(_After(values, changes), ratings)
    return changes


def snapshot(values: dict) -> "Iterator[Value]":
    """The values of this moment, however slowly they are read, in the order of the parameter table."""
    parts = [[values[name] for name in NAMES[at : at + 32]] for at in range(0, len(NAMES), 32)]
    return (value for part in parts for value in part)
