"""BatteryInfo: DroneCAN's, and the legacy one of Cyphal, which packs the same fields another way."""

from struct import pack

from bms import charging, faults, states
from bms.protocols.condition import COLD, HOT, nominal_v, worn_out
from bms.protocols.floats import NAN, half
from bms.store import Store


def fields(store: Store, sign: int) -> tuple:
    """The arguments of either layout. With sign 1, current and power are positive when charging."""
    sample, latched, volts = store.sample, store.faults.latched, nominal_v(store)
    flags = (
        (abs(store.mean.value) >= store.limits.idle_ma)
        | (store.machine.state == states.CHARGE) << 1
        | (store.charging.state == charging.CHARGE_COMPLETE) << 2
        | bool(latched & HOT) << 3
        | bool(latched & COLD) << 4
        | bool(latched & faults.OVERLOAD) << 5
        | worn_out(store) << 6
        | bool(latched & (faults.SENSOR | faults.SWITCH)) << 7
        | bool(latched & faults.BMS_ERROR) << 8
    )
    figures = (
        NAN if sample.pack_dc is None or not store.has_data() else sample.pack_dc / 10 + 273.15,
        sample.output_mv / 1000,
        sign * store.mean.value / 1000,
        sign * store["p-avg"],
        store["a-rem"] * volts,
        store["a-full"] * volts,
        store["t-full"],
    )
    name = store["model-name"]
    while len(name.encode()) > 31:  # by whole characters
        name = name[:-1]
    percents = store["s-health"], store["s-charge"], min(int(store["s-charge-sigma"] + 0.99), 100)
    return figures, flags, percents, store["batt-id"], store["model-id"] & 0xFFFF_FFFF, name.encode()


def _halves(figures: tuple) -> bytes:
    return pack("<7H", *[half(figure) for figure in figures])


def dronecan(figures: tuple, flags: int, percents: tuple, battery_id: int, model: int, name: bytes) -> bytes:
    health, charge, deviation = percents
    high, low = (
        (flags & 255) << 8 | flags >> 8 << 5 | health >> 2,
        (health & 3) << 14 | charge << 7 | deviation,
    )
    return _halves(figures) + pack(">HH", high, low) + pack("<BI", battery_id, model) + name


def cyphal(figures: tuple, flags: int, percents: tuple, battery_id: int, model: int, name: bytes) -> bytes:
    health, charge, deviation = percents
    low, high = flags | (health & 31) << 11, health >> 5 | charge << 2 | deviation << 9
    return _halves(figures) + pack("<HHBIB", low, high, battery_id, model, len(name)) + name
