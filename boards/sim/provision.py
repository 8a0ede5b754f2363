"""Saves a scenario's settings on the board before it starts, with the firmware's own code."""

from bms.base.errors import Refused
from bms.config.settings import resolve
from bms.records.settings_files import Storage
from bms.shared.store import Store
from boards.ratings import RATINGS
from boards.sim.catalog import RIGS
from boards.sim.disk import Disk


def provision(files: "dict[str, bytes]", settings: dict, rig: str) -> "dict[str, bytes]":
    """Raises Refused. The files that were given are left as they are."""
    if rig not in RIGS:
        raise Refused(f"unknown rig {rig!r}")
    disk = Disk(dict(files))
    if settings:
        store, storage = Store(None, RATINGS[rig]), Storage(disk)
        try:
            store.apply(storage.changes(store) or {})
        except Refused:
            pass  # unreadable, and about to be replaced
        soc_pct, store.sample.lowest_mv = storage.load_learned(store) or (None, 0)
        changes = resolve(store.values, settings, store.ratings)
        store.apply(changes)
        if "a-rem" in changes:
            soc_pct = min(100, 100 * store["a-rem"] / store["a-full"])
        store.gauge.restore_charge(soc_pct)
        storage.save_settings(store)
        storage.save_learned(store)
    return disk.files
