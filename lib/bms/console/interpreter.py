"""The `bms` command set. A command yields its lines one by one, so that no answer holds the loop."""

from micropython import const

from bms.base.errors import Refused
from bms.base.heap_reserve import load, with_room
from bms.config import parameters
from bms.config.settings import lookup, parse, snapshot
from bms.console.live_readings import ITEMS
from bms.console.terminal import MOST_LINE_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Callable, Iterator

    from bms.console.shell import Shell

# Command, its arguments, and what it does. One that has no function here is a module of bms.console,
# with `run(shell, arguments)`, and takes memory only once it has been used.
_USAGE = (
    ("help", "[parameters|show-meas|NAME]", "this list, or more on one subject"),
    ("get", "NAME|state|all", "read a parameter"),
    ("set", "NAME VALUE [NAME VALUE ...]", "change parameters, all or none"),
    ("show", "ITEM 0|1", "print a reading after each measurement"),
    ("faults", "", "the latched faults and their causes"),
    ("log", "", "the fault history"),
    ("reset", "", "clear the faults, once their cause is gone"),
    ("sleep", "", "go to SLEEP"),
    ("wake", "", "leave SLEEP"),
    ("deepsleep", "", "go to storage voltage, then shut down"),
    ("save", "", "write the settings to flash"),
    ("load", "", "go back to the saved settings"),
    ("default", "", "go back to the default settings"),
    ("can", "", "the state of the CAN bus, the node ID and counters"),
    ("module", "[CELL|all [NAME [VOLTS]]]", "the modules of a cell chain, and their constants"),
    ("cells", "", "the voltage and resistance of every cell"),
    ("ocv", "[CURVE|default|nxp]", "show or set the gauge's voltage curve"),
    ("time", "", "time since the start"),
    ("calibrate", "[WHAT [READING]]", "zero, current AMPS, v-out VOLTS or reset"),
    ("data", "TAG REQUEST", "answers for programs"),
)


def _words(line: bytes) -> "list[str]":
    most = MOST_LINE_BYTES if b"ocv" in line.lower() else 120  # only a line with a curve needs more
    if len(line) > most:
        raise Refused(f"the line is longer than {most} bytes")
    try:
        rest = line.decode().strip()
    except UnicodeError:
        raise Refused("the line is not UTF-8 text") from None
    words = []
    while rest:
        quoted = rest[0] in "\"'"
        end = rest.find(rest[0], 1) if quoted else (rest + " ").find(" ")
        if end < 0:
            raise Refused("a quote is not closed")
        words.append(rest[quoted:end])
        rest = rest[end + 1 :].lstrip()
    return words


def _module(command: str) -> "ModuleType":
    return load("bms.console." + command)


def _advice(latched: int) -> "list[str]":
    from bms.console import fault_advice

    return fault_advice.sentences(latched)


def _cautions(values: dict, changes: dict) -> "Iterator[str]":
    from bms.config.cautions import cautions

    return cautions(values, changes)


def run(shell: "Shell", line: bytes) -> "Iterator[str]":
    """A command that changes something does so before its first line."""
    try:
        words = _words(line)
        lower = [word.lower() for word in words]
        if lower == ["reboot"]:
            shell.commands.request("reboot")
        elif lower[:1] == ["bms"]:
            yield from _command(shell, lower[1] if len(words) > 1 else "help", words[2:])
        elif words:
            raise Refused(f'unknown command {words[0]!r}; see "bms help"')
    except Refused as refusal:
        yield f"Failed: {refusal}"


def _command(shell: "Shell", name: str, arguments: "list[str]") -> "Iterator[str]":
    usage = [row[1] for row in _USAGE if row[0] == name]
    if not usage:
        raise Refused(f'unknown command {name!r}; see "bms help"')
    request = name in ("reset", "sleep", "wake", "deepsleep")
    if not (request or name in _BUILT_IN):
        yield from _module(name).run(shell, arguments)
        return
    count = len(arguments)
    fits = {"help": count < 2, "get": count == 1, "show": count == 2, "set": count and not count % 2}
    if not fits.get(name, not count):
        raise Refused(f"usage: bms {name} {usage[0]}".rstrip())
    if request:
        shell.commands.request(name)
    else:
        yield from _BUILT_IN[name](shell, *arguments)


def _help(shell: "Shell", subject: str = "") -> "Iterator[str]":
    subject = subject.lower()
    if not subject:
        for name, arguments, purpose in _USAGE:
            yield f"bms {name + ' ' + arguments:<34}{purpose}"
        yield f"{'reboot':<38}turn the output off and restart"
    elif subject == "show-meas":
        yield "bms show ITEM 0|1, where ITEM is one of:"
        yield from ITEMS
        yield "all"
        yield "top (all of them, kept at the top of the screen)"
    else:
        chosen = parameters.TABLE if subject == "parameters" else (lookup(subject),)
        row = "{:<25}{:<10}{:<7}{:<8}{}"
        yield row.format("parameter", "unit", "RO/RW", "type", "meaning")
        for p in map(shell.store.ratings.of, chosen):
            access = "RW" if p.flags & parameters.WRITABLE else "RO"
            yield row.format(p.name, p.unit, access, p.kind, with_room(getattr, p, "help"))
        if subject == "parameters":
            yield row.format("state", "-", "RO", "text", "The present state")
            yield row.format("all", "-", "RO", "-", "Every parameter")


def _get(shell: "Shell", name: str) -> "Iterator[str]":
    store = shell.store
    if name.lower() == "state":
        yield f'state = "{store.state_text()}"'
    elif name.lower() == "all":
        values = snapshot(store.values)
        yield "{:<24}{:<11}{}".format("parameter", "value", "unit")
        for p in parameters.TABLE:
            yield f"{p.name:<23} {parameters.show(p, next(values)):<10} {p.unit}"
    elif name[1:6].lower() == "-cell" and name[6:].isdigit() and int(name[6:]) > 6:
        yield _module("cells").get(store, name.lower())
    else:
        p = lookup(name)
        value = parameters.show(p, store[p.name])
        value = '"' + value + '"' if p.kind == "text" else value
        yield f"{p.name} = {value}" + ("" if p.unit == "-" else " " + p.unit)


def _set(shell: "Shell", *arguments: str) -> "Iterator[str]":
    pairs = [(lookup(arguments[at]), arguments[at + 1]) for at in range(0, len(arguments), 2)]
    wishes = {p.name: parse(p, text) for p, text in pairs}
    if len(wishes) < len(pairs):
        raise Refused("a parameter is named twice")
    changes = shell.commands.set(wishes)
    for p, text in pairs:
        yield f'setting {p.name} with "{text}"...'
        yield f"succeeded! {parameters.show(p, changes[p.name])} is set!"
    for name in sorted(changes):
        if name not in wishes:
            yield f"WARNING: {name} is now {parameters.show(lookup(name), changes[name])}"
    for caution in with_room(_cautions, shell.store.values, changes):
        yield "WARNING: " + caution


def _show(shell: "Shell", item: str, on: str) -> "Iterator[str]":
    if on not in ("0", "1"):
        raise Refused("usage: bms show ITEM 0|1")
    shell.readings.choose(item.lower(), on == "1")
    yield f"succeeded! show {item.lower()} is {on}"


def _faults(shell: "Shell") -> "Iterator[str]":
    latch = shell.store.faults
    lines, sentences = latch.lines(), with_room(_advice, latch.latched)
    if not lines:
        yield "no faults"
    for line, sentence in zip(lines, sentences):
        yield line
        yield "  " + sentence


def _log(shell: "Shell") -> "Iterator[str]":
    unsaved = list(shell.store.unsaved_entries)
    empty = not unsaved
    for entry in shell.journal.entries():
        empty = False
        yield entry
    yield from ["the log is empty"] if empty else unsaved


def _save(shell: "Shell") -> "Iterator[str]":
    yield "succeeded! settings saved" if shell.commands.save() else "settings will be saved after landing"


def _load(shell: "Shell") -> "Iterator[str]":
    shell.commands.load()
    yield "succeeded! settings loaded"


def _default(shell: "Shell") -> "Iterator[str]":
    shell.commands.default()
    yield "succeeded! default settings are set, not yet saved"


def _time(shell: "Shell") -> "Iterator[str]":
    yield f"time since the start: {shell.store.uptime.s} s {shell.store.uptime.ms} ms"


_BUILT_IN: "dict[str, Callable[..., Iterator[str]]]" = {
    "help": _help,
    "get": _get,
    "set": _set,
    "show": _show,
    "faults": _faults,
    "log": _log,
    "save": _save,
    "load": _load,
    "default": _default,
    "time": _time,
}
