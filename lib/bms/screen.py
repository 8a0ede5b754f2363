"""What the display shows: four rows of 16 characters."""

from bms import faults
from bms.store import Store

# In the order of faults.NAMES. Later names fit as they are.
_SHORT = (
    "OVERVOLT",
    "UNDERVOLT",
    "PACK HOT",
    "PACK COLD",
    "BOARD HOT",
    "BOARD COLD",
    "OVERLOAD",
    "CHARGE CURRENT",
    "PEAK CURRENT",
    "SHORT CIRCUIT",
    "EMERGENCY STOP",
    "CELL COUNT",
    "PACK VOLTAGE",
    "SENSOR",
    "FRONT END",
    "SWITCH",
    "SETTINGS LOST",
    "FIRMWARE",
)


def rows(store: Store) -> "list[str]":
    volts = store["v-out"] if store["s-out"] else store["v-batt"]
    health = store["s-health"] if store["s-health"] <= 100 else "???"
    temperature = "--.-" if store.sample.pack_dc is None else "{:.1f}".format(store["c-batt"])
    output = "FLY" if store.in_flight else "ON" if store.output_on else "OFF"
    notice = store.notice
    # A notice takes turns with the third row, so its first letters stay on the first.
    top = "C{:>3}%{:>6}V " + notice[:3] if notice else "C{:>3}% {:>6}V ID"
    latched = store.faults.latched
    third = "{:<4}{:>5}C {}".format(output, temperature, "FAULT" if latched else "")
    return [
        top.format(store["s-charge"], _number(volts)),
        "H{:>3}% {:>6}A{:>3}".format(health, _number(store["i-batt-avg"]), store["batt-id"]),
        notice[:16] if notice and not store.uptime.s & 2 else third,
        _cause(store) if latched and not store.charge else store.charge or store.state,
    ]


def _number(value: float) -> str:
    """With as many decimals as fit into six characters."""
    for form in ("{:.2f}", "{:.1f}", "{:.0f}"):
        text = form.format(value)
        if len(text) <= 6:
            break
    return text


def _cause(store: Store) -> str:
    """Several faults take turns, two seconds each."""
    bits = [bit for bit in range(len(faults.NAMES)) if store.faults.latched >> bit & 1]
    bit = bits[store.uptime.s // 2 % len(bits)]
    words = store.faults.causes.get(1 << bit, "").split()
    name = _SHORT[bit] if bit < len(_SHORT) else faults.NAMES[bit].upper()
    if words[1:2] != ["cell"] or not words[2].isdigit():
        return name
    return name + (" CELL " if len(name) + len(words[2]) <= 10 else " #") + words[2]
