"""Gives a board the parts that the firmware makes for it: its guard, its output and its default ratings."""

from bms.base.errors import NoData
from bms.config.ratings import BMS772
from bms.safety.guard import NO_SAMPLE, Guard, Sensor, Timer
from bms.safety.output import Output
from bms.safety.parts import Board, FrontEnd, Switch


class _Asked(Sensor):
    """For a front end that cannot be read in an interrupt."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end

    def read_ma(self) -> int:
        try:
            return self._front_end.current_ma()
        except NoData:
            return NO_SAMPLE


def complete(board: Board) -> None:
    if hasattr(board, "output"):
        return
    _adopt(board, Board)
    if board.light_sleep is None:  # version 0.1.0 allowed that
        board.light_sleep = lambda on: None
    _adopt(board.front_end, FrontEnd)
    if board.front_end.is_chain:  # in version 0.1.0 this meant no dozing and no light sleep
        board.front_end.can_doze, board.front_end.needs_clock = False, True
    _adopt(board.switch, Switch)
    if not (board.switch.can_cut or board.notice):  # the display shows 16 characters
        board.notice = "NO SWITCH TO CUT: this board cannot cut the power"
    if not hasattr(board, "ratings"):
        board.ratings = BMS772
    if not hasattr(board, "guard"):
        sensor = board.front_end.sensor
        if sensor and board.timer:
            board.guard = Guard(sensor, board.switch, board.backup, board.timer)
        else:
            sensor = Sensor() if board.front_end.guards else _Asked(board.front_end)
            board.guard = Guard(sensor, board.switch, board.backup, Timer())
    board.output = Output(board.switch, board.guard, board.backup)


def _adopt(part: object, seam: type) -> None:
    """A part that was written for version 0.1.0 has no base class, so it gets the defaults one by one."""
    if not isinstance(part, seam):
        for name in dir(seam):
            default = getattr(seam, name)
            if name[:2] == "__" or getattr(part, name, None) is not None:
                continue
            if callable(default):
                default = lambda *arguments, method=default: method(part, *arguments)  # noqa: E731
            setattr(part, name, default)
