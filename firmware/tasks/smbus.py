"""Keeps the Smart Battery's replies fresh, follows its settings, and ends transfers that hang."""

import asyncio

from micropython import const

from bms.control import states
from bms.drivers.smbus import SmbusTarget
from bms.protocols import reported_charge, sbs
from bms.shared.store import Store

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.machine_types import I2cTarget

_WATCH_MS = const(40)  # longer than SMBus lets a clock pause, and two fit between polls at 10 Hz
_WATCHES = const(25)  # after the last traffic
_QUIET_MS = const(125)
_ASLEEP_MS = const(1000)


async def smbus(store: Store, make: "Callable[[int], I2cTarget]") -> None:
    """Returns when smbus-enable is 0."""
    replies = sbs.table()
    target = limits = None
    reports = scans = latched = quality = watches = 0
    while not reported_charge.has_begun(store):  # before the first readings, a host would see an empty pack
        await asyncio.sleep_ms(_WATCH_MS)
    try:
        while store.values["smbus-enable"]:
            if limits is not store.limits:
                limits, reports = store.limits, -1
                sbs.put_settings(replies, store)
            if reports != store.gauge.reports or latched != store.faults.latched or quality != store.data:
                reports, latched, quality, scans = store.gauge.reports, store.faults.latched, store.data, -1
                sbs.put_estimates(replies, store)
            if scans != store.scan.count:
                scans = store.scan.count
                sbs.put_measurements(replies, store)

            address, silent = store.values["smbus-address"], reported_charge.is_frozen(store)
            if target:
                watches = _WATCHES if target.event else max(0, watches - 1)
                if silent or target.hung() or target.address != address:
                    target.close()
                    target = None
            if not (target or silent):
                try:
                    target = SmbusTarget(make, address, replies)
                    store.report("SMBus", None)
                except OSError as error:
                    store.report("SMBus", error)
            asleep = store.machine.state == states.SLEEP
            await asyncio.sleep_ms(_WATCH_MS if watches else _ASLEEP_MS if asleep else _QUIET_MS)
    finally:
        if target:
            target.close()
