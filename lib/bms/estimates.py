"""Drives the gauge, and publishes the measured and derived parameters."""

from micropython import const

from bms import data, faults, mailbox
from bms.chemistry import CHEMISTRIES
from bms.gauge.available import available_ma
from bms.gauge.model import Model
from bms.gauge.resistance import Resistances
from bms.gauge.tracker import Tracker
from bms.gauge.tuning import BY_TYPE
from bms.limits import LIVE_MV
from bms.store import YELLOW, Store
from bms.timers import Mean

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

_RESISTANCE_NAMES = ("r-cell1", "r-cell2", "r-cell3", "r-cell4", "r-cell5", "r-cell6")
_CELL_NAMES = ("v-cell1", "v-cell2", "v-cell3", "v-cell4", "v-cell5", "v-cell6")
_BOARD_NAMES = ("c-r", "c-t", "c-afe")
_HEALTH_UNKNOWN = const(127)
_UJ_PER_MWH = const(3_600_000)
_STEP_MS = const(900)  # the gauge takes one reading a second, however short t-meas is
_KEPT_SIGMA_PCT = const(3)  # of a state of charge that has come without its own
_SAME_MV = const(12)
_UNSEEN_MV = const(60)  # what a load that nobody measures may take off a cell
_LEARNED_TRAVEL = 0.4
_LEARNED_SD = 0.08


class Estimates:
    """Call update, run refine to its end, and then publish."""

    def __init__(self, store: Store, remembered: "tuple[float, int] | None") -> None:
        self._store = store
        self._remembered = remembered
        self._tracker: Tracker | None = None
        self._resistances = Resistances()
        self._made_for = (store["battery-type"], store["ocv-curve"])
        self._limits: object = None
        self._full_ah = store["a-full"]  # as we left it, so that a change is the user's
        self._scans = -1
        self._mean = Mean(10_000)
        self._used_mwh = self._used_uj = self._ma_ms = self._ms = 0
        self._steady_ma = self._steady_ms = self._unread_ms = 0
        self._fresh = False  # the last step had new voltages
        self._publish_charge()  # one kept through a reset, or an autopilot would hear of an empty pack

    def update(self, elapsed_ms: int) -> None:
        store = self._store
        sample = store.sample
        if store.limits is not self._limits or store.mailbox.holds(mailbox.TAKE_CHARGE):
            unsure = store.data < data.UNGUARDED or store.protection.present & faults.CELL_COUNT
            if not store.has_data() or (unsure and store.gauge.soc_pct is None):
                return
            self._configure()
        ma_ms = store.scan.take_flowed_ma_ms()
        if store.mailbox.take(mailbox.TAKE_CAPACITY):
            store.gauge.capacity_known = True
        self._mean.add(ma_ms // max(elapsed_ms, 1), elapsed_ms)
        self._used_uj -= int(ma_ms / 1000 * sample.sum_mv)
        self._used_mwh += self._used_uj // _UJ_PER_MWH
        self._used_uj %= _UJ_PER_MWH
        self._ma_ms += ma_ms
        self._ms += elapsed_ms
        if self._tracker and self._ms >= _STEP_MS:
            self._step(self._tracker)
        store.mailbox.take(mailbox.READ_CELLS)

    def _reading(self) -> "tuple[float, float, float]":
        store = self._store
        sample = store.sample
        celsius = 25 if sample.pack_dc is None else sample.pack_dc / 10
        return store.limits.into_cells(sample.current_ma) / 1000, sample.lowest_mv / 1000, celsius

    def _configure(self) -> None:
        """Starts the gauge, and starts it again if a setting that it depends on has changed."""
        store = self._store
        sample, values = store.sample, store.values
        self._limits = store.limits
        made_for = kind, text = values["battery-type"], values["ocv-curve"]
        same_curve = made_for == self._made_for
        if (
            self._tracker
            and same_curve
            and values["a-full"] == self._full_ah
            and not store.mailbox.holds(mailbox.TAKE_CHARGE)
        ):
            return
        curve = CHEMISTRIES[kind].curve
        if text:
            from bms.gauge.user_curve import parse

            curve = parse(text)
        # What was learned belongs to one a-full. The user's word on capacity replaces it.
        memory = store.gauge.memory if store.gauge.memory[:1] == [values["a-full"]] else []
        pct, sigma = store.gauge.soc_pct, values["s-charge-sigma"] or _KEPT_SIGMA_PCT
        if store.mailbox.holds(mailbox.TAKE_CHARGE):
            pct, sigma = min(100, 100 * values["a-rem"] / values["a-full"]), 1
        elif not same_curve:
            pct, sigma = pct if abs(sample.mean_ma) >= store.limits.idle_ma else None, 10
        elif pct is None and self._remembered:
            # It stands unless the voltage rules it out. A cell that was still relaxing when it was saved
            # is now somewhere between its voltage then and its curve.
            pct, saved_mv = self._remembered
            sigma = max(memory[1], 1.5) if memory else _KEPT_SIGMA_PCT
            rested_mv = curve.millivolts(pct)
            saved_mv = saved_mv or round(rested_mv)
            if (
                not min(rested_mv, saved_mv) - _SAME_MV
                <= sample.lowest_mv
                <= max(rested_mv, saved_mv) + _SAME_MV
            ):
                pct = None
        if not (self._tracker or sample.has_current):
            store.say("WARNING: no current sensor: s-charge is from the voltage alone", YELLOW)
        self._tracker = tracker = Tracker(Model(BY_TYPE[kind], curve, not text), values["a-full"], memory[2:])
        amps, volts, celsius = self._reading()
        tracker.start(amps, volts, celsius, pct, sigma)
        self._curve, self._made_for, self._full_ah = curve, made_for, values["a-full"]
        self._least_ma = max(int(250 * self._full_ah), 100)
        store.mailbox.take(mailbox.TAKE_CHARGE)
        store.gauge.soc_pct = tracker.percent()

    def _step(self, tracker: Tracker) -> None:
        store = self._store
        sample, values, ms = store.sample, store.values, self._ms
        # Asleep, the charge is counted but the cells are not read.
        fresh = store.scan.count != self._scans and not store.protection.present & faults.CELL_COUNT
        self._scans = store.scan.count
        # A cell chain's voltages come late, so they belong only to a current that has held that long.
        self._lag_ms = store.limits.age_ms if store.ratings.share_ftti else 0
        self._steady_ms = min(self._steady_ms + ms, self._lag_ms)
        if abs(sample.current_ma - self._steady_ma) > self._least_ma // 3:
            self._steady_ma, self._steady_ms = sample.current_ma, 0
        fresh = fresh and self._steady_ms >= self._lag_ms
        if sample.has_current:
            amps, volts, celsius = self._reading()
            tracker.step(ms / 1000, self._ma_ms / ms / 1000, amps, volts if fresh else None, celsius)
            if (
                store.balancing.bleeding
                and store.balancing.bleeding >> sample.cells_mv.index(sample.lowest_mv) & 1
            ):
                tracker.doubt(values["i-bal"] * ms / 3.6e9)  # the shunt does not see it
            self._fresh, self._unread_ms = fresh, min(self._unread_ms + ms, 1_000_000)
            store.gauge.soc_pct, values["s-charge-sigma"] = tracker.percent(), tracker.sigma_pct()
        elif fresh and store.gauge.soc_pct is not None:
            percent, mv = self._curve.percent, sample.lowest_mv
            gap = percent(mv) - store.gauge.soc_pct
            store.gauge.soc_pct += gap * ms / (ms + 60_000)
            sigma = (percent(mv + _UNSEEN_MV) - percent(mv - _UNSEEN_MV)) / 2
            values["s-charge-sigma"] = min(max(sigma, 10.0) + abs(gap), 50.0)
        self._ma_ms = self._ms = 0

    def refine(self) -> "Iterator[None]":
        """The work that takes longer. It yields between slices."""
        store, tracker, cells = self._store, self._tracker, self._resistances
        values = store.values
        if not (tracker and store.sample.has_current):
            return
        if self._fresh:
            recent = self._unread_ms <= 2500 + 2 * self._lag_ms
            self._fresh, self._unread_ms = False, 0
            yield from cells.learn(store.sample, recent, self._least_ma)
            if cells.weak and cells.weak != values["s-weak-cell"]:
                text = f"WARNING: cell {cells.weak} is weak: {cells.highest_uohm / 1000:.1f} mOhm"
                store.record(store.stamped(text), YELLOW)
            store.gauge.cells_uohm, values["s-weak-cell"] = cells.uohm, cells.weak
        refined = False
        for _ in tracker.refine():
            refined = True
            yield
        if refined and values["a-full"] == self._full_ah:
            memory = tracker.memory()
            if tracker.travel >= _LEARNED_TRAVEL and memory[1] < _LEARNED_SD:
                full_ah = max(min(memory[0], values["a-factory"]), 0.001)
                if abs(full_ah - self._full_ah) > self._full_ah / 100:  # each change is a write to flash
                    values["a-full"] = self._full_ah = full_ah
                store.gauge.capacity_known = True
            store.gauge.memory = [self._full_ah, values["s-charge-sigma"]] + memory
            store.gauge.soc_pct = tracker.percent()

    def publish(self) -> None:
        store = self._store
        sample, values, cells_uohm = store.sample, store.values, store.gauge.cells_uohm
        for cell in range(len(_CELL_NAMES)):
            values[_CELL_NAMES[cell]] = sample.cells_mv[cell] / 1000 if cell < len(sample.cells_mv) else 0.0
            values[_RESISTANCE_NAMES[cell]] = cells_uohm[cell] / 1000 if cell < len(cells_uohm) else 0.0
        values["r-batt"] = self._resistances.total_uohm / 1000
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
        values["s-out"] = int(store.output.on and not store.switch.closing and sample.output_mv >= LIVE_MV)
        self._publish_charge()
        out_ma = into_ma = 0
        if store.gauge.soc_pct is not None and self._tracker and store.has_data():
            uohm = max(int(1e6 * self._tracker.ohm()), self._resistances.highest_uohm)
            out_ma, into_ma = available_ma(sample, store.limits, int(10 * store.gauge.soc_pct), uohm)
        values["i-out-avail"], values["i-charge-avail"] = out_ma / 1000, into_ma / 1000
        draining = store.mean.value <= -store.limits.idle_ma
        values["t-empty"] = values["a-rem"] / -min(amps, values["i-batt-avg"]) if draining else 0.0
        charging = store.mean.value >= store.limits.idle_ma
        amps = max(amps, values["i-batt-avg"])  # the longer mean lags at the start of a charge
        values["t-full"] = (values["a-full"] - values["a-rem"]) / amps if charging else 0.0
        health = min(100, int(100 * values["a-full"] / values["a-factory"] + 0.001))
        values["s-health"] = health if store.knows_capacity() else _HEALTH_UNKNOWN
        values["s-flags"] = self._flags()
        store.gauge.reports = (store.gauge.reports + 1) & 0xFFFF

    def _publish_charge(self) -> None:
        store = self._store
        if store.gauge.soc_pct is not None:
            if not store.mailbox.holds(mailbox.TAKE_CHARGE):
                store.values["a-rem"] = store.gauge.soc_pct * store["a-full"] / 100
            store.values["s-charge"] = int(
                store.gauge.soc_pct + 0.05
            )  # so that noise lets a full pack read 100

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
