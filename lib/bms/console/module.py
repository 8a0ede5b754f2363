"""`bms module`: the modules of a cell chain. What has to go round the ring is printed when it is back."""

from micropython import const

from bms.base.errors import Refused
from bms.config.parameters import Parameter
from bms.config.settings import parse
from bms.protocols import cell_chain as protocol
from bms.shared.store import GREEN, RED, Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator, Iterator

    from bms.console.shell import Shell
    from bms.drivers.cell_ring import Ring

_TRIES = const(3)
_MOST_WAITING = const(16)
_USAGE = "usage: bms module [CELL|all [high-alarm|low-alarm|bleed-threshold|calibration [VOLTS]]]"
# Name, command, mV in one unit, and the range in volts.
_CONSTANTS = (
    ("high-alarm", protocol.HIGH_ALARM, 1, 2, 5.5),
    ("low-alarm", protocol.LOW_ALARM, 1, 0, 4),
    ("bleed-threshold", protocol.BLEED_THRESHOLD, 1, 2, 5.5),
    ("calibration", protocol.CALIBRATION, protocol.CALIBRATION_UNIT_MV, 500, 13107),
)


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    store = shell.store
    ring: Ring | None = getattr(store.front_end, "ring", None)
    if ring is None:
        raise Refused("this board has no cell modules")
    if not ring.cells:
        raise Refused("the ring of cell modules does not answer")
    if not arguments:
        yield from _table(ring)
        return
    words = [word.lower() for word in arguments]
    constants = [row for row in _CONSTANTS if words[1:2] in ([], [row[0]])]
    if len(words) > 3 or not constants:
        raise Refused(_USAGE)
    cells = _cells(words[0], ring.cells)
    value = _value(store, constants[0], words[2]) if len(words) == 3 else None
    if len(ring.errands) >= _MOST_WAITING:
        raise Refused(f"{_MOST_WAITING} commands are waiting for the ring; try again when they are done")
    ring.errands.append(_errand(store, cells, constants, value))
    seconds = (len(cells) * len(constants) + 1) * protocol.sweep_ms(ring.cells) // 1000 + 1
    yield f"asking the ring, which takes about {seconds} s..."


def _table(ring: "Ring") -> "Iterator[str]":
    status, cells_mv, calibration = ring.status, ring.cells_mv, ring.calibration
    yield f"{len(status)} modules, {ring.parser.garbled} garbled messages"
    yield "cell  module  volts  calibration  status"
    for cell in range(len(status)):
        bits = status[cell]
        notes = " high alarm" if bits & protocol.HIGH else " low alarm" if bits & protocol.LOW else ""
        notes += " bleeding" if bits & protocol.BLEEDING else ""
        notes += "" if bits & protocol.SET_UP else " not set up" if cells_mv[cell] else " not read yet"
        volts = calibration[cell] * protocol.CALIBRATION_UNIT_MV / 1000
        place = f"{cell + 1:>4}{len(status) - cell:>8}"
        yield place + f"{cells_mv[cell] / 1000:>7.3f}{volts:>13.1f}  {bits:X}{notes}"


def _cells(word: str, count: int) -> range:
    if word == "all":
        return range(1, count + 1)
    if any(c not in "0123456789" for c in word) or not 1 <= int("0" + word, 10) <= count:
        raise Refused(f"the cell must be from 1 to {count}, or all, not {word!r}")
    return range(int(word, 10), int(word, 10) + 1)


def _value(store: Store, constant: tuple, text: str) -> int:
    name, command, unit_mv, low, high = constant
    if store.output.in_flight:
        raise Refused("changing a module is refused in flight")
    volts = float(parse(Parameter(name, "V", "float", 0, low, high, 0, ""), text))
    if not low <= volts <= high:
        raise Refused(f"{name} must be from {low} to {high} V, not {text}")
    value = round(volts * 1000 / unit_mv)
    if command == protocol.BLEED_THRESHOLD and value < store.limits.storage_mv:
        raise Refused(f"{name} must not be below v-storage: nothing stops a module that bleeds")
    return value


def _errand(store: Store, cells: range, constants: list, value: "int | None") -> "Generator":
    for cell in cells:
        for name, command, unit_mv, _, _ in constants:
            for _ in range(_TRIES):
                if value is not None and store.output.in_flight:
                    store.say(f"Failed: flight began before the {name} of cell {cell} was confirmed", RED)
                    return
                answer = yield cell, command, value
                if answer is not None and value in (None, answer):
                    break
            else:
                why = "does not answer" if answer is None else "did not store it"
                store.say(f"Failed: {name} of cell {cell}: the module {why}", RED)
                return
            volts = answer * unit_mv / 1000
            line = f"cell {cell} {name} = " + (f"{volts:.3f} V" if unit_mv == 1 else f"{volts:.1f} V")
            if value is None:
                store.say(line)
            else:
                store.say("succeeded! " + line, GREEN)
