"""Faults, wear and a missing switch in words, for DroneCAN's LogMessage and Cyphal's diagnostic record."""

from micropython import const

from bms.base import faults
from bms.protocols.condition import worn_out
from bms.shared.store import Store

# They are repeated, since the ground station may connect later.
_FAULT_AGAIN_S = const(10)
_WEAR_AGAIN_S = const(60)


class Notices:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._told = 0  # the latched faults that have gone out
        self._turn = 0  # the bit of the one that went out last
        self._quiet_s = _WEAR_AGAIN_S
        self._warnings: list[str] = []  # those that have yet to go out, one a second

    def take(self) -> str:
        """To be called once a second. The text that is due, if any: of a fault while one is latched."""
        store = self._store
        latched = store.faults.latched
        self._told &= latched
        self._quiet_s = min(self._quiet_s + 1, _WEAR_AGAIN_S)
        due = latched & ~self._told or (latched if self._quiet_s >= _FAULT_AGAIN_S else 0)
        if due:
            return self._of_next(due)
        if latched or store.output.in_flight:
            return ""
        if self._quiet_s == _WEAR_AGAIN_S:
            self._warnings = [] if store.output.can_cut else [store.notice]
            if worn_out(store):
                self._warnings.append(f"worn out: {store['s-health']} % of capacity left")
            if self._warnings:
                self._quiet_s = 0
        return self._warnings.pop(0) if self._warnings else ""

    def _of_next(self, due: int) -> str:
        """The faults take turns."""
        while True:
            self._turn = (self._turn + 1) % len(faults.NAMES)
            fault = 1 << self._turn
            if due & fault:
                self._told, self._quiet_s = self._told | fault, 0
                return self._store.faults.causes.get(fault) or faults.NAMES[self._turn]


def clipped(text: str, most_bytes: int) -> bytes:
    data = text.encode()
    while len(data) > most_bytes and data[most_bytes] & 0xC0 == 0x80:  # inside a character
        most_bytes -= 1
    return data[:most_bytes]
