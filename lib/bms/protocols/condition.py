"""Figures that more than one protocol reports."""

from bms.base import faults, state_names
from bms.protocols.floats import NAN
from bms.shared.store import Store

HOT = faults.CELL_OVERTEMPERATURE | faults.BOARD_OVERTEMPERATURE
COLD = faults.TEMPERATURE & ~HOT


def worn_out(store: Store) -> bool:
    return bool(store["s-health"] <= store["batt-eol"])


def health(store: Store) -> int:
    """Of the node: 0 well, 2 a fault that is flown through, 3 a fault that has ended the supply.

    Wear does not count, because ArduPilot will not arm while a node's health is other than 0.
    """
    if store.faults.latched:
        return 2 if store.output.in_flight else 3
    return 0


def starting(store: Store) -> bool:
    return store.machine.state in (state_names.SELF_TEST, state_names.INIT)


def going_off(store: Store) -> bool:
    """Not for a fault in flight: the output stays on, and this tells the vehicle to shut down."""
    return store.machine.state in (state_names.SELF_DISCHARGE, state_names.DEEP_SLEEP)


def fault_number(store: Store) -> int:
    """The place of the first latched fault in faults.NAMES, from 1; 0 if there is none."""
    latched, number = store.faults.latched, 0
    while latched and not latched & (1 << number) - 1:
        number += 1
    return number


def voltage_faults(store: Store) -> "tuple[bool, bool]":
    """Over and under. `pack-voltage` stands for either."""
    latched, limits = store.faults.latched, store.limits
    if latched & faults.PACK_VOLTAGE:
        high = 2 * store.sample.sum_mv > limits.pack_low_mv + limits.pack_high_mv
        latched |= faults.CELL_OVERVOLTAGE if high else faults.CELL_UNDERVOLTAGE
    return bool(latched & faults.CELL_OVERVOLTAGE), bool(latched & faults.CELL_UNDERVOLTAGE)


def nominal_v(store: Store) -> float:
    """Of the pack. Never 0: autopilots divide by it, and by the full energy that follows from it."""
    return float(
        store["n-cells"] * (store["v-cell-nominal"] or (store["v-cell-uv"] + store["v-cell-ov"]) / 2)
    )


def output_v(store: Store) -> float:
    """0 while it is not measured. Autopilots compute with a NaN unchecked, and take 0 V for no reading."""
    return 0.0 if store.is_blind() else store.sample.output_mv / 1000


def mean_ma(store: Store) -> int:
    """Into the cells, over one second. 0 while it is not measured."""
    return 0 if store.lacks_current() else store.mean.value


def pack_k(store: Store) -> float:
    dc = store.sample.pack_dc
    return NAN if dc is None or not store.has_data() else dc / 10 + 273.15


def cycles(store: Store) -> int:
    return int(store["n-cycles"])


def cells_mv(store: Store) -> "list[int]":
    return [] if not store.has_data() else store.sample.cells_mv
