"""Keeps the display up to date, and finds it again after it has gone."""

import asyncio

from micropython import const

from bms.control import states
from bms.display import oled_text
from bms.shared.store import Store
from firmware.accessory_health import AccessoryHealth

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.accessory_types import Display

_PERIOD_MS = const(500)
_RESTING_MS = const(2000)


async def display(store: Store, oled: "Display") -> None:
    health, frozen = AccessoryHealth(store, "display", "DISPLAY"), False
    text = oled_text.Screen(store)
    while True:
        asleep = store.machine.state == states.SLEEP and not store.shutdown.left_s
        if not (asleep and frozen) and health.may_try():
            try:
                await oled.show(text.rows())
                health.outcome(None)
                frozen = asleep
            except OSError as error:
                health.outcome(error)
                frozen = False
        await asyncio.sleep_ms(_RESTING_MS if asleep else _PERIOD_MS)
