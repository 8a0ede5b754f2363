"""What the console's commands work on. The commands take memory only once a line has been typed."""

from micropython import const

from bms.base.heap_reserve import with_room
from bms.control.commands import Commands
from bms.records.journal import Journal
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable, Iterator

    from bms.console.live_readings import Readings
    from bms.records.recorder import Recorder


def _interpreter() -> "Callable[[Shell, bytes], Iterator[str]]":
    from bms.console.interpreter import run

    return run


class Shell:
    def __init__(
        self, store: Store, commands: Commands, journal: Journal, recorder: "Recorder | None" = None
    ) -> None:
        self.store = store
        self.commands = commands
        self.journal = journal
        self.recorder: Recorder = recorder  # type: ignore[assignment]  # only `bms data` needs one
        self.staged: list[bytes] = []  # the pieces of a set of changes that `bms data` is gathering
        self.shown: Readings | None = None  # None until `bms show` has been used

    @property
    def readings(self) -> "Readings":
        from bms.console.live_readings import Readings

        self.shown = self.shown or Readings(self.store)
        return self.shown

    def run(self, line: bytes) -> "Iterator[str]":
        """A command that changes something does so before its first line."""
        return with_room(_interpreter)(self, line)
