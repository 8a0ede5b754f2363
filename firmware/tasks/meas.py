"""Owns the front end: the scans, bleeding, arming the guard, and watching while asleep."""

import asyncio
import time

from micropython import const

from bms import charging, faults, states
from bms.errors import NoData
from bms.limits import LIVE_MV, Limits
from bms.store import Store
from firmware.pace import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_RENEW_BLEED_MS = const(10_000)
_PIN_POLL_MS = const(495)
_POLLS_PER_VISIT = const(2)  # under a second, which is all the extra time that a fault may take in SLEEP
_COLLECT_MS = const(2900)  # about 25 KB of garbage
_COLLECT_ASLEEP_MS = const(60_000)
_LOOK_MS = const(5)  # how soon the fault is latched after the guard has cut
_TIMER_DEAD_MS = const(600)  # more than twice the longest t-current
_RETRY_MS = const(10)
_RESTART_MS = const(1000)
_OFFSET_MA = const(30)
_UNCOUNTED_MA_MS = const(0x2000_0000)
_OFF_FOR_LONG = (charging.RELAXATION, charging.CHARGE_COMPLETE)


class Meas:
    def __init__(self, store: Store, board: "Any", uptime: Pace) -> None:
        self._uptime = uptime
        self._store = store
        self._front_end = board.front_end
        self._guard = board.guard
        self._output = board.output
        self._since_scan = Pace()
        self._since_data = Pace()
        self._since_start = Pace()
        self._since_bleed = Pace()
        self._since_tick = Pace()
        self._collect = board.collect
        self._since_collection = Pace()
        self._configured: Limits | None = None
        self._up = False
        self._bleeding = 0
        self._paused = False
        self._scan_after_ms = 0

    async def run(self) -> None:
        store = self._store
        while True:
            store.measuring = True
            try:
                if not self._up:
                    await self._bring_up()
                until_scan_ms = self._scan_after_ms - self._since_scan.elapsed_ms()
                if store.limits is not self._configured:
                    self._configure()
                elif self._bleeding & ~store.bleed:  # stopping does not wait for the next scan
                    self._bleed(store.bleed)
                elif until_scan_ms <= 0:
                    self._scan(self._front_end.current_ma())
                    if store.shunt_test_wanted:
                        await self._test_shunt()
                    if self._may_doze():
                        await self._doze()
                    self._tidy(_COLLECT_MS)
                elif self._bleeding and not self._paused and until_scan_ms <= self._front_end.settle_ms:
                    self._pause()
            except NoData as error:
                store.stale = True
                await self._no_data(str(error))
            wait_ms = self._scan_after_ms - self._since_scan.elapsed_ms()
            if self._bleeding and not self._paused:
                wait_ms -= self._front_end.settle_ms
            if not store.output_on and (
                store.charge in _OFF_FOR_LONG or store.state == states.SELF_DISCHARGE
            ):
                store.slow = True  # no current can flow, so the MCU may rest between scans
                self._guard.rest()
                await asyncio.sleep_ms(max(1, wait_ms))
            else:
                await self._attend_guard(max(1, wait_ms))

    def _tidy(self, period_ms: int) -> None:
        """Collects garbage early and often, so that the heap does not fragment."""
        if self._collect and self._since_collection.elapsed_ms() >= period_ms:
            self._since_collection.lap_ms()
            self._collect()

    async def _attend_guard(self, wait_ms: int) -> None:
        """Waits, but not beyond a cut by the guard or a change of the settings or the bleeding."""
        store, guard = self._store, self._guard
        limits, bleed = store.limits, store.bleed
        self._arm()
        step_ms = max(limits.current_period_ms, _LOOK_MS)
        sleep_ms, ticks_ms, ticks_diff = asyncio.sleep_ms, time.ticks_ms, time.ticks_diff
        polled, end = not guard.timer.interrupts, time.ticks_add(ticks_ms(), wait_ms)
        while wait_ms > 0 and not guard.cut_ma and store.limits is limits and store.bleed == bleed:
            await sleep_ms(step_ms if step_ms < wait_ms else wait_ms)
            if polled:  # the second tick confirms a peak
                guard.tick(True)
                guard.tick(True)
            store.measuring = True
            wait_ms = ticks_diff(end, ticks_ms())
        if guard.cut_ma:
            store.uptime.add(self._uptime.lap_ms())
            self._output.take_cut(store)

    def _arm(self) -> None:
        """Also starts a timer again that has stopped."""
        guard, store = self._guard, self._store
        if guard.take_ticked() or not guard.armed:
            self._since_tick.lap_ms()
        elif self._since_tick.elapsed_ms() >= _TIMER_DEAD_MS:
            self._since_tick.lap_ms()
            guard.rest()
            self._trip(faults.FIRMWARE, "the guard's timer has stopped")
        guard.arm(store.limits.raw_peak_ma, store.limits.current_period_ms)
        store.peak_out_ma = max(store.peak_out_ma, guard.take_highest_ma())

    def _trip(self, fault: int, cause: str) -> None:
        store = self._store
        if not store.faults.latched & fault:
            store.uptime.add(self._uptime.lap_ms())
            store.trip(fault, cause)

    async def _bring_up(self) -> None:
        store, front_end = self._store, self._front_end
        self._since_start.lap_ms()
        await front_end.start()
        self._bleeding, self._paused = 0, False
        self._configure()
        self._up = True
        if "BCC" not in store.self_test:
            store.serial_number = front_end.serial_number()
            store.say(f"cell monitor serial number: {store.serial_number}")
        store.tested("BCC", True)

    async def _test_shunt(self) -> None:
        """The test blinds the current check, so it runs only with the output off."""
        store = self._store
        if not store.output_on:
            connected = await self._front_end.shunt_is_connected()
            zero = abs(store.sample.mean_ma) <= max(store.limits.idle_ma, _OFFSET_MA)
            # With a live output the current may be real, and then it is the switch that is at fault.
            sound = connected and (zero or store.sample.output_mv >= LIVE_MV)
            store.tested("CURRENT_SENSE", sound)
            if not sound:
                self._trip(
                    faults.SENSOR, "current with the output off" if connected else "a shunt wire is open"
                )
        store.shunt_test_wanted = False

    def _configure(self) -> None:
        limits = self._store.limits
        self._front_end.configure(limits)
        self._configured = limits
        self._scan_after_ms = 0
        if self._bleeding:  # the cell map may have changed
            self._bleed(0)

    def _pause(self) -> None:
        self._front_end.pause_bleed(True)
        self._paused = True
        self._scan_after_ms = self._since_scan.elapsed_ms() + self._front_end.settle_ms

    def _bleed(self, cells: int) -> None:
        self._front_end.bleed(cells)
        self._bleeding, self._paused = cells, False
        self._since_bleed.lap_ms()

    def _renew_bleed(self) -> None:
        cells = self._store.bleed
        if cells != self._bleeding or (cells and self._since_bleed.elapsed_ms() >= _RENEW_BLEED_MS):
            self._bleed(cells)
        elif self._paused:
            self._front_end.pause_bleed(False)
            self._paused = False

    def _scan(self, ma: int) -> None:
        if self._bleeding and not self._paused:
            self._pause()
            return
        store = self._store
        sample, limits = store.sample, store.limits
        self._front_end.scan(sample, limits, ma)
        sample.current_ma = limits.calibrated(sample.current_ma)
        sample.mean_ma = limits.calibrated(sample.mean_ma)
        elapsed_ms = self._since_scan.lap_ms()
        self._since_data.lap_ms()
        self._scan_after_ms = limits.scan_period_ms
        if store.scanned_with is None:  # nobody knows what flowed while there was no data
            elapsed_ms = min(elapsed_ms, limits.scan_period_ms)
        self._count(sample.mean_ma, elapsed_ms)
        protection = store.protection
        on = None if store.closing else store.output_on
        # Nobody knows what flowed before a restart, so the mean counts once it covers a whole second.
        mean_ma = 0 if store.mean.unseen_ms else store.mean.value
        confirmed = protection.check(sample, mean_ma, on, limits, elapsed_ms)
        if confirmed & ~store.faults.latched:
            for fault in sorted(protection.causes):
                if confirmed & fault:
                    self._trip(fault, protection.causes[fault])
        store.scanned_with = limits
        store.slow = store.stale = store.current_alone = False
        store.scans = (store.scans + 1) & 0xFFFF
        self._renew_bleed()

    def _count(self, shunt_ma: int, elapsed_ms: int) -> None:
        store = self._store
        ma = store.limits.into_cells(shunt_ma)
        store.mean.add(ma, elapsed_ms)
        if abs(store.uncounted_ma_ms) < _UNCOUNTED_MA_MS:
            store.uncounted_ma_ms += ma * elapsed_ms

    def _may_doze(self) -> bool:
        store = self._store
        settled = store.output_on and not store.protection.present and not store.bleed
        return store.state == states.SLEEP and settled and abs(store.sample.current_ma) < store.limits.idle_ma

    async def _doze(self) -> None:
        """Leave the watching to the chip. Return when anything needs a closer look."""
        store, front_end = self._store, self._front_end
        front_end.clear_alarm()
        self._guard.rest()  # its frames would wake the chip
        quiet = True
        while quiet:
            front_end.doze()
            for _ in range(_POLLS_PER_VISIT):
                await asyncio.sleep_ms(_PIN_POLL_MS)
                store.measuring = True
                quiet = store.state == states.SLEEP and not store.bleed and not front_end.alarm()
                if not quiet:
                    break
            # A dead chip raises no alarm, and its sleep comparator may be blind to a charger: so ask.
            self._since_data.lap_ms()
            elapsed_ms = self._since_scan.lap_ms()
            await front_end.wake()
            ma = store.limits.calibrated(front_end.current_ma())
            quiet = quiet and abs(ma) < store.limits.idle_ma
            if quiet:
                store.uncounted_ma_ms += ma * elapsed_ms
                self._tidy(_COLLECT_ASLEEP_MS)
        self._arm()
        front_end.restart_counter()  # what it summed while asleep covers an unknown time
        self._scan_after_ms = 0

    async def _no_data(self, cause: str) -> None:
        store = self._store
        self._arm()
        if self._since_data.elapsed_ms() >= store.limits.hold_ms + store.limits.scan_period_ms:
            self._since_data.lap_ms()
            store.scanned_with = None
            store.tested("BCC", False)
            self._trip(faults.FRONT_END, cause)
        await asyncio.sleep_ms(_RETRY_MS)
        if not self._up:
            return
        if store.scanned_with is None and self._since_start.elapsed_ms() >= _RESTART_MS:
            self._up = False
            return
        try:
            if await self._front_end.was_reset():
                self._up = False
                self._trip(faults.FRONT_END, "the cell monitor was reset")
        except NoData:
            pass  # still silent, and the time since the last data is still running
