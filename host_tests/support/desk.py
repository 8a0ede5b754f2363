"""The logic on a desk: a store whose readings the test writes, and time that it hands out. No simulator."""

from bms.base import faults
from bms.config import ratings
from bms.control import states
from bms.shared import store as stores

RED, YELLOW = "\x1b[31m", "\x1b[33m"

_DEFAULTS = ratings.BMS772.defaults(0)


class _Ratings(ratings.Ratings):
    """Those of the BMS772. Reading the table once spares the mutation run a quarter of its time."""

    def defaults(self, flags):
        return super().defaults(flags) if flags else _DEFAULTS.copy()


def make_store(**settings):
    """Three cells at 3.9 V and 25 C, scanned, at rest. Underscores in a setting's name stand for hyphens."""
    store = stores.Store(ratings=_Ratings("bms772", {}))
    configure(store, **settings)
    store.sample.cells_found, store.sample.pack_dc, store.sample.board_dc = 3, 250, [250, 250, 250]
    read(store, cells=[3900] * 3)
    return store


def configure(store, **settings):
    changes = {name.replace("_", "-"): value for name, value in settings.items()}
    assert changes.keys() <= store.values.keys()
    store.apply(changes)
    store.scanned_with = store.limits


def read(store, cells=None, ma=None, **readings):
    """`ma` is a steady current: the sample and both means."""
    sample = store.sample
    if cells:
        sample.set_cells(cells)
        sample.stack_mv = sample.sum_mv
    if ma is not None:
        sample.current_ma = sample.mean_ma = store.mean.value = ma
    for name, value in readings.items():
        assert hasattr(sample, name)
        setattr(sample, name, value)


def takes(ms, step, happened):
    """It happens exactly `ms` after the step that first sees its cause."""
    step(0)
    assert not happened()
    step(ms - 1)
    assert not happened()
    step(1)
    assert happened()


class Desk:
    """The main state machine, stepped as the main loop does it, with a scan before each step."""

    def __init__(self, state="NORMAL", bleed_ohm=82, **settings):
        self.store = store = make_store(**settings)
        store.shunt_test_wanted, store.self_test = False, {"CURRENT_SENSE": True}
        store.output_on = state in ("NORMAL", "CHARGE", "SLEEP", "OCV")
        self.charger_mv = 0
        self.scanning = True
        self.machine = states.Machine(store, bleed_ohm)
        self.machine.enter(state)

    @property
    def state(self):
        return self.store.charge or self.store.state

    @property
    def on(self):
        return self.store.output_on

    def read(self, **readings):
        read(self.store, **readings)
        return self

    def step(self, ms=0, event=""):
        store = self.store
        store.sample.output_mv = store.sample.stack_mv if self.on else self.charger_mv
        store.scans += self.scanning
        on = self.machine.step(ms, event)
        assert on in (True, False)
        store.output_on = on
        return self.state

    def wait(self, ms):
        self.step()
        return self.step(ms)

    def reaches(self, state, after_ms):
        before = self.state
        takes(after_ms, self.step, lambda: self.state != before)
        assert self.state == state

    def trip(self, fault, present=False):
        self.store.trip(fault, "planted")
        self.store.protection.present |= fault if present else 0
        assert self.step() == "FAULT"
        return self

    def said(self, text, colour=""):
        return (text, colour) in self.store.messages

    def recorded(self, text):
        return text + ", at 0.0 s" in self.store.unsaved_entries


def flying(**settings):
    desk = Desk(flight_mode_enable=1, **settings).read(ma=-20_000)
    desk.wait(1000)
    assert desk.store.in_flight
    return desk


def empty(cells=(2900, 3300, 3300), **settings):
    """Off with undervoltage."""
    return Desk(**settings).read(cells=list(cells)).trip(faults.CELL_UNDERVOLTAGE, present=True)


def recovering(cells=(2900, 3300, 3300), **settings):
    desk = empty(cells, **settings)
    desk.charger_mv = 12_600
    assert desk.wait(1000) == "RECOVERY"
    return desk.read(ma=1000)
