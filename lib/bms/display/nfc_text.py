"""What a phone reads: the nine lines of NXP's firmware, and why the pack has tripped."""

from bms.base import faults
from bms.control import states
from bms.protocols import reported_charge
from bms.shared.store import Store

_LINES = (
    "v-out: %sv\nc-batt: %sC\ns-charge: %s%%\ns-health: %s%%\ni-out: %sA\n"
    "n-charges: %05d\nbatt-id: %03d\nmodel-id: %s\nstate: %s"
)


def _fixed(value: int, per_unit: int, form: str) -> str:
    """The sign takes the place of a leading zero, so that a value near 0 keeps its width."""
    size = abs(value)
    text = form % (size // per_unit, size % per_unit)
    if value >= 0:
        return text
    return "-" + (text[1:] if text[0] == "0" else text)


def text(store: Store) -> str:
    values, sample, latched = store.values, store.sample, store.faults.latched
    if store.gauge.soc_pct is None and not latched:
        return "Waking up BMS, please tap again!"
    blind, health, model = store.is_blind(), values["s-health"], str(values["model-id"])
    status = _LINES % (
        "xx.xxx" if blind else _fixed(max(0, sample.output_mv), 1000, "%02d.%03d"),
        "xxx.x" if blind or sample.pack_dc is None else _fixed(sample.pack_dc, 10, "%03d.%d"),
        "xxx" if reported_charge.is_uncounted(store) else "%03d" % values["s-charge"],
        "%03d" % health if health <= 100 else "???",
        "xxx.xxx" if store.lacks_current() else _fixed(store.mean.value, 1000, "%03d.%03d"),
        values["n-charges"],
        values["batt-id"],
        "0" * (20 - len(model)) + model,
        store.charging.state or store.machine.state,
    )
    if store.notice:
        status += "\n" + store.notice
    if latched:
        others = faults.names(latched)[1:]
        return status + "\n" + store.faults.lines()[0] + ("\nalso: " + " ".join(others) if others else "")
    return (
        status + "\nWaking up: tap again for fresh values" if store.machine.state == states.SLEEP else status
    )
