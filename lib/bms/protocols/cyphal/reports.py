"""What the published messages say about the pack."""

from bms.base import faults
from bms.protocols import condition, reported_charge
from bms.protocols.cyphal import layouts
from bms.protocols.floats import NAN
from bms.shared.store import Store

_TECHNOLOGY = b"\x6e\x65\x65\x66\x00\x6e"  # by battery-type: LiPo, LFP twice, NMC, no code for sodium, LiPo


def heartbeat(store: Store) -> bytes:
    mode = int(condition.starting(store))
    return layouts.heartbeat(store.uptime.s, condition.health(store), mode, condition.fault_number(store))


def sign(store: Store) -> int:
    return -1 if store["uavcan-invert-current"] else 1


def energy_source(store: Store) -> bytes:
    joules_per_ah = 3600 * condition.nominal_v(store)
    return layouts.energy_source(
        NAN if store.lacks_current() else sign(store) * store.mean.value / 1000,
        NAN if store.is_blind() else store.sample.output_mv / 1000,
        reported_charge.charge_ah(store) * joules_per_ah,
        reported_charge.full_ah(store) * joules_per_ah,
    )


def _error(store: Store) -> int:
    """The lowest code among the faults. Wear lasts for ever, so it must not hide them."""
    latched = store.faults.latched
    if latched:
        over, under = condition.voltage_faults(store)
        for present, code in (
            (latched & faults.BMS_ERROR & ~(faults.CONFIGURATION | faults.CELL_COUNT), 20),
            (latched & faults.CONFIGURATION, 30),
            (latched & faults.OVERLOAD, 51),
            (over, 60),
            (under, 61),
            (latched & faults.CELL_COUNT, 62),
            (latched & condition.HOT, 100),
            (latched & condition.COLD, 101),
        ):
            if present:
                return code
    return 10 * condition.worn_out(store)


def status(store: Store, cells: int) -> bytearray:
    sample = store.sample
    if store.output.on and (store.output.in_flight or not store.faults.latched):
        readiness = 3
    else:
        readiness = 0 if condition.going_off(store) else 2
    known = [dc for dc in sample.board_dc + [sample.pack_dc] if dc is not None] if cells else []
    return layouts.status(
        store["uavcan-nxp-layout"],
        readiness,
        condition.health(store) or int(condition.worn_out(store)),
        min(known) / 10 + 273.15 if known else NAN,
        max(known) / 10 + 273.15 if known else NAN,
        3600 * reported_charge.charge_ah(store),
        _error(store),
        cells,
    )


def parameters(store: Store) -> bytes:
    values = store.values
    cells, kind = values["n-cells"], values["battery-type"]
    ratings = (
        values["model-id"] or store.scan.serial_number,
        values["m-mass"] or NAN,
        3600 * values["a-factory"],
        values["v-cell-uv"],
        values["v-cell-ov"],
        values["i-out-nominal"],
        values["i-out-max"],
        values["i-charge-nominal"],
        values["i-charge-max"],
        values["i-charge-full"] / 1000,
        cells * values["v-cell-ov"],
    )
    rest = min(values["s-health"], 100), _TECHNOLOGY[kind], condition.nominal_v(store)
    name = values["model-name"].encode()
    return layouts.parameters(
        values["uavcan-nxp-layout"], ratings, condition.cycles(store), cells, rest, 0, name
    )
