"""Drives the gauge, and publishes the measured and derived parameters."""

from micropython import const

from bms import faults
from bms.chemistry import CHEMISTRIES
from bms.gauge.counter import Counter
from bms.limits import LIVE_MV
from bms.store import Store
from bms.timers import Mean

_CELL_NAMES = ("v-cell1", "v-cell2", "v-cell3", "v-cell4", "v-cell5", "v-cell6")
_BOARD_NAMES = ("c-r", "c-t", "c-afe")
_HEALTH_UNKNOWN = const(127)
_UJ_PER_MWH = const(3_600_000)


class Estimates:
    def __init__(self, store: Store, remembered: "tuple[float, int] | None") -> None:
        self._store = store
        self._remembered = remembered
        self._gauge = Counter(CHEMISTRIES[store["battery-type"]].curve, round(store["a-full"] * 1000))
        self._started = store.soc_pct is not None  # kept through a reset: the voltage may be under load
        self._gauge.set_charge(self._gauge.full_mah * (store.soc_pct or 0) / 100)
        self._mean = Mean(10_000)
        self._used_mwh = self._used_uj = 0

    def update(self, elapsed_ms: int) -> None:
        store, gauge = self._store, self._gauge
        sample = store.sample
        curve = CHEMISTRIES[store["battery-type"]].curve
        if curve is not gauge.curve:
            gauge.curve = curve
            self._started = self._started and abs(sample.mean_ma) >= store.limits.idle_ma
            self._remembered = None
        full_mah = round(store["a-full"] * 1000)
        if full_mah != gauge.full_mah:  # the user's word on capacity says nothing new about the charge
            pct = gauge.percent()
            gauge.full_mah = full_mah
            gauge.set_charge(full_mah * pct / 100)
        if not self._started:
            if store.scanned_with is not store.limits or store.protection.present & faults.CELL_COUNT:
                return
            gauge.start(sample.lowest_mv, self._remembered)
            self._started = True
        if store.charge_given:
            store.charge_given = store.rested = False
            gauge.set_charge(store["a-rem"] * 1000)

        ma_ms, store.uncounted_ma_ms = store.uncounted_ma_ms, 0
        gauge.count(ma_ms)
        self._mean.add(ma_ms // max(elapsed_ms, 1), elapsed_ms)
        self._used_uj -= int(ma_ms / 1000 * sample.sum_mv)
        self._used_mwh += self._used_uj // _UJ_PER_MWH
        self._used_uj %= _UJ_PER_MWH
        if store.rested:
            self._rest()
        store.soc_pct = gauge.percent()
        store.values["a-rem"] = gauge.remaining_mah() / 1000
        store.values["s-charge"] = int(store.soc_pct + 0.001)

    def _rest(self) -> None:
        store, gauge = self._store, self._gauge
        if gauge.rest(store.sample.lowest_mv, store.bled):
            store.values["a-full"] = min(gauge.full_mah / 1000, store["a-factory"])
            store.capacity_known = True
        store.rested = store.bled = False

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
        amps = values["i-batt-10s-avg"] = self._mean.value / 1000
        values["p-avg"] = values["v-out"] * amps
        values["e-used"] = self._used_mwh / 1000
        values["s-out"] = int(store.output_on and sample.output_mv >= LIVE_MV)
        charging = store.mean.value >= store.limits.idle_ma
        amps = max(amps, values["i-batt-avg"])  # the longer mean lags at the start of a charge
        values["t-full"] = (values["a-full"] - values["a-rem"]) / amps if charging else 0.0
        health = min(100, int(100 * values["a-full"] / values["a-factory"] + 0.001))
        values["s-health"] = health if store.capacity_known else _HEALTH_UNKNOWN
        values["s-flags"] = self._flags()
        store.reports = (store.reports + 1) & 0xFFFF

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
