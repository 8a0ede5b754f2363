"""Whether the vehicle wants the output on. It always does, unless its CAN protocol lets it say otherwise."""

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
        self.requests: Requests | None = None
        self._follow_can_mode(store.output.on)  # an output that has outlived a watchdog reset stays on

    @property
    def foxbms(self) -> "Requests | None":
        """Its name in version 0.1.0."""
        return self.requests

    @foxbms.setter
    def foxbms(self, requests: "Requests | None") -> None:
        self.requests = requests

    def wants_output(self, ms: int) -> bool:
        self._follow_can_mode(self._store.output.in_flight)
        return self.requests.step(ms) if self.requests else True

    def wants_reset(self) -> bool:
        return bool(self.requests and self.requests.wants_reset)

    def _follow_can_mode(self, already_on: bool) -> None:
        wanted = self._store.obeys_requests()
        if wanted and not self.requests:
            self.requests = with_room(_requests, self._store, already_on)
        elif self.requests and not wanted:
            self.requests.end(already_on)
            self.requests = None
