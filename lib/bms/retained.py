"""What outlives a watchdog reset, in the four words of backup memory that every port has.

Flash cannot serve, since nothing is written to it in flight. Each word carries its own check bits,
so a reset between two writes spoils nothing, and each fits a small integer.
"""

from micropython import const

from bms import faults
from bms.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ON = const(1)
_FLYING = const(2)
_EMERGENCY_FITTED = const(4)
_PEAK_SHIFT = const(3)  # i-peak-max in tenths of an ampere, rounded up
_SOC_PER_PCT = const(10_000)
_NO_SOC = const(0x3F_FFFF)
_RESUMED = ("", "RELAXATION", "CHARGE_COMPLETE", "SELF_DISCHARGE", "DEEP_SLEEP")
_REDERIVED = faults.CONFIGURATION | faults.CELL_COUNT  # a restart may bring other settings


def _word(index: int, payload: int) -> int:
    return payload << 8 | (payload % 251 + 0x5A + 37 * index) & 0xFF


def keep(memory: "Any", store: Store) -> None:
    flags = _ON * store.output_on | _FLYING * store.in_flight
    flags |= _EMERGENCY_FITTED * store["emergency-button-enable"]
    memory[0] = _word(0, flags | (store.limits.peak_ma + 89) // 100 << _PEAK_SHIFT)
    memory[1] = _word(1, store.faults.latched)
    doing = store.resume or store.charge or store.state
    resume = _RESUMED.index(doing) if doing in _RESUMED else 0
    memory[3] = _word(3, resume << 8 | store["i-flight-mode"])


def keep_charge(memory: "Any", soc_pct: "float | None") -> None:
    memory[2] = _word(2, _NO_SOC if soc_pct is None else int(soc_pct * _SOC_PER_PCT))


def forget(memory: "Any") -> None:
    for index in range(4):
        memory[index] = 0


def restore(memory: "Any", store: Store) -> bool:
    """False if the memory holds nothing, as after a loss of power."""
    if any(memory[index] != _word(index, memory[index] >> 8) for index in range(4)):
        return False
    flags, latched, soc, extra = (memory[index] >> 8 for index in range(4))
    store.output_on = bool(flags & _ON)
    store.in_flight = bool(flags & _FLYING)
    store.resume = _RESUMED[(extra >> 8) % len(_RESUMED)]
    store.faults.latched |= latched & ~_REDERIVED
    store.soc_pct = None if soc == _NO_SOC else soc / _SOC_PER_PCT
    if store.in_flight:
        # Settings that were never saved are gone. Those that could cut the power come back from here.
        store.apply(
            {
                "flight-mode-enable": 1,
                "i-flight-mode": extra & 0xFF,
                "i-peak-max": (flags >> _PEAK_SHIFT) / 10,
                "emergency-button-enable": int(bool(flags & _EMERGENCY_FITTED)),
            }
        )
    return True
