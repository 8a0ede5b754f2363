"""`bms data TAG REQUEST`: the console for programs. ubms.connection.client is the other end.

An answer is a series of JSON objects, each on a sealed and numbered line. The last sums up the others.

    bms> bms data x live
    @1 CRC x 0 {"s":12,"ms":400}
    @1 CRC x 1 {"state":"NORMAL", ...}
    @1 CRC x 2 end SUM

TAG is any word, and comes back in each line. A client does this:

1. It sends Ctrl-U to clear the line, and then the request. It never sends Ctrl-C, which stops the firmware.
2. It ignores every line that does not start with @ or lacks its tag. CRC is the CRC-32 of all that follows it
   and its space.
3. The lines are numbered from 0, and SUM is the CRC-32 of all their JSON texts. If a line is missing, it asks
   again, and keeps the lines that it has until they match SUM.
4. It merges the objects into one. Where a key comes again, it joins the lists or the texts.

A refusal is {"refused":"why"}. These are the requests:

live               The time, the state, the faults and their `causes`, the current in `ma`, the temperature in
                   `dc` (tenths of a degree), each cell in `mv`, the bleeding cells in `bleed` (32 cells to a
                   number), some of the gauge's parameters in `gauge`, and the limits in `about`.
settings           `version`, `rig`, on a board its `build` and `commit`, and every parameter that can be set.
log                The `journal`, the lifetime figures in `life` (after the first 12, as pairs in
                   `more_life`), and how many trips are `waiting` to be stored.
trip SLOT          That trip's `file` in base64, if there is one. SLOT is 0 to 7.
put OFFSET BASE64  Takes a piece of a JSON object of settings, which may have 4096 bytes in all.
apply CRC          Sets and saves those as one change. `applied` is false if CRC is not their CRC-32.
"""

import json
from binascii import a2b_base64, b2a_base64, crc32

from micropython import const

from bms import VERSION
from bms.base import chunked_io, faults
from bms.base.errors import Refused
from bms.base.split_dict import Table
from bms.config import parameters
from bms.config.settings import snapshot
from bms.records.recorder import SLOTS, about
from bms.records.sealing import seal
from bms.shared import mailbox

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Iterable, Iterator

    from bms.console.shell import Shell

MOST_STAGED_BYTES = const(4096)
_GAUGE = ("s-health", "r-batt", "a-usable", "s-usable")
_CELLS_A_LINE = const(32)
_COUNTS_A_LINE = const(12)


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    count, request = _REQUESTS.get(arguments[1].lower() if len(arguments) > 1 else "", (-1, _live))
    if count < 0 or len(arguments) != count + 2:
        raise Refused("usage: bms data TAG live|settings|log|trip SLOT|put OFFSET BASE64|apply CRC")
    try:
        parts = request(shell, *arguments[2:])
    except (ValueError, OverflowError):
        raise Refused("bms data takes whole numbers and base64") from None
    except Refused as refusal:
        parts = ({"refused": str(refusal)},)
    line = crc = 0
    for part in parts:
        text = json.dumps(part, separators=(",", ":"))
        crc = crc32(text.encode(), crc)
        yield "@" + seal(f"{arguments[0]} {line} {text}").decode()
        line += 1
    yield "@" + seal(f"{arguments[0]} {line} end {crc:08x}").decode()


def _live(shell: "Shell") -> "Iterator[dict]":
    store = shell.store
    sample = store.sample
    # Copied now, so that all the lines of the answer are of one moment.
    cells, bleed = list(sample.cells_mv), store.balancing.bleeding
    status = {
        "state": store.machine.state,
        "charge": store.charging.state,
        "on": store.output.on,
        "flying": store.output.in_flight,
        "faults": faults.names(store.faults.latched) if store.faults.latched else (),
        "soc": store.gauge.soc_pct,
    }
    measured = {
        "measured": store.has_data(),
        "ma": store.mean.value,
        "dc": sample.pack_dc,
        "board_dc": sample.board_dc,
    }
    yield {"s": store.uptime.s, "ms": store.uptime.ms}  # short: the request was parsed in this slice
    yield status
    yield measured
    yield {"about": about(store)}
    yield {"gauge": {name: store[name] for name in _GAUGE if name in parameters.NAMES}}
    for at in range(0, len(cells), _CELLS_A_LINE):
        yield {"mv": cells[at : at + _CELLS_A_LINE], "bleed": [bleed >> at & 0xFFFFFFFF]}
    for cause in store.faults.lines() if status["faults"] else ():
        yield {"causes": [cause]}


def _settings(shell: "Shell") -> "Iterator[dict]":
    values = snapshot(shell.store.values)
    yield {"version": VERSION, "rig": shell.store.ratings.rig}
    if shell.store.build:
        yield {"build": shell.store.build, "commit": shell.store.commit}
    for parameter in parameters.TABLE:
        value = next(values)
        if parameter.flags & parameters.WRITABLE:
            yield {parameter.name: value}


def _log(shell: "Shell") -> "Iterator[dict]":
    unsaved = list(shell.store.unsaved_entries)
    life = list(shell.recorder.life.items())
    life.sort(key=lambda count: count[0] in faults.NAMES)  # a tool that knows no more_life gets the extremes
    yield {"life": dict(life[:_COUNTS_A_LINE]), "waiting": len(shell.recorder.held)}
    for at in range(_COUNTS_A_LINE, len(life), _COUNTS_A_LINE):
        yield {"more_life": life[at : at + _COUNTS_A_LINE]}
    for entries in (shell.journal.entries(), unsaved):
        for entry in entries:
            yield {"journal": [entry]}


def _trip(shell: "Shell", slot: str) -> "Iterable[dict]":
    try:
        data = chunked_io.read(shell.recorder.disk, f"trip.{int(slot) % SLOTS}")
    except OSError:
        return ()
    return ({"file": b2a_base64(piece).decode().strip()} for piece in data)


def _put(shell: "Shell", offset: str, text: str) -> tuple:
    """Saying it twice does no harm, so it can be repeated when its answer is lost."""
    staged, left = [], int(offset)
    for piece in shell.staged:
        if left > 0:
            staged.append(piece if left >= len(piece) else piece[:left])
        left -= len(piece)
    staged.append(a2b_base64(text))
    if sum(map(len, staged)) > MOST_STAGED_BYTES:
        shell.staged = []
        raise Refused(f"a set of changes takes at most {MOST_STAGED_BYTES} bytes")
    shell.staged = staged[:-2] + chunked_io.even(staged[-2:])
    return ()


def _apply(shell: "Shell", crc: str) -> tuple:
    """Set and save what `put` has gathered, or leave everything as it was."""
    store = shell.store
    staged, shell.staged = shell.staged, []
    if not staged or chunked_io.checksum(staged) != int(crc, 16):
        return ({"applied": False},)
    if store.output.in_flight:
        raise Refused("replacing the settings is refused in flight")
    wishes = Table()
    try:
        for name, value in chunked_io.decode(staged):
            wishes[name] = value
    except ValueError:
        raise Refused("a set of changes is a JSON object") from None
    staged.clear()  # this and `del wishes` leave the save 4 KB more of heap
    before, limits, box = snapshot(store.values), store.limits, store.mailbox
    capacity_given, charge_given = box.holds(mailbox.TAKE_CAPACITY), box.holds(mailbox.TAKE_CHARGE)
    shell.commands.set(wishes)
    del wishes
    try:
        shell.commands.save()
    except Refused:
        store.undo(zip(parameters.NAMES, before), limits)
        box.put(mailbox.TAKE_CAPACITY, capacity_given)
        box.put(mailbox.TAKE_CHARGE, charge_given)
        raise
    return ({"applied": True},)


# The number of arguments, and what answers.
_REQUESTS: "dict[str, tuple[int, Callable[..., Iterable[dict]]]]" = {
    "live": (0, _live),
    "settings": (0, _settings),
    "log": (0, _log),
    "trip": (1, _trip),
    "put": (2, _put),
    "apply": (1, _apply),
}
