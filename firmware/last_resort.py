"""Rule 3 without the application: when that cannot run in flight, this loop watches until the landing."""

import asyncio
import time

from micropython import const

from bms.errors import NoData

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_PERIOD_MS = const(4)
_LANDING_MS = const(10_000)
_RESTART_MS = const(500)


def wait_for_landing(board: "Any", settings: dict) -> None:
    """Returns when the output may go off, or must."""
    front_end = board.front_end
    peak_ma, flight_ma = int(settings["i-peak-max"] * 1000), settings["i-flight-mode"] * 1000
    flew = heard = time.ticks_ms()
    stopping = False
    while time.ticks_diff(time.ticks_ms(), flew) < _LANDING_MS:
        board.watchdog.feed()
        if board.sbc:
            board.sbc.keep_alive()
        stopped, stopping = stopping, settings["emergency-button-enable"] and board.emergency.value()
        if (stopped and stopping) or board.switch.short_circuit():
            return
        now = time.ticks_ms()
        try:
            ma = front_end.current_ma()
            if abs(ma) > peak_ma and abs(front_end.current_ma()) > peak_ma:
                return
            heard = now
            if -ma > flight_ma:
                flew = now
        except NoData:
            flew = now  # no data is no evidence of a landing
            if time.ticks_diff(now, heard) >= _RESTART_MS:
                heard = now
                try:
                    asyncio.run(front_end.start())
                except NoData:
                    pass
        time.sleep_us(_PERIOD_MS * 1000)
