"""What readers need of the store's two parts that bms.safety makes. Only the type checker reads this file."""

from typing import Protocol

from bms.base.machine_types import Backup
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.shared.store import Store


class OutputBlock(Protocol):
    """Offered by OutputState in bms.safety.output, which explains each member."""

    directional: bool
    can_cut: bool
    on: bool
    charge_only: bool
    discharge_only: bool
    in_flight: bool
    closing_ms: int
    peak_ma: int
    peak_charging: bool

    @property
    def charges(self) -> bool: ...
    def restore(self, backup: Backup) -> None: ...
    def has_taken_off(self) -> bool: ...
    def judge_flight(self, store: Store, ms: int) -> None: ...
    def grants(self, store: Store, wish: int) -> bool: ...
    def tripped(self, store: Store, fault: int) -> None: ...


class _Braking(Protocol):
    excused: bool


class ProtectionBlock(Protocol):
    """Offered by Protection in bms.safety.protection, which explains each member."""

    present: int
    near: int
    causes: "dict[int, str]"
    one_way: bool

    @property
    def braking(self) -> _Braking: ...
    def check(
        self, sample: Sample, mean_ma: int, on: "bool | None", limits: Limits, elapsed_ms: int
    ) -> int: ...
