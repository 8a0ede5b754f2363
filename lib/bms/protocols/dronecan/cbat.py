"""CUAV's CBAT, which is off by default. Later PX4 takes four of its flags for battery faults.

Its definition gives no units. They are those that PX4 reads: mAh, kelvin, and a negative discharge.
"""

from struct import pack

from micropython import const

from bms.protocols import condition, reported_charge
from bms.protocols.battery_info import status_flags
from bms.protocols.dronecan.node import CBAT, Node
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

_MOST_CELLS = const(14)  # the message has room for 15, and PX4 has not
_NAMED_FAULTS = const(8 | 16 | 32)  # hot, cold and overload
_BAD_BATTERY = const(64)
_NEED_SERVICE = const(128)
_MOST_WORD = const(0xFFFF)


class _Stream:
    """DroneCAN's packing: each byte fills from its highest bit, and nothing is aligned."""

    def __init__(self) -> None:
        self.data = bytearray()
        self._free = 0  # bits of the last byte

    def bits(self, value: int, width: int) -> None:
        """Up to 8 of them."""
        self._free -= width
        if self._free < 0:
            if self.data:
                self.data[-1] |= value >> -self._free
            self.data.append(0)
            self._free += 8
        self.data[-1] |= value << self._free & 255

    def whole(self, data: bytes) -> None:
        for byte in data:
            self.bits(byte, 8)


def _flags(store: Store) -> int:
    """BAD_BATTERY stops PX4 from arming. So it stands for each fault that has no flag, and not for wear."""
    flags = status_flags(store) & ~_BAD_BATTERY | _NEED_SERVICE * condition.worn_out(store)
    return flags | _BAD_BATTERY if store.faults.latched and not flags & _NAMED_FAULTS else flags


def _minutes(hours: float) -> int:
    return min(int(60 * hours), _MOST_WORD)


def publish(node: Node) -> "Iterator[int]":
    store, stream = node.store, _Stream()
    cells_mv = condition.cells_mv(store)[:_MOST_CELLS]
    stream.whole(pack("<2f", condition.pack_k(store), condition.output_v(store)))
    stream.bits(len(cells_mv), 4)
    for mv in cells_mv:
        stream.whole(pack("<f", mv / 1000))
    stream.bits(len(cells_mv), 8)
    yield 0
    amps, volts = condition.mean_ma(store) / 1000, condition.nominal_v(store)
    left_ah, full_ah = reported_charge.charge_ah(store), reported_charge.full_ah(store)
    stream.whole(pack("<f", amps))
    stream.whole(bytes(8) if store.is_blind() else pack("<2f", store["i-batt-10s-avg"], store["p-avg"]))
    stream.whole(pack("<4f", left_ah * volts, 1000 * left_ah, 1000 * full_ah, 1000 * store["a-factory"]))
    stream.whole(pack("<2H", _minutes(reported_charge.hours_left(store)), _minutes(store["t-full"])))
    yield 0
    stream.bits(min(store["s-health"], 100), 7)
    stream.bits(reported_charge.whole_pct(store), 7)
    stream.bits(min(int(2 * store["s-charge-sigma"]) + 1, 100), 7)
    stream.whole(pack("<4H", store["model-id"] & _MOST_WORD, store["smbus-date"], condition.cycles(store), 0))
    stream.whole(pack("<2f", full_ah - left_ah, volts))
    stream.bits(condition.going_off(store), 1)
    flags = _flags(store)
    stream.whole(bytes((0, 0, flags & 255)))  # after the count of interface errors
    stream.bits(flags >> 8, 3)
    yield 0
    yield from node.message(CBAT, stream.data)
