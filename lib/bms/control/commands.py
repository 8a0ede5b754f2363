"""What a user may ask, with the rules that hold for every interface. Each raises Refused."""

from micropython import const

from bms.base import faults
from bms.base.errors import Refused
from bms.base.heap_reserve import with_room
from bms.config.parameters import GROUND_ONLY, find
from bms.control import states
from bms.records.settings_files import Storage
from bms.shared import mailbox
from bms.shared.store import YELLOW, Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.split_dict import Table
    from bms.config.settings import Changes

_ALLOWED_IN = {
    "reset": (states.FAULT,),
    "wake": (states.SLEEP, states.OCV),
    "sleep": (states.NORMAL, states.SELF_DISCHARGE),
    "deepsleep": (states.SLEEP, states.OCV, states.CHARGE),
}


def _resolved(store: Store, wishes: "Changes") -> "Changes":
    from bms.config.settings import resolve

    return resolve(store.values, wishes, store.ratings)


def _defaults(store: Store) -> "Table":
    from bms.config.settings import restore

    return restore(store.values, (), store.ratings)


class Commands:
    def __init__(self, store: Store, storage: Storage) -> None:
        self._store = store
        self._storage = storage

    def set(self, wishes: "Changes") -> "Changes":
        """Apply all or nothing. Returns what was written, side effects included."""
        store = self._store
        changes = with_room(_resolved, store, wishes)
        for name, value in changes.items():
            parameter = find(name)
            if parameter and parameter.flags & GROUND_ONLY and value != store[name]:
                self._on_the_ground("changing " + name)
        self._apply(changes)
        if "a-rem" in changes:
            store.mailbox.post(mailbox.TAKE_CHARGE)
        return changes

    def default(self) -> None:
        self._on_the_ground("default")
        self._apply(with_room(_defaults, self._store))

    def factory_reset(self) -> bool:
        """Returns what save_at_rest does. What has been learned about the cells is kept."""
        self.default()
        return self.save_at_rest()

    def load(self) -> None:
        self._on_the_ground("load")
        changes = with_room(self._storage.changes, self._store)
        if changes is None:
            raise Refused("no settings have been saved")
        self._apply(changes)

    def save(self) -> bool:
        """False if it has to wait for the landing."""
        store = self._store
        self._wake()
        store.mailbox.put(mailbox.SAVE, store.output.in_flight)
        if store.output.in_flight:
            return False
        self.write_settings()
        return True

    def write_settings(self) -> None:
        """For a save that has had to wait. No user asks now, so a sleeping pack is not woken.

        Raises Refused only if the next start would still find the old settings.
        """
        store, storage = self._store, self._storage
        try:
            storage.save_settings(store)
        except (OSError, MemoryError) as error:
            if not storage.has_saved_settings():
                raise Refused(f"could not save: {error}") from None
        store.mailbox.take(mailbox.SAVE_AT_REST)
        store.faults.clear(faults.CONFIGURATION)
        try:
            storage.save_learned(store)
        except (OSError, MemoryError) as error:
            missing = "their second copy, or " * storage.lacks_copy() + "the learned values"
            store.say(f"WARNING: the settings are saved, but not {missing}: {error}", YELLOW)

    def save_at_rest(self) -> bool:
        """False if it has to wait: a flash write would hold up the peak check while current flows."""
        store = self._store
        flowing = max(abs(store.sample.current_ma), abs(store.mean.value)) >= store.limits.idle_ma
        if store.output.in_flight or (store.output.on and flowing):
            store.mailbox.post(mailbox.SAVE_AT_REST)
            return False
        return self.save()

    def emergency_stop(self, cause: str) -> None:
        """Never refused. The output goes off at once, in flight too."""
        store = self._store
        store.trip(faults.EMERGENCY_STOP, cause)
        store.mailbox.take(mailbox.RESET)  # a reset that still waits was meant for an earlier fault

    def request(self, what: str) -> None:
        """Ask the main loop to reset, wake, sleep, deepsleep or reboot."""
        self.check(what)
        self._store.mailbox.post(what)

    def check(self, what: str) -> None:
        """Refuse what request would refuse."""
        store = self._store
        if what not in ("reset", "wake"):
            self._on_the_ground(what)
        retry = what == "reset" and store.machine.live_at_start
        if what in _ALLOWED_IN and store.machine.state not in _ALLOWED_IN[what] and not retry:
            raise Refused(f"{what} is not possible in {store.machine.state}")

    def _apply(self, changes: "dict | Table") -> None:
        self._store.apply(changes)
        self._wake()

    def _wake(self) -> None:
        if self._store.machine.state in _ALLOWED_IN["wake"] and not self._store.mailbox.holds(mailbox.REBOOT):
            self._store.mailbox.post(mailbox.WAKE)

    def _on_the_ground(self, what: str) -> None:
        if self._store.output.in_flight:
            raise Refused(what + " is refused in flight")
