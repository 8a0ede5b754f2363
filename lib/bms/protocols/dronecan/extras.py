"""BatteryContinuous, BatteryPeriodic and BatteryCells, which are off by default."""

from struct import pack

from micropython import const

from bms.base import faults
from bms.control import charging, states
from bms.protocols import condition, reported_charge
from bms.protocols.dronecan.node import CELLS, CONTINUOUS, PERIODIC, Node
from bms.protocols.floats import NAN, add_volts, half
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.machine_types import Buffer

_PAGE = const(24)  # cells in one BatteryCells


def _unaligned(*arrays: tuple) -> bytes:
    """Each is (bits of the count, count, bytes). They follow each other with no gap."""
    stream = size = 0
    for width, count, data in arrays:
        stream = (stream << width | count) << 8 * len(data) | int.from_bytes(data, "big")
        size += width + 8 * len(data)
    return (stream << -size % 8).to_bytes((size + 7) // 8, "big")


def continuous(
    celsius: tuple, amps: float, volts: float, pct: float, slot: int, used_ah: float, flags: int
) -> bytes:
    cells, board, other = celsius
    return pack(
        "<3HffHBfI", half(cells), half(board), half(other), amps, volts, half(pct), slot, used_ah, flags
    )


def periodic(texts: tuple, design_ah: float, cells: int, volts: tuple, amps: tuple, rest: tuple) -> bytes:
    """texts are the name, serial number and date; rest is the full capacity, cycles and health."""
    name, serial, date = texts
    head = _unaligned((6, len(name), name), (6, len(serial), serial), (4, len(date), date))
    return head + pack("<fB4H", design_ah, cells, *[half(v) for v in volts]) + pack("<4fHB", *(amps + rest))


def cells(halves: "Buffer", first: int) -> bytes:
    return _unaligned((5, len(halves) // 2, bytes(halves) + pack("<H", first)))


def _flags(store: Store) -> int:
    latched, state = store.faults.latched, store.machine.state
    ready = (
        state in (states.NORMAL, states.SLEEP, states.OCV) or store.charging.state == charging.CHARGE_COMPLETE
    )
    over, under = condition.voltage_faults(store)
    return (
        ready
        | (state == states.CHARGE) << 1
        | bool(store.balancing.bleeding) << 2
        | (state == states.SELF_DISCHARGE) << 4
        | bool(latched) << 5
        | condition.worn_out(store) << 6
        | (not store.output.in_flight) << 7
        | bool(latched & faults.BMS_ERROR & ~faults.CELL_COUNT) << 8
        | over << 9
        | under << 10
        | bool(latched & condition.HOT) << 11
        | bool(latched & condition.COLD) << 12
        | bool(latched & faults.OVERLOAD & ~faults.SHORT_CIRCUIT) << 13
        | bool(latched & faults.SHORT_CIRCUIT) << 14
        | bool(latched & faults.CELL_COUNT) << 17
        | 1 << 18  # consumption is counted from full
    )


def _continuous(store: Store) -> bytes:
    sample = store.sample
    readings = ([sample.pack_dc] + sample.board_dc[1:] + [None, None])[:3]  # cells, MOSFETs, cell monitor
    return continuous(
        tuple(NAN if dc is None or not store.has_data() else dc / 10 for dc in readings),
        -condition.mean_ma(store) / 1000,
        condition.output_v(store),
        NAN if store.gauge.soc_pct is None else reported_charge.fine_pct(store),
        store["batt-id"],
        reported_charge.full_ah(store) - reported_charge.charge_ah(store),
        _flags(store),
    )


def _periodic(store: Store) -> bytes:
    serial, health = str(store["model-id"] or store.scan.serial_number), store["s-health"]
    return periodic(
        (store["model-name"].encode() + b"\0", serial.encode() + b"\0", b""),
        store["a-factory"],
        store["n-cells"],
        (condition.nominal_v(store), store["v-cell-uv"], store["v-cell-uv"], store["v-cell-ov"]),
        (store["i-charge-max"], store["i-out-max"], store["i-out-max"]),
        (store["a-full"], condition.cycles(store), health if health <= 100 else 255),
    )


def publish_continuous(node: Node) -> "Iterator[int]":
    return node.message(CONTINUOUS, _continuous(node.store))


def publish(node: Node, second: int) -> "Iterator[int]":
    """second runs from 0 to 4. The pages of a large pack are spread over them, to spare the queue."""
    store = node.store
    if store["dronecan-bat-periodic"] and second == 4:
        payload = _periodic(store)
        yield 0
        yield from node.message(PERIODIC, payload)
    if store["dronecan-bat-cells"]:
        cells_mv = condition.cells_mv(store)
        for first in range(second * _PAGE, len(cells_mv), 5 * _PAGE):
            halves = bytearray()
            yield from add_volts(halves, cells_mv[first : first + _PAGE])
            yield from node.message(CELLS, cells(halves, first))
