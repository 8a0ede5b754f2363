"""Fills a new store with what the last run has left: settings, learned values and the backup words."""

from micropython import const

from bms import VERSION
from bms.base import faults
from bms.base.errors import Refused
from bms.config import vehicles
from bms.records.settings_files import Storage
from bms.safety import backup_words
from bms.shared.store import RED, YELLOW, Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.parts import Board

UNLOADED = const(True)  # by launch.py, after the start


def is_warm(store: Store) -> bool:
    """Whether this start continues an interrupted run, and so skips the self-test."""
    return (store.output.on and store.output.can_cut) or bool(store.machine.resume)


def _banner(store: Store, notice: str) -> str:
    commit = ", commit " + store.commit if store.commit else ""
    build = f" (build {store.build}{commit})" if store.build else ""
    return f"ubms {VERSION}{build} {notice}".rstrip()


def restore(
    store: Store, board: "Board", storage: Storage, crashes: "list[str]"
) -> "tuple[float, int] | None":
    """crashes are the journal entries of a run that ended in an exception. Returns what load_learned does."""
    store.say(_banner(store, board.notice))
    try:
        store.apply(storage.changes(store) or {})
    except Refused as refusal:
        store.trip(faults.CONFIGURATION, f"{refusal}; set them and use bms save")
    remembered = storage.load_learned(store)

    told = store.faults.latched
    backup_words.restore(board.backup, store)
    store.output = board.output
    if board.guard.cut_ma:  # the guard has cut during this start, so the reading is still known
        store.faults.clear(faults.PEAK_OVERCURRENT)
        board.output.take_cut(store)
        told |= faults.PEAK_OVERCURRENT
    backup_words.keep_charge(board.backup, store.gauge.soc_pct)

    for entry in crashes:
        store.record(entry, RED)
    # Log the faults restored from backup memory: a flight writes no journal.
    if store.faults.latched != told:
        store.record("still latched: " + " ".join(faults.names(store.faults.latched)), YELLOW)
    if store.loop.restarts and not crashes:
        store.record(store.stamped("restarted by the watchdog"), YELLOW)
    if not is_warm(store):
        store.tested("LEDs", board.led.works())
    if not store["sensor-enable"]:
        store.say("WARNING: no pack temperature protection while sensor-enable is 0", YELLOW)
    if not store.output.can_cut:
        store.say("WARNING: this board has no switch: it warns of faults, and cannot cut the power", YELLOW)
    elif store["vehicle"] == vehicles.NONE:
        store.say("no vehicle is set: outside flight mode, a fault cuts the power")
    return remembered
