"""What a board, its front end and its switch may leave out."""

from micropython import const

from bms.errors import NoData
from bms.guard import NO_SAMPLE, Guard, Sensor, Timer
from bms.output import Output
from bms.ratings import BMS772

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class _Asked(Sensor):
    """For a front end that cannot be read in an interrupt."""

    def __init__(self, front_end: "Any") -> None:
        self._front_end = front_end

    def read_ma(self) -> int:
        try:
            return self._front_end.current_ma()
        except NoData:
            return NO_SAMPLE


def complete(board: "Any") -> None:
    _fill(board, ratings=BMS772, notice="", unique_id=b"", collect=None, light_sleep=None, started=tuple)
    _fill(board, sbc=None, display=None, nfc=None, authenticator=None, can=None, smbus=None, on_usb=None)
    _fill(board.front_end, is_chain=False, tasks=tuple)  # tasks() gives (name, coroutine function) pairs
    _fill(board.switch, holds=True, period_ms=0)  # it outlives a reset of the MCU, and needs no steps
    if not hasattr(board, "guard"):
        if hasattr(board, "timer") and hasattr(board.front_end, "sensor"):
            board.guard = Guard(board.front_end.sensor, board.switch, board.backup, board.timer)
        else:
            board.guard = Guard(_Asked(board.front_end), board.switch, board.backup, Timer())
    if not hasattr(board, "output"):
        board.output = Output(board.switch, board.guard, board.backup)


def _fill(part: "Any", **defaults: "Any") -> None:
    for name, value in defaults.items():
        if not hasattr(part, name):
            setattr(part, name, value)
