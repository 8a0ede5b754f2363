"""When the application cannot run in flight, this loop tells the output what it needs until the landing."""

import asyncio
import time

from micropython import const

from bms.base.errors import NoData
from bms.config import vehicles
from bms.safety import flight
from firmware.parts import complete
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.parts import Board

_PERIOD_MS = const(4)
_RESTART_MS = const(500)
# The backup words hold neither t-glide nor i-sleep-oc.
_GLIDE_S = const(900)
_FLOWING_MA = const(100)


def wait_for_landing(board: "Board", settings: dict) -> None:
    """Returns with the output off."""
    complete(board)
    front_end, guard, output = board.front_end, board.guard, board.output
    guard.arm(int(settings["i-peak-max"] * 1000), 1)
    pace, since_data, since_motors, stopping = Pace(), Pace(), Pace(), False
    glides = settings.get("vehicle") == vehicles.FIXED_WING
    coast_ms = 1000 * (_GLIDE_S if glides else flight.REGENERATION_S)
    while output.in_flight:
        board.watchdog.feed()
        if board.sbc:
            board.sbc.keep_alive()
        if not guard.timer.interrupts:
            guard.tick(True)
        try:
            ma = front_end.current_ma()
            if -ma > settings["i-flight-mode"] * 1000:
                since_motors.lap_ms()
            coasting = (abs(ma) if glides else ma) >= _FLOWING_MA and since_motors.elapsed_ms() < coast_ms
            flying = coasting or -ma > settings["i-flight-mode"] * 1000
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
