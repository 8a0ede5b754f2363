"""The live readings of `bms show`."""

from bms.base.errors import Refused
from bms.config.parameters import show
from bms.config.settings import lookup
from bms.shared.store import Store

ITEMS = (
    "i-batt",
    "i-avg",
    "v-cell",
    "v-batt",
    "v-out",
    "s-out",
    "c-bms",
    "e-used",
    "a-rem",
    "s-charge",
    "p-avg",
    "state",
)


def state_text(store: Store) -> str:
    """Its place in version 0.1.0."""
    return store.state_text()


class Readings:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.chosen: set[str] = set()
        self.on_top = False

    def choose(self, item: str, on: bool) -> None:
        if item in ("all", "top"):
            self.chosen = set(ITEMS if on else ())
            self.on_top = on and item == "top"
        elif item not in ITEMS:
            raise Refused(f'nothing to show as {item!r}; see "bms help show-meas"')
        elif on:
            self.chosen.add(item)
        else:
            self.chosen.discard(item)

    def names(self) -> "list[str]":
        store = self._store
        groups = {
            "i-avg": ["i-batt-avg"],
            "v-cell": [f"v-cell{cell + 1}" for cell in range(store["n-cells"])],
            "c-bms": ["c-batt", "c-afe", "c-t", "c-r"][0 if store["sensor-enable"] else 1 :],
        }
        return [name for item in ITEMS if item in self.chosen for name in groups.get(item, [item])]

    def line(self, name: str) -> str:
        if name == "state":
            return "state:\t\t" + self._store.state_text()
        store = self._store
        if name.startswith("v-cell"):  # only the first six are parameters
            cell, cells_mv = int(name[6:]), () if store.is_blind() else store.sample.cells_mv
            parameter, value = lookup("v-cell1"), cells_mv[cell - 1] / 1000 if cell <= len(cells_mv) else 0.0
        else:
            parameter, value = lookup(name), store[name]
        unit = "" if parameter.unit == "-" else " " + parameter.unit
        tabs = "\t" if len(name) > 6 else "\t\t"
        return f"{name}:{tabs}{show(parameter, value):>8}{unit}"
