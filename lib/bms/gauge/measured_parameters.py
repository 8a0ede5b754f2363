"""Publishes the measured parameters, and the means, sums and flags that follow from them."""

from micropython import const

from bms.base import faults
from bms.base.timers import Mean
from bms.config.limits import LIVE_MV
from bms.shared.store import Store

_CELL_NAMES = ("v-cell1", "v-cell2", "v-cell3", "v-cell4", "v-cell5", "v-cell6")
_BOARD_NAMES = ("c-r", "c-t", "c-afe")
_UJ_PER_MWH = const(3_600_000)


class Measured:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.mean = Mean(10_000)  # mA into the cells
        self._used_mwh = self._used_uj = 0

    def count(self, ma_ms: int, elapsed_ms: int) -> None:
        self.mean.add(ma_ms // max(elapsed_ms, 1), elapsed_ms)
        self._used_uj -= int(ma_ms / 1000 * self._store.sample.sum_mv)
        self._used_mwh += self._used_uj // _UJ_PER_MWH
        self._used_uj %= _UJ_PER_MWH

    def publish(self) -> None:
        store = self._store
        sample, values = store.sample, store.values
        for cell in range(len(_CELL_NAMES)):
            values[_CELL_NAMES[cell]] = sample.cells_mv[cell] / 1000 if cell < len(sample.cells_mv) else 0.0
        for index in range(len(sample.board_dc)):
            values[_BOARD_NAMES[index]] = (sample.board_dc[index] or 0) / 10
        values["c-batt"] = (sample.pack_dc or 0) / 10
        doubtful = store.protection.present & (faults.CELL_COUNT | faults.SENSOR)
        values["v-batt"] = (sample.stack_mv if doubtful else sample.sum_mv) / 1000
        values["v-out"] = sample.output_mv / 1000
        values["i-batt"] = store.limits.into_cells(sample.current_ma) / 1000
        values["i-batt-avg"] = store.mean.value / 1000
        amps = values["i-batt-10s-avg"] = self.mean.value / 1000
        values["p-avg"] = values["v-out"] * amps
        if store.is_blind():  # what is not measured reads as 0
            for name in _CELL_NAMES + _BOARD_NAMES + ("c-batt", "v-batt", "v-out", "p-avg"):
                values[name] = 0.0
        if store.lacks_current():
            values["i-batt"] = values["i-batt-avg"] = values["i-batt-10s-avg"] = 0.0
        values["e-used"] = self._used_mwh / 1000
        values["s-out"] = int(store.output.on and not store.switch.closing and sample.output_mv >= LIVE_MV)
        values["s-in-flight"] = int(store.output.in_flight)
        values["s-flags"] = self._flags()

    def _flags(self) -> int:
        store = self._store
        latched = store.faults.latched
        return (
            bool(latched & faults.TEMPERATURE) << 1
            | bool(latched & faults.OVERLOAD) << 2
            | (store["s-health"] <= store["batt-eol"]) << 3
            | bool(latched & (faults.SENSOR | faults.SWITCH)) << 4
            | bool(latched & faults.BMS_ERROR) << 5
        )
