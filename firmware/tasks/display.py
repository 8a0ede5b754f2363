"""Keeps the display up to date, and finds it again after it has gone."""

import asyncio

from micropython import const

from bms import screen, states
from bms.drivers.oled import Oled
from bms.store import Store

_PERIOD_MS = const(500)
_RESTING_MS = const(2000)


async def display(store: Store, oled: Oled) -> None:
    frozen = False
    while True:
        asleep = store.state == states.SLEEP
        if not (asleep and frozen):
            try:
                await oled.show(screen.rows(store))
                store.tested("DISPLAY", True)
                store.report("display", None)
            except OSError as error:
                if "DISPLAY" not in store.self_test:
                    store.tested("DISPLAY", False)
                store.report("display", error)
        frozen = asleep
        await asyncio.sleep_ms(_RESTING_MS if asleep else _PERIOD_MS)
