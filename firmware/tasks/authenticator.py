"""Checks at the start, and now and then, that the authenticator is there."""

import asyncio

from micropython import const

from bms.control import states
from bms.drivers.a1007 import A1007
from bms.shared.store import Store
from firmware.accessory_health import Watch

_PERIOD_MS = const(5000)


async def authenticator(store: Store, chip: A1007) -> None:
    watch = Watch(store, "A1007", "A1007")
    while True:
        if store.machine.state != states.SLEEP and watch.may_try():
            try:
                await chip.check()
                watch.outcome(None)
            except OSError as error:
                watch.outcome(error)
        await asyncio.sleep_ms(_PERIOD_MS)
