"""Everything that is worked out from the measurements: the gauge's figures, and the measured parameters."""

from micropython import const

from bms.gauge.measured_parameters import Measured
from bms.gauge.runner import Gauging
from bms.shared import mailbox
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator


class Estimates:
    """Call update, run refine to its end, and then publish."""

    def __init__(self, store: Store, remembered: "tuple[float, int] | None") -> None:
        self._store = store
        self._gauging = Gauging(store, remembered)
        self._measured = Measured(store)

    def update(self, elapsed_ms: int) -> None:
        store = self._store
        if self._gauging.ready():
            ma_ms = store.scan.take_flowed_ma_ms()
            self._measured.count(ma_ms, elapsed_ms)
            self._gauging.count(ma_ms, elapsed_ms)
            store.mailbox.take(mailbox.READ_CELLS)

    def refine(self) -> "Iterator[None]":
        """The work that takes longer. It yields between slices."""
        return self._gauging.refine()

    def publish(self) -> None:
        self._gauging.publish(self._measured.mean.value)
        self._measured.publish()
