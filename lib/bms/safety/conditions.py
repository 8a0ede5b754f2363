"""Questions about the pack that the state machine and the output both ask."""

from micropython import const

from bms.base import faults
from bms.safety.protection import unfit_to_charge
from bms.shared import data_quality

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.shared.store import Store

_CHARGER_MV = const(200)  # an output this far above the pack is a charger


def charger_waits(store: "Store") -> bool:
    """Whether a charger is attached while charge current is blocked."""
    return not store.output.charges and store.sample.output_mv > store.sample.stack_mv + _CHARGER_MV


def causes_remaining(store: "Store") -> int:
    """The faults that a reset now would only bring back."""
    if store.data <= data_quality.STALE:
        return faults.FRONT_END
    remaining = store.protection.present | (store.faults.latched & faults.CONFIGURATION)
    remaining |= store.switch.causes | store.lines.causes | store.loop.tripped
    if store.loop.emergency:
        remaining |= faults.EMERGENCY_STOP
    if charger_waits(store):
        remaining |= unfit_to_charge(store.sample, store.limits)
    return remaining


def is_safe(store: "Store") -> bool:
    """Whether a fresh measurement is inside every limit, with the guard awake."""
    return store.data == data_quality.FRESH and not causes_remaining(store)


def harmless_to_discharge(store: "Store") -> int:
    """The faults that, with the present readings, concern only the charge."""
    sample, limits, harmless = store.sample, store.limits, faults.OF_CHARGING
    if sample.pack_dc is not None and limits.cold_dc <= sample.pack_dc <= limits.hot_dc:
        harmless |= faults.CELL_OVERTEMPERATURE | faults.CELL_UNDERTEMPERATURE
    return harmless | faults.PACK_VOLTAGE if sample.sum_mv >= limits.pack_low_mv else harmless


def refuse_unfit_charger(store: "Store") -> None:
    unfit = unfit_to_charge(store.sample, store.limits) if charger_waits(store) else 0
    if unfit:
        store.trip(unfit, "a charger is attached outside the charge temperatures")
