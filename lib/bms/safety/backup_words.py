"""What outlives a watchdog reset, in the four words of backup memory that every port has.

Flash cannot serve, since nothing is written to it in flight. Each word carries its own check bits,
so a reset between two writes spoils nothing, and each fits a small integer.
"""

from micropython import const

from bms.base import faults, state_names
from bms.config.vehicles import MODE_WITH_REQUESTS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Backup
    from bms.shared.store import Store

# How a run ended. The Pico reports machine.reset() as a watchdog reset, so no port is asked.
UNPLANNED = const(0)
REBOOT = const(1)
MAINTENANCE = const(2)
DEEP_SLEEP = const(3)

# Word 0. Word 1 is the latched faults, and word 2 the charge.
_ON = const(1)
_FLYING = const(2)
_EMERGENCY_FITTED = const(4)
_PEAK_SHIFT = const(3)  # i-peak-max in tenths of an ampere, rounded up
_PEAK_MASK = const(0xFFFF)
_GLIDES = const(1 << 19)  # the vehicle is a fixed-wing
_REQUESTS = const(
    1 << 20
)  # the output waits for a request: if that setting were lost, it would come on unasked
_CHARGE_LINE = const(1 << 21)
_SOC_PER_PCT = const(10_000)
_NO_SOC = const(0x3F_FFFF)
# Word 3, above i-flight-mode.
_RESUME_SHIFT = const(8)
_ENDING_SHIFT = const(11)
_RESTARTS_SHIFT = const(13)
_NO_CHARGE = const(1 << 16)  # of a switch that has a MOSFET for each direction

_RESUMED = (
    "",
    state_names.RELAXATION,
    state_names.CHARGE_COMPLETE,
    state_names.SELF_DISCHARGE,
    state_names.DEEP_SLEEP,
)
_REDERIVED = faults.CONFIGURATION | faults.CELL_COUNT  # found anew, as a restart may change settings


def _word(index: int, payload: int) -> int:
    return payload << 8 | (payload % 251 + 0x5A + 37 * index) & 0xFF


def _is_sound(memory: "Backup") -> bool:
    for index in range(4):  # the guard's interrupt comes here, and a generator would allocate
        word = memory[index]
        if word != _word(index, word >> 8):
            return False
    return True


def _read(memory: "Backup") -> "list[int] | None":
    return [memory[index] >> 8 for index in range(4)] if _is_sound(memory) else None


def _change(memory: "Backup", index: int, clear: int, add: int) -> int:
    """Returns the payload as it was. A memory that holds nothing is started first. Allocates nothing."""
    if not _is_sound(memory):
        for at in range(4):
            memory[at] = _word(at, _NO_SOC if at == 2 else 0)
    before = memory[index] >> 8
    memory[index] = _word(index, before & ~clear | add)
    return before


def keep(memory: "Backup", store: "Store") -> None:
    flags = _ON * store.output.on | _FLYING * store.output.in_flight
    values = store.values
    flags |= _EMERGENCY_FITTED * values["emergency-button-enable"]
    flags |= _GLIDES * bool(store.limits.glide_s)
    if store.obeys_requests():
        flags |= _REQUESTS | _CHARGE_LINE * (store.lines.line == "charge")
    memory[0] = _word(0, flags | (store.limits.peak_ma + 89) // 100 << _PEAK_SHIFT)
    memory[1] = _word(1, store.faults.latched)
    doing = store.machine.resume or store.charging.state or store.machine.state
    resume = _RESUMED.index(doing) if doing in _RESUMED else 0
    extra = _NO_CHARGE * store.output.discharge_only | store.loop.restarts << _RESTARTS_SHIFT
    memory[3] = _word(3, extra | resume << _RESUME_SHIFT | values["i-flight-mode"])


def keep_charge(memory: "Backup", soc_pct: "float | None") -> None:
    memory[2] = _word(2, _NO_SOC if soc_pct is None else int(soc_pct * _SOC_PER_PCT))


def keep_ending(memory: "Backup", ending: int) -> None:
    """The next start is a cold one."""
    _change(memory, 3, -1 << _RESUME_SHIFT, ending << _ENDING_SHIFT)


def keep_off(memory: "Backup") -> None:
    if memory[0] >> 8 & _ON and _is_sound(memory):
        _change(memory, 0, _ON | _FLYING, 0)


def keep_peak(memory: "Backup") -> None:
    """The guard's cut, in case a reset comes before the application has seen it."""
    keep_off(memory)
    _change(memory, 1, 0, faults.PEAK_OVERCURRENT)


def peak_ma(memory: "Backup") -> int:
    """i-peak-max, with 10 mA of slack for noise."""
    return (memory[0] >> 8 + _PEAK_SHIFT & _PEAK_MASK) * 100 + 10


def keep_crash(memory: "Backup") -> bool:
    """Latches `firmware`. Returns whether it was latched already."""
    return bool(_change(memory, 1, 0, faults.FIRMWARE) & faults.FIRMWARE)


def ending(memory: "Backup") -> int:
    words = _read(memory)
    return words[3] >> _ENDING_SHIFT & 3 if words else REBOOT


def count_start(memory: "Backup") -> int:
    """Returns how many unplanned restarts in a row have led to this start."""
    restarts = min((memory[3] >> 8 + _RESTARTS_SHIFT & 7) + 1, 7) if ending(memory) == UNPLANNED else 0
    _change(memory, 3, 0x1F << _ENDING_SHIFT, restarts << _RESTARTS_SHIFT)
    return restarts


def is_on(memory: "Backup") -> bool:
    words = _read(memory)
    return bool(words and words[0] & _ON)


def blocks_charge(memory: "Backup") -> bool:
    return bool(memory[3] >> 8 & _NO_CHARGE)


def flight(memory: "Backup") -> "dict | None":
    """In flight, the settings whose loss could cut the power."""
    words = _read(memory)
    if not (words and words[0] & _FLYING):
        return None
    settings: dict = {
        "flight-mode-enable": 1,
        "i-flight-mode": words[3] & 0xFF,
        "i-peak-max": (words[0] >> _PEAK_SHIFT & _PEAK_MASK) / 10,
        "emergency-button-enable": int(bool(words[0] & _EMERGENCY_FITTED)),
    }
    if words[0] & _GLIDES:
        settings["vehicle"] = "fixed-wing"
    return settings


def forget(memory: "Backup") -> None:
    for index in range(4):
        memory[index] = 0


def restore(memory: "Backup", store: "Store") -> bool:
    """False if the memory holds nothing, as after a loss of power."""
    words = _read(memory)
    if words is None:
        return False
    flags, latched, soc, extra = words
    store.output.restore(memory)
    store.machine.restore(_RESUMED[(extra >> _RESUME_SHIFT & 7) % len(_RESUMED)])
    store.loop.restore(extra >> _RESTARTS_SHIFT & 7)
    store.faults.add(latched & ~_REDERIVED)
    store.gauge.restore_charge(None if soc == _NO_SOC else soc / _SOC_PER_PCT)
    settings = flight(memory) or {}  # a setting that was never saved is lost at a reset
    if flags & _REQUESTS and store.loop.restarts:
        settings["can-mode"] = MODE_WITH_REQUESTS
        store.lines.restore("charge" if flags & _CHARGE_LINE else "main")
    store.apply(settings)
    return True
