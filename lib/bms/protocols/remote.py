"""What a client on the bus may do. It all goes through Commands, as from the console, and raises Refused."""

from micropython import const

from bms.base import faults
from bms.base.errors import Refused
from bms.base.heap_reserve import with_room
from bms.config import vehicles
from bms.config.parameters import Parameter, find
from bms.protocols import identity, notices

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.base.machine_types import Buffer
    from bms.config.parameters import Value
    from bms.protocols.base_node import BaseNode
    from bms.shared.store import Store

# Their names in version 0.1.0.
NODE_NAME = identity.NODE_NAME
SOFTWARE = identity.SOFTWARE
clipped = notices.clipped

# Read-only texts that follow the table, in place of what the console would print.
TEXTS = ("state", "faults", "refusal")
_LOOK_MS = const(50)
_MOST_LOOKS = const(16)  # clients wait for a second
_SEND_MS = const(200)


def decoded(data: "Buffer") -> "str | None":
    try:
        return bytes(data).decode()
    except UnicodeError:
        return None


def _habits(store: "Store") -> dict:
    from bms.protocols import partial_reset

    return partial_reset.wishes(store)


class Remote:
    def __init__(self, node: "BaseNode") -> None:
        self._node = node
        self._store = node.store
        self._commands = node.commands
        self._may_save = False
        self.refusal = ""  # the latest; neither protocol has room for it in the answer to a write

    def lookup(self, name: str) -> "Parameter | None":
        """With this board's type and range."""
        if name in TEXTS:
            return Parameter(name, "-", "text", "", 0, 0, 0, "")
        parameter = find(name)
        return self._store.ratings.of(parameter) if parameter else None

    def read(self, name: str) -> "Value":
        store = self._store
        if name == "state":
            return store.state_text()
        if name == "faults":
            return " ".join(faults.names(store.faults.latched))
        return self.refusal if name == "refusal" else store[name]

    def permit(self) -> None:
        if self._store["can-read-only"]:
            raise Refused("can-read-only is 1")

    def write(self, wishes: dict) -> None:
        """The client sees a refusal only in the value that it reads back."""
        node = self._node
        try:
            self.permit()
            for name, value in wishes.items():
                parameter = self.lookup(name)
                if name in TEXTS:
                    raise Refused(name + " is read-only")
                if parameter and parameter.kind == "float" and isinstance(value, float):
                    wishes[name] = float(f"{value:.6g}")  # 4.2 arrives as 4.19999981
            if "vehicle" in wishes:  # a client that sets it has chosen this protocol, and must not lose it
                wishes["can-mode"] = self._store["can-mode"]
            self._commands.set(wishes)
        except Refused as refusal:
            self.refusal = str(refusal)
            return
        node.built_from = node.link()  # the client needs this node ID and bit rate to go on and save
        self._may_save = bool(self._store["can-read-only"])  # or the lock could never be made to last

    def save(self) -> bool:
        """False if it waits until no current flows."""
        if not self._may_save:
            self.permit()
        saved = self._commands.save_at_rest()
        self._may_save = False
        return saved

    def factory_reset(self) -> bool:
        """With a vehicle set, it keeps what describes the pack and its bus."""
        self.permit()
        try:
            if self._store["vehicle"] == vehicles.NONE:
                return self._commands.factory_reset()
            self._commands.check("default")
            self._commands.set(with_room(_habits, self._store))
            return self._commands.save_at_rest()
        finally:
            self._node.built_from = self._node.link()

    def reset_fault(self) -> "Iterator[int]":
        """Waits for the main loop's verdict."""
        store = self._store
        self.permit()
        self._commands.request("reset")
        for _ in range(_MOST_LOOKS):
            if store.mailbox.command == "reset":
                yield _LOOK_MS
        if store.faults.latched and store.mailbox.command != "reset":
            raise Refused("still latched: " + self.read("faults"))

    def permit_restart(self) -> None:
        self.permit()
        self._commands.check("reboot")

    def restart(self) -> "Iterator[int]":
        """Gives the answer time to leave."""
        yield _SEND_MS
        try:
            self._commands.request("reboot")
        except Refused as refusal:  # it has taken off since
            self.refusal = str(refusal)
