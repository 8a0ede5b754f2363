"""How a task reports on its part of the shared I2C bus."""

from bms.drivers.shared_i2c import STUCK
from bms.shared.store import Store


class AccessoryHealth:
    """Reports on one part of the shared bus."""

    def __init__(self, store: Store, part: str, test: str) -> None:
        self._store, self._part, self._test = store, part, test
        self._stuck = False

    def may_try(self) -> bool:
        """In flight, do not retry a stuck I2C bus: each try blocks until it times out."""
        return not (self._stuck and self._store.output.in_flight)

    def outcome(self, error: "OSError | None") -> None:
        store = self._store
        self._stuck = error is not None and error.errno == STUCK
        if error is None or self._test not in store.self_test:
            store.tested(self._test, error is None)
        store.report(self._part, error)


Watch = AccessoryHealth  # its name in version 0.1.0
