"""The blocks of the store. Anybody may read a block, and only the file named in its docstring writes it.

A block's own methods are the two exceptions. `restore` runs once at the start, before any task, and `take_`
empties a sum for the one reader that consumes it. `make lint` checks all of this.
"""

from micropython import const

from bms.base import state_names
from bms.shared import data_quality

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.config.limits import Limits


class ScanBlock:
    """Written by firmware/tasks/meas.py, as are the store's sample, mean and protection."""

    def __init__(self) -> None:
        self.outcome = data_quality.NONE  # of the latest attempt. Readers use Store.data
        self.limits: Limits | None = None  # those of the latest good scan
        self.count = 0  # changes with every scan
        self.serial_number = 0  # of the front end, once it has answered
        self.flowed_ma_ms = 0
        self.peak_out_ma = 0

    def take_flowed_ma_ms(self) -> int:
        """For the gauge: the charge that has gone into the cells since the last call."""
        ma_ms, self.flowed_ma_ms = self.flowed_ma_ms, 0
        return ma_ms

    def take_peak_out_ma(self) -> int:
        """For DroneCAN: the strongest discharge since the last call."""
        ma, self.peak_out_ma = self.peak_out_ma, 0
        return ma


class LoopBlock:
    """Written by firmware/tasks/main_loop.py."""

    def __init__(self) -> None:
        self.emergency = False  # the emergency stop is pressed
        self.tripped = 0  # the faults for which the hardware has cut the output by itself
        self.stalled_at = -1  # the count of scans at which measuring was found to have stopped
        self.restarts = 0  # by the watchdog, with no healthy run between them

    def restore(self, restarts: int) -> None:
        self.restarts = restarts


class MachineBlock:
    """Written by lib/bms/control/states.py."""

    def __init__(self) -> None:
        self.state = state_names.SELF_TEST
        self.resume = ""  # the state with the output off that a watchdog reset has interrupted
        self.live_at_start = False  # the self-test is waiting, because the output is live while off

    def restore(self, resume: str) -> None:
        self.resume = resume


class ChargingBlock:
    """Written by lib/bms/control/charging.py."""

    def __init__(self) -> None:
        self.state = ""  # empty outside CHARGE


class BalancingBlock:
    """Written by lib/bms/control/balancing.py."""

    def __init__(self) -> None:
        self.wanted = 0  # the cells that the front end is told to bleed; bit 0 is cell 1
        self.bleeding = 0  # those, or else the cells whose modules bleed by themselves


class ShutdownBlock:
    """Written by lib/bms/control/shutdown.py."""

    def __init__(self) -> None:
        self.left_s = 0  # until the pack shuts down; 0 unless that has been announced


class GaugeBlock:
    """Written by lib/bms/gauge/runner.py."""

    def __init__(self) -> None:
        self.soc_pct: float | None = None  # None until the gauge has started
        self.capacity_known = False
        self.memory: list = []  # a-full, s-charge-sigma and Tracker.memory; saved with a-full
        self.lessons: Callable[[], list[str]] = list  # Tracker.lessons, which are too large to keep here
        self.cells_uohm: list[int] = []  # empty until learned
        self.reports = 0  # changes every t-meas

    def saved(self) -> list:
        """`memory`, then the lessons. Until the gauge starts, `memory` includes the lessons from the disk."""
        return self.memory + self.lessons()

    def restore(self, capacity_known: bool, memory: list) -> None:
        self.capacity_known, self.memory = capacity_known, memory

    def restore_charge(self, soc_pct: "float | None") -> None:
        self.soc_pct = soc_pct


class SwitchBlock:
    """Written by lib/bms/control/contactor_sequence.py, so only on a board with contactors."""

    def __init__(self) -> None:
        self.closing = False  # told to be on, but still precharging
        self.feedback: int | None = None  # plus, precharge and minus, then the same of the charge line
        self.interlock_closed = True
        self.causes = 0  # the faults whose cause is present


class HeardBlock:
    """Written by lib/bms/protocols/foxbms/node.py."""

    def __init__(self) -> None:
        self.request = ""  # the state that the vehicle asks for
        self.timeout = False  # its requests do not come every 100 ms


class ArmingBlock:
    """Written by lib/bms/protocols/base_node.py."""

    def __init__(self) -> None:
        self.until_s = 0  # the uptime at which an autopilot's latest "armed" goes stale
        self.node_id = -1  # of that autopilot


class LineBlock:
    """Written by lib/bms/control/foxbms_requests.py, so only with `can-mode foxbms`."""

    def __init__(self) -> None:
        self.phase = "idle"
        self.line = "main"  # or "charge"
        self.interlock_driven = True
        self.causes = 0  # the faults whose cause is present

    def restore(self, line: str) -> None:
        self.line = line
