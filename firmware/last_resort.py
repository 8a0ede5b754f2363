"""When the application cannot run in flight, this loop tells the output what it needs until the landing."""

import asyncio
import time

from micropython import const

from bms.errors import NoData
from firmware.pace import Pace
from firmware.parts import complete

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.seams import Board

_PERIOD_MS = const(4)
_RESTART_MS = const(500)


def wait_for_landing(board: "Board", settings: dict) -> None:
    """Returns with the output off."""
    complete(board)
    front_end, guard, output = board.front_end, board.guard, board.output
    guard.arm(int(settings["i-peak-max"] * 1000), 1)
    pace, since_data, stopping = Pace(), Pace(), False
    while output.in_flight:
        board.watchdog.feed()
        if board.sbc:
            board.sbc.keep_alive()
        if not guard.timer.interrupts:
            guard.tick(True)
        try:
            flying = -front_end.current_ma() > settings["i-flight-mode"] * 1000
            since_data.lap_ms()
        except NoData:
            flying = True  # no data is no evidence of a landing
            if since_data.elapsed_ms() >= _RESTART_MS:
                since_data.lap_ms()
                try:
                    asyncio.run(front_end.start())
                except NoData:
                    pass
        stopped, stopping = stopping, bool(settings["emergency-button-enable"] and board.emergency.value())
        output.follow_current(flying, stopped and stopping, pace.lap_ms())
        time.sleep_us(_PERIOD_MS * 1000)
