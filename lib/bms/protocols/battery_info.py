"""BatteryInfo: DroneCAN's, and the legacy one of Cyphal, which packs the same fields another way."""

from struct import pack

from bms.base import faults
from bms.control import charging, states
from bms.protocols import condition, reported_charge
from bms.protocols.floats import half
from bms.shared.store import Store


def status_flags(store: Store) -> int:
    latched = store.faults.latched
    return (
        (store.output.in_flight or abs(condition.mean_ma(store)) >= store.limits.idle_ma)
        | (store.machine.state == states.CHARGE) << 1
        | (store.charging.state == charging.CHARGE_COMPLETE) << 2
        | bool(latched & condition.HOT) << 3
        | bool(latched & condition.COLD) << 4
        | bool(latched & faults.OVERLOAD) << 5
        | condition.worn_out(store) << 6
        | bool(latched & (faults.SENSOR | faults.SWITCH)) << 7
        | bool(latched & faults.BMS_ERROR) << 8
    )


def fields(store: Store, sign: int) -> tuple:
    """The arguments of either layout. With sign 1, current and power are positive when charging."""
    flags, volts = status_flags(store), condition.nominal_v(store)
    left_ah = reported_charge.failsafe_ah(store)
    # ArduPilot takes the difference of the two energies from its BATT_CAPACITY, and acts on what remains.
    # That is the charge left only if the full energy is the same for every pack.
    full_ah = max(reported_charge.rated_ah(store), left_ah)
    figures = (
        condition.pack_k(store),
        condition.output_v(store),
        sign * condition.mean_ma(store) / 1000,
        0.0 if store.is_blind() else sign * store["p-avg"],
        left_ah * volts,
        full_ah * volts,
        store["t-full"],
    )
    name = store["model-name"]
    while len(name.encode()) > 31:  # by whole characters
        name = name[:-1]
    percents = (
        store["s-health"],
        reported_charge.whole_pct(store),
        min(int(store["s-charge-sigma"] + 0.99), 100),
    )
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
