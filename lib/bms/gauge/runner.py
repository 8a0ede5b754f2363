"""Runs the gauge on the store's measurements, and publishes its figures. bms.gauge itself knows no store."""

import sys

from micropython import const

from bms.base import faults
from bms.base.heap_reserve import with_room
from bms.config.limits import is_rating_plausible
from bms.gauge.available import available_ma
from bms.gauge.cell_model import STATES
from bms.gauge.ekf import triangle
from bms.gauge.resistance import Resistances
from bms.gauge.tracker import TRUSTED_TRAVEL, Tracker
from bms.shared import data_quality, mailbox
from bms.shared.store import YELLOW, Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Iterator

_RESISTANCE_NAMES = ("r-cell1", "r-cell2", "r-cell3", "r-cell4", "r-cell5", "r-cell6")
_HEALTH_UNKNOWN = const(127)
_STEP_MS = const(900)  # the gauge takes one reading a second, however short t-meas is
_UNSEEN_MV = const(60)  # what a load that nobody measures may take off a cell
_LEARNED_SD = 0.1
_LEAST_TOP = 0.75  # a pack that a charge leaves emptier than this is not shown as full


def _gauge_start() -> "tuple[Callable, Callable]":
    from bms.gauge.startup import read_tables, started

    return read_tables, started


class Gauging:
    """Once it is ready, call count, run refine to its end, and then publish."""

    def __init__(self, store: Store, remembered: "tuple[float, int] | None") -> None:
        """remembered is the state of charge and the lowest cell's millivolts, as they were last saved."""
        self._store = store
        self._remembered = remembered
        self._tracker: Tracker | None = None
        self._resistances = Resistances()
        self._made_for = store["battery-type"], store["ocv-curve"]
        # Before any task runs, there is time to read the tables, and a free block for the covariance.
        self._tables = with_room(_gauge_start)[0](store)
        self._room = triangle(STATES)
        self._limits: object = None
        self._full_ah = store["a-full"]  # as we left it, so that a change is the user's
        self._scans = -1
        self._ma_ms = self._ms = self._steady_ma = self._steady_ms = self._unread_ms = 0
        self._drawn_mas = 0  # not yet added to n-cycles
        self._outdated = False  # the gauge has to be started, or started again
        self._fresh = False  # the last step had new voltages
        self._used = False  # a-full stays as it was saved until charge has been drawn
        self._warned = False  # that a-factory is wrong
        # A charge that was kept through a reset is published now. Else an autopilot would read 0 %.
        self._publish_charge()

    def ready(self) -> bool:
        """Takes new settings once a measurement allows. False while it must wait for that."""
        store = self._store
        values, given = store.values, store.mailbox.holds(mailbox.TAKE_CHARGE)
        if store.limits is not self._limits or given:
            unsure = store.data < data_quality.UNGUARDED or store.protection.present & faults.CELL_COUNT
            if not store.has_data() or (unsure and store.gauge.soc_pct is None):
                return bool(self._tracker and store.output.in_flight and not store.has_data())
            self._limits = store.limits
            same = (values["battery-type"], values["ocv-curve"]) == self._made_for
            self._outdated |= given or not (self._tracker and same and values["a-full"] == self._full_ah)
            if self._tracker:
                self._tracker.forecast.cutoff_v = values["v-cell-uv"]
        if store.mailbox.take(mailbox.TAKE_CAPACITY):
            store.gauge.capacity_known = True
        return True

    def _coasting(self) -> bool:
        """Whether the vehicle flies on while nothing measures its current."""
        store = self._store
        return bool(self._tracker and store.output.in_flight and store.data == data_quality.NONE)

    def _reading(self) -> "tuple[float, float, float]":
        store = self._store
        sample = store.sample
        celsius = 25 if sample.pack_dc is None else sample.pack_dc / 10
        return store.limits.into_cells(sample.current_ma) / 1000, sample.lowest_mv / 1000, celsius

    def _start(self) -> "Iterator[None]":
        """Makes a gauge for the settings, with what has been learned. It yields between slices."""
        store = self._store
        values = store.values
        made_for = values["battery-type"], values["ocv-curve"]
        if not (self._tracker or store.sample.has_current):
            store.say("WARNING: no current sensor: s-charge is from the voltage alone", YELLOW)
        read_tables, started = with_room(_gauge_start)
        yield
        same = made_for == self._made_for
        tables = self._tables if same else read_tables(store)
        yield
        # What was learned belongs to one a-full. The user's word on capacity replaces it.
        memory = store.gauge.saved() if store.gauge.memory[:1] == [values["a-full"]] else []
        store.gauge.memory, store.gauge.lessons = memory, list  # the new model takes the old one's room
        yield
        tracker = yield from started(store, tables, self._room, memory, self._reading, self._remembered, same)
        self._tracker, self._tables = tracker, tables
        self._made_for, self._full_ah = made_for, values["a-full"]
        self._least_ma = max(int(250 * self._full_ah), 100)
        self._remember(tracker)
        store.gauge.lessons = tracker.lessons
        store.mailbox.take(mailbox.TAKE_CHARGE)
        self._outdated = False  # last, so that a start that raises is repeated
        # Unloads the code that starts the gauge. The linker renames modules, so this asks for its name.
        # Its names are not cleared, as those of bms.config.settings are, because `bms ocv` may be using them.
        sys.modules.pop(started.__globals__["__name__"], None)

    def count(self, ma_ms: int, elapsed_ms: int) -> None:
        self._ma_ms += ma_ms
        self._ms += elapsed_ms
        store, tracker, ms = self._store, self._tracker, self._ms
        if not tracker or self._outdated or ms < _STEP_MS:
            return
        mean_a = self._ma_ms / ms / 1000
        if not store.sample.has_current:
            self._follow_voltage(ms)
        else:
            if self._coasting():
                mean_a = tracker.coast(ms / 1000)
            else:
                self._step(tracker, ms, mean_a)
            store.gauge.soc_pct, store.values["s-charge-sigma"] = tracker.percent(), tracker.sigma_pct()
            self._count_cycles(int(-mean_a * ms), ms)
        self._ma_ms = self._ms = 0

    def _voltage_is_sound(self, ms: int) -> bool:
        """Whether the cells have been read anew, rightly, and under the current that is now measured."""
        store = self._store
        # Asleep, the charge is counted but the cells are not read.
        fresh, self._scans = store.scan.count != self._scans, store.scan.count
        # A cell chain's voltages come late, so they belong only to a current that has held that long.
        self._lag_ms = store.limits.age_ms if store.ratings.share_ftti else 0
        self._steady_ms = min(self._steady_ms + ms, self._lag_ms)
        if abs(store.sample.current_ma - self._steady_ma) > self._least_ma // 3:
            self._steady_ma, self._steady_ms = store.sample.current_ma, 0
        miswired = store.protection.present & (faults.CELL_COUNT | faults.SENSOR)
        return fresh and not miswired and self._steady_ms >= self._lag_ms

    def _step(self, tracker: Tracker, ms: int, mean_a: float) -> None:
        store = self._store
        sample = store.sample
        self._fresh, self._unread_ms = self._voltage_is_sound(ms), min(self._unread_ms + ms, 1_000_000)
        amps, volts, celsius = self._reading()
        tracker.step(ms / 1000, mean_a, amps, volts if self._fresh else None, celsius)
        bleeding = store.balancing.bleeding
        if bleeding and bleeding >> sample.cells_mv.index(sample.lowest_mv) & 1:
            tracker.doubt(store["i-bal"] * ms / 3.6e9)  # the shunt does not see it

    def _follow_voltage(self, ms: int) -> None:
        """The gauge of a pack that has no current sensor."""
        store = self._store
        if self._voltage_is_sound(ms) and store.gauge.soc_pct is not None:
            percent, mv = self._tables[0].percent, store.sample.lowest_mv
            gap = percent(mv) - store.gauge.soc_pct
            store.gauge.soc_pct += gap * ms / (ms + 60_000)
            sigma = (percent(mv + _UNSEEN_MV) - percent(mv - _UNSEEN_MV)) / 2
            store.values["s-charge-sigma"] = min(max(sigma, 10.0) + abs(gap), 50.0)

    def _count_cycles(self, drawn_mas: int, ms: int) -> None:
        """Adds to n-cycles in hundredths, since a 32-bit float would round away a second's share."""
        store = self._store
        if drawn_mas >= store.limits.idle_ma * ms // 1000:  # less may be the sensor's noise
            self._drawn_mas += drawn_mas
            cycles = self._drawn_mas / self._full_ah / 3_600_000
            if cycles >= 0.01:
                store.values["n-cycles"] = min(store["n-cycles"] + cycles, 65535.0)
                self._drawn_mas, self._used = 0, True

    def refine(self) -> "Iterator[None]":
        """The work that takes longer. It yields between slices."""
        if self._outdated:
            yield from self._start()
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
            yield
            self._remember(tracker)

    def _remember(self, tracker: Tracker) -> None:
        store = self._store
        values, memory = store.values, tracker.memory()
        learned = tracker.travel >= TRUSTED_TRAVEL and memory[1] < _LEARNED_SD
        if learned and self._used and not tracker.is_collapsing():
            full_ah = min(max(memory[0], 0.001), 1000.0)
            if abs(full_ah - self._full_ah) > self._full_ah / 100:  # each change is a write to flash
                values["a-full"] = self._full_ah = full_ah
            store.gauge.capacity_known = True
            if not (self._warned or is_rating_plausible(full_ah, values["a-factory"])):
                self._warned = True
                text = f"WARNING: check a-factory: the pack holds about {full_ah:.3g} Ah"
                store.record(store.stamped(text), YELLOW)
        store.gauge.soc_pct, values["s-charge-sigma"] = tracker.percent(), tracker.sigma_pct()
        store.gauge.memory = [self._full_ah, values["s-charge-sigma"]] + memory

    def publish(self, long_mean_ma: int) -> None:
        """long_mean_ma is the current over ten seconds."""
        store, tracker = self._store, self._tracker
        values, limits, cells_uohm = store.values, store.limits, store.gauge.cells_uohm
        for cell in range(len(_RESISTANCE_NAMES)):
            values[_RESISTANCE_NAMES[cell]] = cells_uohm[cell] / 1000 if cell < len(cells_uohm) else 0.0
        values["r-batt"] = self._resistances.total_uohm / 1000
        self._publish_charge()
        out_ma = into_ma = 0
        if store.gauge.soc_pct is not None and tracker and store.has_data():
            uohm = max(int(1e6 * tracker.ohm()), self._resistances.highest_uohm)
            out_ma, into_ma = available_ma(store.sample, limits, int(10 * store.gauge.soc_pct), uohm)
        values["i-out-avail"], values["i-charge-avail"] = out_ma / 1000, into_ma / 1000
        # A moment of regeneration does not take the time away.
        draining = store.output.in_flight or min(store.mean.value, long_mean_ma) <= -limits.idle_ma
        values["t-empty"] = tracker.empty_s() / 3600 if tracker and draining else 0.0
        charging = store.mean.value >= limits.idle_ma
        ma = max(long_mean_ma, store.mean.value)  # the longer mean lags at the start of a charge
        values["t-full"] = 1000 * (values["a-full"] - values["a-rem"]) / ma if charging else 0.0
        health = min(100, int(100 * values["a-full"] / values["a-factory"] + 0.001))
        values["s-health"] = health if store.knows_capacity() else _HEALTH_UNKNOWN
        store.gauge.reports = (store.gauge.reports + 1) & 0xFFFF

    def _publish_charge(self) -> None:
        store, tracker = self._store, self._tracker
        values, pct = store.values, store.gauge.soc_pct
        if pct is None:
            return
        if not store.mailbox.holds(mailbox.TAKE_CHARGE):
            values["a-rem"] = pct * values["a-full"] / 100
        values["s-charge"] = int(pct + 0.05)  # so that noise lets a full pack read 100
        usable_ah = values["a-rem"]
        if tracker and store.sample.has_current:
            usable_ah = min(usable_ah, tracker.usable_ah())
        elif tracker:
            usable_ah -= self._tables[0].percent(store.limits.under_mv + _UNSEEN_MV) * values["a-full"] / 100
        values["a-usable"] = usable_ah = max(usable_ah, 0.0)
        values["s-usable"] = min(int(100 * usable_ah / values["a-full"] + 0.05), 100)
        top = 1.0
        if tracker:
            if store.mailbox.take(mailbox.CHARGED):
                tracker.top = _LEAST_TOP
            top = tracker.top = max(tracker.top, pct / 100)
        # A pack that cannot give half of its capacity does not read as full, so a failing cell shows at once.
        full_ah = max(usable_ah + (top - pct / 100) * values["a-full"], values["a-full"] / 2)
        values["a-usable-full"] = full_ah
        values["s-relative"] = round(100 * usable_ah / full_ah)
