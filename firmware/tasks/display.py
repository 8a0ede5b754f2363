"""Keeps the display up to date, and finds it again after it has gone."""

import asyncio

from micropython import const

from bms import screen, states
from bms.drivers.oled import Oled
from bms.store import Store
from firmware.watch import Watch

_PERIOD_MS = const(500)
_RESTING_MS = const(2000)


async def display(store: Store, oled: Oled) -> None:
    watch, frozen = Watch(store, "display", "DISPLAY"), False
    text = screen.Screen(store)
    while True:
        asleep = store.machine.state == states.SLEEP and not store.shutdown.left_s
        if not (asleep and frozen) and watch.may_try():
            try:
                await oled.show(text.rows())
                watch.outcome(None)
                frozen = asleep
            except OSError as error:
                watch.outcome(error)
                frozen = False
        await asyncio.sleep_ms(_RESTING_MS if asleep else _PERIOD_MS)
