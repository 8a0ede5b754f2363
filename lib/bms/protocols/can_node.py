"""What a CAN protocol offers, and what runs it. Only the type checker reads this file.

A protocol is a module bms.protocols.MODE.node with a class Node, where MODE is a value of can-mode.
firmware/tasks/uavcan.py imports it by that name, so NODES lists each one for the type checker.
"""

from typing import Callable, Iterator, Protocol

from bms.base.can_controller import Controller, Filter
from bms.base.machine_types import Buffer
from bms.control.commands import Commands
from bms.protocols.cyphal import node as cyphal
from bms.protocols.cyphal import services as cyphal_services
from bms.protocols.dronecan import node as dronecan
from bms.protocols.dronecan import services as dronecan_services
from bms.protocols.ergocub import node as ergocub
from bms.protocols.foxbms import node as foxbms
from bms.protocols.outbox import Outbox
from bms.shared.store import Store


class Node(Protocol):
    @property
    def node_id(self) -> "int | None": ...

    @property
    def dropped(self) -> int:
        """A count of bad input."""

    @property
    def bitrates(self) -> "tuple[int, int]":
        """The nominal rate, and the FD data rate or 0."""

    @property
    def filters(self) -> "list[Filter]":
        """The list is replaced, never changed. The task then sets the controller up again."""

    def receive(self, can_id: int, extended: bool, data: Buffer) -> None:
        """The data is valid only during the call."""

    def step(self, elapsed_ms: int) -> int:
        """Does one short slice of work, and returns the milliseconds until the next."""

    def outdated(self) -> bool:
        """True once the node should give way to a change of can-mode or of its own settings."""


MakeNode = Callable[[Store, Commands, Outbox, bytes], Node]  # the bytes are the board's unique ID
NODES: "dict[str, MakeNode]" = {
    "cyphal": cyphal.Node,
    "dronecan": dronecan.Node,
    "ergocub": ergocub.Node,
    "foxbms": foxbms.Node,
}


class Server(Protocol):
    """The class Server in the `services` module of Cyphal and of DroneCAN."""

    def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> Iterator[int]: ...


class CanTask(Protocol):
    """What the console and the application see of the task that runs a node."""

    node: "Node | None"
    controller: "Controller | None"
    outbox: Outbox
    problem: "Exception | None"
    received: int
    overruns: int
    bus_offs: int

    def leave(self) -> None:
        """Takes the controller off the bus."""


_SERVERS: "tuple[type[Server], ...]" = (cyphal_services.Server, dronecan_services.Server)
