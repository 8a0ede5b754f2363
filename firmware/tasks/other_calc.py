"""Runs the gauge, and publishes the parameters every t-meas."""

import asyncio

from micropython import const

from bms.control import states
from bms.gauge.estimates import Estimates
from bms.safety import backup_words
from bms.shared import mailbox
from bms.shared.store import Store
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Backup

_LONGEST_MS = const(1000)  # keeps the uncounted charge within 31 bits
_FIRST_MS = const(50)
_HOUR_MS = const(3_600_000)
_MA_MS_PER_MAH = const(3_600_000)  # less than this can wait


async def other_calc(store: Store, estimates: Estimates, backup: "Backup") -> None:
    since_update, since_report = Pace(), Pace()
    scans, reported, elapsed_ms = store.scan.count, False, 0
    while True:
        period_ms = min(store["t-meas"], _LONGEST_MS)
        await asyncio.sleep_ms(period_ms - since_update.elapsed_ms() if reported else _FIRST_MS)
        elapsed_ms += since_update.lap_ms()
        news = (
            store.scan.count != scans
            or store.mailbox.holds(mailbox.READ_CELLS)
            or abs(store.scan.flowed_ma_ms) >= _MA_MS_PER_MAH
        )
        news = news or elapsed_ms >= _HOUR_MS
        if not news and store.machine.state in (states.SELF_TEST, states.INIT, states.SLEEP):
            continue
        scans = store.scan.count
        async with store.lock:
            estimates.update(elapsed_ms)
            elapsed_ms = 0
            for _ in estimates.refine():
                await asyncio.sleep_ms(1)
            backup_words.keep_charge(backup, store.gauge.soc_pct)
            await asyncio.sleep_ms(1)  # lets the other tasks in
            if not reported or since_report.elapsed_ms() > store["t-meas"] - period_ms // 2:
                since_report.lap_ms()
                estimates.publish()
                reported = True
