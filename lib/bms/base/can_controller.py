"""The type of a CAN controller, with its defaults. A board's `can(bitrate, fd_bitrate)` makes one."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from abc import abstractmethod
    from typing import Callable

    from bms.base.machine_types import Buffer

    Filter = tuple[int, int, bool]  # ID, mask, extended
    Sink = Callable[[int, bool, Buffer], object]  # takes the ID, extended and the data

SETTLE_MS = const(6)  # an MCP2515 needs 5 after its reset, and the tick may be about to change
# Frames that a driver keeps for the task. The longest legal request, a Cyphal register write, has 74.
RING_FRAMES = const(80)
ACTIVE = "active"
WARNING = "warning"
PASSIVE = "passive"
BUS_OFF = "bus-off"


class Controller:
    """No method waits. After OSError the controller must be made anew. ValueError refuses the bit rates."""

    state = ACTIVE
    tx_errors = 0
    rx_errors = 0
    overruns = 0  # times that received frames were lost, since the task last took the count

    if TYPE_CHECKING:  # every driver has its own, so these take no room on the board

        @abstractmethod
        def start(self, filters: "list[Filter]") -> None:
            """Called once, SETTLE_MS after the controller was made."""

        @abstractmethod
        def send(self, can_id: int, extended: bool, data: "Buffer") -> bool:
            """False if the frame must wait. Frames of one ID leave in order."""

        @abstractmethod
        def busy(self) -> bool:
            """Whether frames still wait for the bus."""

        @abstractmethod
        def abort(self) -> None:
            """Drops the frames that wait."""

        @abstractmethod
        def receive(self, sink: "Sink") -> bool:
            """Gives one frame to the sink. False if there is none."""

        @abstractmethod
        def check(self) -> None:
            """Brings the attributes up to date, and recovers from bus-off."""

        @abstractmethod
        def stop(self) -> None:
            """Leaves the bus."""

    def _judge(self, bus_off: object, tx_errors: int, rx_errors: int) -> None:
        self.tx_errors, self.rx_errors = tx_errors, rx_errors
        worst = max(tx_errors, rx_errors)
        self.state = BUS_OFF if bus_off else PASSIVE if worst >= 128 else WARNING if worst >= 96 else ACTIVE
