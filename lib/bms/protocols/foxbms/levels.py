"""The three limit levels. The safety limit (MSL) is the protection's own: its bit is the latched fault.

The operating limit (MOL) lies a margin inside it, and the recommended limit (RSL) halfway between.
"""

from micropython import const

from bms.base import faults
from bms.protocols.alarms import Alarms
from bms.shared.store import Store

MSL = const(1)
RSL = const(2)
MOL = const(4)
# Indexes into Levels.bits. The first six are bytes 2 to 7 of 0x110.
OVERVOLTAGE = const(6)
UNDERVOLTAGE = const(7)

_DEBOUNCE_MS = const(500)
_DISCHARGING_MA = const(-200)
_TEMPERATURE = faults.CELL_OVERTEMPERATURE | faults.CELL_UNDERTEMPERATURE
_FAULTS = (
    faults.CELL_OVERTEMPERATURE,
    faults.CELL_UNDERTEMPERATURE,
    faults.CELL_OVERTEMPERATURE,
    faults.CELL_UNDERTEMPERATURE,
    faults.CHARGE_OVERCURRENT,
    faults.DISCHARGE_OVERCURRENT,
    faults.CELL_OVERVOLTAGE,
    faults.CELL_UNDERVOLTAGE,
)


class Levels:
    def __init__(self, store: Store) -> None:
        self.bits = bytearray(len(_FAULTS))
        self.worst = 0
        self._store = store
        self._alarms = Alarms(store)
        self._counts_ms = [0] * (2 * len(_FAULTS))
        self._flags = 0  # RSL and MOL of each quantity
        self._scans = self._elapsed_ms = 0
        self._tripped_discharging = False

    def update(self, elapsed_ms: int) -> None:
        store = self._store
        sample, limits, values = store.sample, store.limits, store.values
        latched, discharging = self._alarms.latched(), sample.mean_ma <= _DISCHARGING_MA
        if not latched & _TEMPERATURE:  # afterwards no current flows to tell by
            self._tripped_discharging = discharging
        # Most of the time nothing is near a limit, and then one look at each scan is enough.
        if store.has_data() and (store.scan.count != self._scans or any(self._counts_ms)):
            self._scans, self._elapsed_ms = store.scan.count, elapsed_ms
            dc, margin = sample.pack_dc, 10 * values["foxbms-c-margin"]
            charge, discharge = dc is not None and not discharging, dc is not None and discharging
            dc = dc or 0
            self._compare(0, charge, limits.charge_hot_dc - dc, margin)
            self._compare(1, charge, dc - limits.charge_cold_dc, margin)
            self._compare(2, discharge, limits.hot_dc - dc, margin)
            self._compare(3, discharge, dc - limits.cold_dc, margin)
            ma, percent = store.mean.value, values["foxbms-i-margin"]
            self._compare(4, ma > 0, limits.charge_ma - ma, limits.charge_ma * percent // 100)
            self._compare(5, ma < 0, limits.out_ma + ma, limits.out_ma * percent // 100)
            self._compare(OVERVOLTAGE, True, limits.over_mv - sample.highest_mv, values["v-cell-ov-margin"])
            self._compare(UNDERVOLTAGE, True, sample.lowest_mv - limits.under_mv, values["foxbms-v-margin"])
        if not (self.worst or self._flags or latched):
            return
        self.worst = 0
        for at in range(len(_FAULTS)):
            level = self._flags >> 2 * at & 3
            level = (level | level << 1 & 2) << 1  # a worse level sets the milder too
            if latched & _FAULTS[at] and (at > 3 or (at > 1) == self._tripped_discharging):
                level = MSL | RSL | MOL
            self.bits[at] = level
            self.worst |= level

    def _compare(self, at: int, applies: bool, room: int, margin: int) -> None:
        """room is what is left before the safety limit. Reaching a limit violates it."""
        counts_ms, beyond = self._counts_ms, applies and room <= margin
        if beyond or counts_ms[2 * at + 1]:
            self._debounce(2 * at, beyond and 2 * room <= margin)
            self._debounce(2 * at + 1, beyond)

    def _debounce(self, flag: int, beyond: bool) -> None:
        ms = self._counts_ms[flag] + (self._elapsed_ms if beyond else -self._elapsed_ms)
        self._counts_ms[flag] = max(0, min(ms, _DEBOUNCE_MS))
        if ms > _DEBOUNCE_MS:
            self._flags |= 1 << flag
        elif ms <= 0:
            self._flags &= ~(1 << flag)
