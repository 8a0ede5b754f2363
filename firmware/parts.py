"""What a board, its front end and its switch may leave out."""

from micropython import const

from bms.ratings import BMS772

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def complete(board: "Any") -> None:
    _fill(board, ratings=BMS772, notice="", unique_id=b"", collect=None, light_sleep=None)
    _fill(board, sbc=None, display=None, nfc=None, authenticator=None, can=None, smbus=None)
    _fill(board.front_end, is_chain=False, tasks=tuple)  # tasks() gives (name, coroutine function) pairs
    _fill(board.switch, holds=True, period_ms=0)  # it outlives a reset of the MCU, and needs no steps


def _fill(part: "Any", **defaults: "Any") -> None:
    for name, value in defaults.items():
        if not hasattr(part, name):
            setattr(part, name, value)
