"""Checks at the start, and now and then, that the authenticator is there."""

import asyncio

from micropython import const

from bms.control import states
from bms.shared.store import Store
from firmware.accessory_health import AccessoryHealth

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.accessory_types import Authenticator

_PERIOD_MS = const(5000)


async def authenticator(store: Store, chip: "Authenticator") -> None:
    health = AccessoryHealth(store, "A1007", "A1007")
    while True:
        if store.machine.state != states.SLEEP and health.may_try():
            try:
                await chip.check()
                health.outcome(None)
            except OSError as error:
                health.outcome(error)
        await asyncio.sleep_ms(_PERIOD_MS)
