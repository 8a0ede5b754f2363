"""Whether the vehicle wants the output on. It always does, unless `can-mode foxbms` lets it say otherwise."""

from micropython import const

from bms.base.heap_reserve import with_room
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.control.foxbms_requests import Requests


def _requests(store: Store, already_on: bool) -> "Requests":
    from bms.control.foxbms_requests import Requests

    return Requests(store, already_on)


class VehicleRequests:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.foxbms: Requests | None = None
        self._follow_can_mode(store.output.on)  # an output that has outlived a watchdog reset stays on

    def wants_output(self, ms: int) -> bool:
        self._follow_can_mode(self._store.output.in_flight)
        return self.foxbms.step(ms) if self.foxbms else True

    def wants_reset(self) -> bool:
        return bool(self.foxbms and self.foxbms.wants_reset)

    def _follow_can_mode(self, already_on: bool) -> None:
        wanted = self._store["can-mode"] == "foxbms"
        if wanted and not self.foxbms:
            self.foxbms = with_room(_requests, self._store, already_on)
        elif self.foxbms and not wanted:
            self.foxbms.end(already_on)
            self.foxbms = None
