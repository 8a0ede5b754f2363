"""`bms cells`: the voltage and the learned resistance of every cell."""

from micropython import const

from bms.errors import Refused

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.shell import Shell


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    if arguments:
        raise Refused("usage: bms cells")
    store = shell.store
    cells_mv, uohm, weak = store.sample.cells_mv[:], store.gauge.cells_uohm, store["s-weak-cell"]
    if not cells_mv:
        raise Refused("no cell has been measured yet")
    for cell in range(len(cells_mv)):
        resistance = f"{uohm[cell] / 1000:.2f} mOhm" if cell < len(uohm) else "resistance not yet known"
        yield f"cell {cell + 1}: {cells_mv[cell] / 1000:.3f} V, {resistance}" + ", weak" * (cell + 1 == weak)
