"""Owns the front end: it scans, applies protection, arms the guard, and lets the chip watch in SLEEP."""

import asyncio

from micropython import const

from bms.base import faults
from bms.base.errors import NoData
from bms.config.limits import LIVE_MV, Limits
from bms.control import charging, states
from bms.shared import data_quality, mailbox
from bms.shared.store import YELLOW, Store
from firmware.bleeder import Bleeder
from firmware.guard_sleep import GuardSleep
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.safety.parts import Board

_PIN_POLL_MS = const(495)
_POLLS_PER_VISIT = const(2)  # under a second, which is all the extra time that a fault may take in SLEEP
_COLLECT_MS = const(3900)
_COLLECT_ASLEEP_MS = const(60_000)
_LOOK_MS = const(5)  # the shortest period of a guard that has no timer
_TIMER_DEAD_MS = const(600)  # more than twice the longest t-current
_RESTART_MS = const(1000)
_OFFSET_MA = const(30)
_MOST_FLOWED_MA_MS = const(0x2000_0000)
_OFF_FOR_LONG = (charging.RELAXATION, charging.CHARGE_COMPLETE)


class Meas:
    def __init__(self, store: Store, board: "Board", uptime: Pace) -> None:
        self._store, self._uptime = store, uptime
        self._front_end, self._guard, self._output = board.front_end, board.guard, board.output
        self._collect = board.collect
        self._bleeder = Bleeder(board.front_end)
        self._guard_sleep = GuardSleep(board.guard, self._has_news)
        self._since_scan = Pace()
        self._since_data = Pace()
        self._since_start = Pace()
        self._since_tick = Pace()
        self._since_collection = Pace()
        self._configured: Limits | None = None
        self._up = self._introduced = self._was_peak = False
        self._had_current, self._pending = True, False
        self._scan_after_ms = 0
        store.mean.unseen_ms = 1000 * store.output.on  # nobody knows what flowed before a restart
        board.front_end.report_to(lambda text: store.record(store.stamped("WARNING: " + text), YELLOW))

    async def run(self) -> None:
        store, bleeder = self._store, self._bleeder
        while True:
            try:
                if not self._up:
                    await self._bring_up()
                if store.limits is not self._configured:
                    self._configure()
                elif bleeder.cells & ~store.balancing.wanted:  # stopping does not wait for the next scan
                    bleeder.bleed(store.balancing.wanted)
                elif self._wait_ms() <= 0 and bleeder.is_flowing():
                    bleeder.pause()
                    self._scan_after_ms = self._since_scan.elapsed_ms() + self._front_end.settle_ms
                elif self._wait_ms() <= 0:
                    self._scan()
                    if store.mailbox.holds(mailbox.TEST_SHUNT):
                        await self._test_shunt()
                    if self._may_doze():
                        await self._doze()
                    self._tidy(_COLLECT_MS)
            except NoData as error:
                await self._no_data(str(error))
            store.mailbox.post(mailbox.FEED_WATCHDOG)
            if self._may_rest():
                self._guard.rest()
                store.scan.outcome = min(store.scan.outcome, data_quality.UNGUARDED)
                await asyncio.sleep_ms(max(1, self._wait_ms()))
            elif self._front_end.guards:
                await asyncio.sleep_ms(max(1, self._wait_ms()))
            else:
                await self._attend_guard()

    def _wait_ms(self) -> int:
        """Until the next scan, or until the pause of the bleeding before it."""
        wait_ms = self._scan_after_ms - self._since_scan.elapsed_ms()
        return wait_ms - self._front_end.settle_ms if self._bleeder.is_flowing() else wait_ms

    def _may_rest(self) -> bool:
        """No current can flow for a long time, so the MCU may rest between scans."""
        store = self._store
        if store.output.on:  # also with a MOSFET for each direction, or with no switch
            return False
        return store.charging.state in _OFF_FOR_LONG or store.machine.state == states.SELF_DISCHARGE

    def _tidy(self, period_ms: int) -> None:
        """Collects garbage early and often, so that the heap does not fragment."""
        if self._collect and self._since_collection.elapsed_ms() >= period_ms:
            self._since_collection.lap_ms()
            self._collect()

    async def _attend_guard(self) -> None:
        """Waits for the next scan, but not beyond a cut, or a change of the settings or of the bleeding."""
        store, guard = self._store, self._guard
        self._planned_with, self._planned_bleed = store.limits, store.balancing.wanted
        self._arm()
        step_ms, wait_ms = max(store.limits.current_period_ms, _LOOK_MS), max(1, self._wait_ms())
        while wait_ms > 0 and not guard.cut_ma and not self._has_news():
            if guard.timer.interrupts:
                await self._guard_sleep.sleep_ms(wait_ms)
                self._guard_sleep.end()
            else:
                await asyncio.sleep_ms(min(step_ms, wait_ms))
                guard.tick(True)
                guard.tick(True)  # the second tick confirms a peak
            wait_ms = self._wait_ms()
        if guard.cut_ma:
            self._uptime.add_to(store.uptime)
            self._output.take_cut(store)

    def _has_news(self) -> bool:
        store = self._store
        return store.limits is not self._planned_with or store.balancing.wanted != self._planned_bleed

    def _arm(self) -> None:
        """Also starts a timer again that has stopped."""
        guard, store = self._guard, self._store
        if self._front_end.guards:
            return
        if guard.take_ticked() or not guard.armed:
            self._since_tick.lap_ms()
        elif self._since_tick.elapsed_ms() >= _TIMER_DEAD_MS:
            self._since_tick.lap_ms()
            guard.rest()
            self._trip(faults.FIRMWARE, "the guard's timer has stopped")
        guard.arm(store.limits.raw_peak_ma, store.limits.current_period_ms)
        store.scan.peak_out_ma = max(store.scan.peak_out_ma, guard.take_highest_ma())

    def _trip(self, fault: int, cause: str) -> None:
        self._uptime.add_to(self._store.uptime)
        self._store.trip(fault, cause)

    async def _bring_up(self) -> None:
        self._since_start.lap_ms()
        await self._front_end.start()
        self._bleeder.forget()
        self._configure()
        if not self._introduced:
            self._store.scan.serial_number = self._front_end.serial_number()
        self._up = True

    def _configure(self) -> None:
        limits = self._store.limits
        self._front_end.configure(limits)
        self._configured = limits
        self._scan_after_ms = 0
        if self._bleeder.cells:  # the cell map may have changed
            self._bleeder.bleed(0)

    def _scan(self) -> None:
        store, front_end = self._store, self._front_end
        sample, limits, scan = store.sample, store.limits, store.scan
        front_end.measure(sample, limits)
        if front_end.guards:
            self._confirm_peak(sample.current_ma)
        sample.current_ma = limits.calibrated(sample.current_ma)
        sample.mean_ma = limits.calibrated(sample.mean_ma)
        elapsed_ms = self._since_scan.lap_ms()
        self._since_data.lap_ms()
        self._scan_after_ms = limits.scan_period_ms
        if not store.has_data():  # nobody knows what flowed while there was no data
            elapsed_ms = min(elapsed_ms, limits.scan_period_ms)
        self._count(sample.mean_ma, elapsed_ms)
        scan.peak_out_ma = max(scan.peak_out_ma, -sample.current_ma)
        self._tell()
        self._protect(elapsed_ms)
        scan.outcome, scan.limits = data_quality.STALE if front_end.is_late() else data_quality.FRESH, limits
        scan.count = (scan.count + 1) & 0xFFFF
        self._bleeder.resume(store.balancing.wanted)

    def _confirm_peak(self, ma: int) -> None:
        """A chip's own level is rounded up, and may be an older one. So two scans in a row also trip."""
        was_peak, self._was_peak = self._was_peak, abs(ma) > self._store.limits.raw_peak_ma
        if was_peak and self._was_peak:
            self._uptime.add_to(self._store.uptime)
            self._output.cut_peak(self._store, ma)

    def _count(self, shunt_ma: int, elapsed_ms: int) -> None:
        store = self._store
        ma = store.limits.into_cells(shunt_ma)
        store.mean.add(ma, self._front_end.mean_span_ms(elapsed_ms))
        if abs(store.scan.flowed_ma_ms) < _MOST_FLOWED_MA_MS:
            store.scan.flowed_ma_ms += ma * elapsed_ms

    def _tell(self) -> None:
        store = self._store
        if not self._introduced:
            self._introduced = True
            store.say(self._front_end.introduce(store.sample, store.scan.serial_number))
        store.tested(self._front_end.name, True)
        if self._had_current and not store.sample.has_current:
            store.say("WARNING: no current sensor: no overcurrent protection, and no charge count", YELLOW)
        if self._front_end.pending > self._pending:
            store.say("WARNING: the cell monitor keeps its own trip levels until bms save and reboot", YELLOW)
        self._had_current, self._pending = store.sample.has_current, self._front_end.pending

    def _protect(self, elapsed_ms: int) -> None:
        store = self._store
        output = store.output
        on = None if store.switch.closing or output.closing_ms or not output.can_cut else output.on
        store.protection.one_way = output.charge_only or output.discharge_only
        mean_ma = 0 if store.mean.unseen_ms else store.mean.value
        confirmed = store.protection.check(store.sample, mean_ma, on, store.limits, elapsed_ms)
        if confirmed & faults.CELL_OVERVOLTAGE and self._output.interrupt_charge(store):
            confirmed &= ~faults.CELL_OVERVOLTAGE
        if confirmed & ~store.faults.latched:
            for fault in sorted(store.protection.causes):
                if confirmed & fault:
                    self._trip(fault, store.protection.causes[fault])

    async def _test_shunt(self) -> None:
        """The test blinds the guard, so it runs only with the output off."""
        store = self._store
        if not (store.output.on or store.output.charges):
            connected = await self._front_end.shunt_is_connected()
            mean_ma = abs(store.sample.mean_ma)
            zero = mean_ma <= max(store.limits.idle_ma, _OFFSET_MA)
            # Ignore a mean over four times the present current: it is from before the cut.
            zero = zero or 4 * abs(store.sample.current_ma) < mean_ma
            # With a live output the current may be real, and then it is the switch that is at fault.
            sound = connected and (zero or store.sample.output_mv >= LIVE_MV)
            store.tested("CURRENT_SENSE", sound)
            if not sound:
                cause = "current with the output off" if connected else "a shunt wire is open"
                self._trip(faults.SENSOR, cause)
        store.mailbox.take(mailbox.TEST_SHUNT)

    def _may_doze(self) -> bool:
        store = self._store
        settled = self._front_end.can_doze and store.output.on and not store.protection.present
        return settled and self._is_asleep() and abs(store.sample.current_ma) < store.limits.idle_ma

    def _is_asleep(self) -> bool:
        return self._store.machine.state == states.SLEEP and not self._store.balancing.bleeding

    async def _doze(self) -> None:
        """Leaves the watching to the chip, and returns when anything needs a closer look."""
        store, front_end = self._store, self._front_end
        front_end.clear_alarm()
        self._guard.rest()  # the guard's frames would wake the chip
        quiet = True
        while quiet:
            front_end.doze()
            for _ in range(_POLLS_PER_VISIT):
                store.mailbox.post(mailbox.FEED_WATCHDOG)
                await asyncio.sleep_ms(_PIN_POLL_MS)
                self._since_data.lap_ms()  # a silence counts from the first try that fails
                quiet = self._is_asleep() and not front_end.alarm()
                if not quiet:
                    break
            # The chip is asked as well: a dead one raises no alarm, and a sleeping one may miss a charger.
            elapsed_ms = self._since_scan.lap_ms()
            await front_end.wake()
            ma = store.limits.calibrated(front_end.current_ma())
            quiet = quiet and abs(ma) < store.limits.idle_ma
            counted_ma = front_end.dozed_ma(elapsed_ms)
            if counted_ma is not None:
                store.scan.flowed_ma_ms += store.limits.calibrated(counted_ma) * elapsed_ms
            elif quiet:
                store.scan.flowed_ma_ms += ma * elapsed_ms
            if quiet:
                self._tidy(_COLLECT_ASLEEP_MS)
        self._arm()
        front_end.restart_counter()  # the chip's sum of its sleep covers an unknown time
        self._scan_after_ms = 0

    async def _no_data(self, cause: str) -> None:
        store, front_end, scan, limits = self._store, self._front_end, self._store.scan, self._store.limits
        self._arm()
        scan.outcome = min(scan.outcome, data_quality.STALE)
        if front_end.warming_up and not store.output.on:
            self._since_data.lap_ms()
        elif self._since_data.elapsed_ms() >= limits.hold_ms + limits.scan_period_ms:
            self._since_data.lap_ms()
            self._since_scan.lap_ms()  # a long outage would outlast the tick counter
            self._scan_after_ms, scan.outcome = 0, data_quality.NONE
            store.tested(front_end.name, False)
            self._trip(faults.FRONT_END, cause)
        if not store.has_data() and front_end.scan_blind(store.sample):  # so that a landing is still seen
            self._count(limits.calibrated(store.sample.mean_ma), limits.scan_period_ms)
            scan.outcome = data_quality.CURRENT_ONLY
        if front_end.retry_ms:
            await asyncio.sleep_ms(front_end.retry_ms)
            await self._look_for_chip()
        else:
            self._scan_after_ms = self._since_scan.elapsed_ms() + limits.scan_period_ms

    async def _look_for_chip(self) -> None:
        if not self._up:
            return
        if not self._store.has_data() and self._since_start.elapsed_ms() >= _RESTART_MS:
            self._up = False
            return
        try:
            if await self._front_end.was_reset():
                self._up = False
                self._trip(faults.FRONT_END, "the cell monitor was reset")
        except NoData:
            pass  # the chip is still silent, and the time since the last data goes on counting
