"""Plays the LED pattern of the present state."""

import asyncio

from micropython import const

from bms.control import states
from bms.display.led_patterns import pattern
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.accessory_types import Led

_LOOK_MS = const(250)  # how soon a new state shows
_ASLEEP_MS = const(1000)


async def blinker(store: Store, led: "Led") -> None:
    while True:
        playing = pattern(store)
        for colour, ms in playing:
            led.show(colour)
            step_ms = _ASLEEP_MS if store.machine.state == states.SLEEP else _LOOK_MS
            while ms > 0 and pattern(store) is playing:
                await asyncio.sleep_ms(step_ms)
                ms -= step_ms
            if ms > 0:
                break
