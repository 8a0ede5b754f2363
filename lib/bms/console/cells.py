"""`bms cells`: the voltage and the learned resistance of every cell."""

from micropython import const

from bms.base.errors import Refused
from bms.config.parameters import show
from bms.config.settings import lookup

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.console.shell import Shell
    from bms.shared.store import Store


def get(store: "Store", name: str) -> str:
    """`bms get v-cell7` and `r-cell7` and beyond. Only the first six of each are parameters."""
    first, cell = lookup(name[:6] + "1"), int(name[6:])
    if cell > store["n-cells"]:
        raise Refused(f"there is no cell {cell}: n-cells is {store['n-cells']}")
    cells_mv = () if store.is_blind() else store.sample.cells_mv
    thousandths = cells_mv if name[0] == "v" else store.gauge.cells_uohm
    value = thousandths[cell - 1] / 1000 if cell <= len(thousandths) else 0.0
    return f"{name} = {show(first, value)} {first.unit}"


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    if arguments:
        raise Refused("usage: bms cells")
    store = shell.store
    cells_mv, uohm, weak = store.sample.cells_mv[:], store.gauge.cells_uohm, store["s-weak-cell"]
    if not cells_mv:
        raise Refused("no cell has been measured yet")
    if store.is_blind():
        raise Refused('the cells cannot be measured; see "bms faults"')
    for cell in range(len(cells_mv)):
        resistance = f"{uohm[cell] / 1000:.2f} mOhm" if cell < len(uohm) else "resistance not yet known"
        yield f"cell {cell + 1}: {cells_mv[cell] / 1000:.3f} V, {resistance}" + ", weak" * (cell + 1 == weak)
