"""Puts the status on the NFC tag once a second, and lets a phone wake the pack."""

import asyncio

from micropython import const

from bms.control import states
from bms.display import nfc_text
from bms.protocols import ndef
from bms.shared import mailbox
from bms.shared.store import Store
from firmware.accessory_health import AccessoryHealth
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.accessory_types import NfcTag

_PERIOD_MS = const(1000)
_RETRY_MS = const(5000)


async def nfc(store: Store, tag: "NfcTag") -> None:
    health, pace = AccessoryHealth(store, "NFC", "NFC"), Pace()
    frozen_at = -1  # the report that is on the tag of a sleeping pack
    while True:
        wait_ms = _PERIOD_MS
        if health.may_try():
            try:
                if tag.tapped():
                    frozen_at = -1
                    if store.machine.state in (states.SLEEP, states.OCV) and not store.mailbox.command:
                        store.mailbox.post(mailbox.WAKE)
                asleep, reports, starting = (
                    store.machine.state == states.SLEEP,
                    store.gauge.reports,
                    not tag.ready,
                )
                if not asleep or frozen_at != reports:
                    pace.lap_ms()
                    shown = await tag.show(ndef.image(nfc_text.text(store)))
                    frozen_at = reports if shown and asleep else -1
                    if not starting:
                        wait_ms -= pace.elapsed_ms()
                    if tag.ready:
                        health.outcome(None)
            except OSError as error:
                health.outcome(error)
                tag.power_down()
                frozen_at, wait_ms = -1, _RETRY_MS
        await asyncio.sleep_ms(wait_ms)
