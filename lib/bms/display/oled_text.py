"""What the display shows: four rows of 16 characters."""

from bms.base import faults
from bms.protocols import reported_charge
from bms.shared.store import Store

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


class Screen:
    """Makes a row's text anew only when what it shows has changed: on a board, each new text is slow."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._seen: list[object] = [self] * 9  # what the rows were made from; at first, equal to no value
        self._charge = self._health = self._output = ""

    def _differs(self, at: int, value: object) -> bool:
        if self._seen[at] == value:
            return False
        self._seen[at] = value
        return True

    def _update_charge(self) -> None:
        store, values = self._store, self._store.values
        volts = None if store.is_blind() else values["v-out"] if values["s-out"] else values["v-batt"]
        pct = "--" if volts is None and reported_charge.is_uncounted(store) else store.shown_pct()
        if self._differs(0, pct) | self._differs(1, volts) | self._differs(2, store.notice):
            self._charge = _charge_row(store, pct, volts)

    def _update_health(self) -> None:
        store, values = self._store, self._store.values
        amps = None if store.lacks_current() else values["i-batt-avg"]
        if (
            self._differs(3, values["s-health"])
            | self._differs(4, amps)
            | self._differs(5, values["batt-id"])
        ):
            self._health = _health_row(store, amps)

    def _update_output(self) -> None:
        store = self._store
        celsius = None if store.is_blind() or store.sample.pack_dc is None else store.values["c-batt"]
        status = store.output.in_flight << 1 | store.output.on
        if self._differs(6, celsius) | self._differs(7, status) | self._differs(8, store.faults.latched):
            self._output = _output_row(store, celsius)

    def rows(self) -> "list[str]":
        store = self._store
        self._update_charge()
        self._update_health()
        self._update_output()
        return [
            self._charge,
            f"SHUTDOWN IN {store.shutdown.left_s} s" if store.shutdown.left_s else self._health,
            store.notice[:16] if store.notice and not store.uptime.s & 2 else self._output,
            store.charging.state or (_cause(store) if store.faults.latched else store.machine.state),
        ]


def rows(store: Store) -> "list[str]":
    return Screen(store).rows()


def _charge_row(store: Store, pct: "int | str", volts: "float | None") -> str:
    # A notice takes turns with the third row, so its first letters stay on the first.
    form = "C{:>3}%{:>6}V " + store.notice[:3] if store.notice else "C{:>3}% {:>6}V ID"
    return form.format(pct, _number(volts))


def _health_row(store: Store, amps: "float | None") -> str:
    health = store["s-health"] if store["s-health"] <= 100 else "???"
    return "H{:>3}% {:>6}A{:>3}".format(health, _number(amps), store["batt-id"])


def _output_row(store: Store, celsius: "float | None") -> str:
    temperature = "--.-" if celsius is None else "{:.1f}".format(celsius)
    output = "FLY" if store.output.in_flight else "ON" if store.output.on else "OFF"
    return "{:<4}{:>5}C {}".format(output, temperature, "FAULT" if store.faults.latched else "")


def _number(value: "float | None") -> str:
    """With as many decimals as fit into six characters."""
    if value is None:
        return "--.--"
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
