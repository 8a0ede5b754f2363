"""Makes a gauge for the settings, from the tables and from what has been learned.

This is needed only at the start and after a change of settings. So runner.py unloads it in between, and
nothing that stays in memory may import it, or the modules that only it imports, outside a function.
"""

from micropython import const

from bms.base import faults
from bms.base.cell_types import CELL_TYPES
from bms.gauge import tables
from bms.gauge.cell_model import CellModel
from bms.gauge.recall import recall
from bms.gauge.tracker import Tracker
from bms.shared import mailbox
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Callable, Generator

    from bms.base.curve import Curve
    from bms.gauge.constants import Sloping

    Tables = tuple[Curve, array | None, type[Sloping]]

UNLOADED = const(True)

_KEPT_SIGMA_PCT = const(3)  # of a state of charge that has come without its own


def read_tables(store: Store) -> "Tables":
    """The curve, its spread unless it is the user's own, and the constants."""
    name = CELL_TYPES[store["battery-type"]].name
    curve, spread = tables.chosen(name, store["ocv-curve"])
    return curve, spread, tables.constants(name)


def started(
    store: Store,
    chosen: "Tables",
    room: "array",
    memory: list,
    reading: "Callable[[], tuple[float, float, float]]",
    remembered: "tuple[float, int] | None",
    same_curve: bool,
) -> "Generator[None, None, Tracker]":
    """Yields between slices. memory is as store.gauge.saved gives it.

    reading gives amperes, the lowest cell's volts and Celsius.
    """
    values = store.values
    curve, spread, constants = chosen
    model = CellModel(constants, curve, spread, room)
    yield
    tracker = Tracker(model, values["a-full"], memory[2:])
    tracker.forecast.cutoff_v = values["v-cell-uv"]
    tracker.anchors.full_v = CELL_TYPES[values["battery-type"]].preset[0]
    yield
    recall(memory[6:], tracker)
    yield
    amps, volts, celsius = reading()
    if store.protection.present & faults.SENSOR:  # a loose sense wire leaves the sum of the cells right
        volts = store.sample.sum_mv / len(store.sample.cells_mv) / 1000
    pct = store.gauge.soc_pct
    sigma = values["s-charge-sigma"] or _KEPT_SIGMA_PCT
    if store.mailbox.holds(mailbox.TAKE_CHARGE):
        pct, sigma = min(100, 100 * values["a-rem"] / values["a-full"]), 1
    elif not same_curve:
        pct, sigma = pct if abs(store.sample.mean_ma) >= store.limits.idle_ma else None, 10
    elif pct is None and remembered and tracker.agrees(remembered[0], remembered[1] / 1000, volts):
        pct, sigma = remembered[0], 0
        if not tracker.recalled:  # with no lessons, the saved charge may have been read from another curve
            sigma = max(memory[1], 1.5) if memory else _KEPT_SIGMA_PCT
            sigma = max(sigma, abs(pct - curve.percent(1000 * volts)) / 2)
    yield from tracker.starting(amps, volts, celsius, pct, sigma)
    return tracker
