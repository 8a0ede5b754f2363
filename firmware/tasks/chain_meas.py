"""The meas task for a cell chain, whose modules measure and bleed by themselves."""

from bms import faults
from bms.store import YELLOW
from firmware.tasks.meas import Meas


class ChainMeas(Meas):
    _had_current = True

    async def _bring_up(self) -> None:
        """The ring starts, and starts again, in its own task, so that the scans never wait for it."""
        store = self._store
        self._front_end.ring.on_alarm = lambda text: store.record(store.stamped("WARNING: " + text), YELLOW)
        self._configure()
        self._up = True

    def _scan(self, ma: int) -> None:
        store = self._store
        super()._scan(ma)
        store.stale = not self._front_end.ring.is_talking()
        if not store.self_test.get("RING"):
            store.say(f"{store.sample.cells_found} cell modules")
            store.tested("RING", True)
        if self._had_current and not store.sample.has_current:
            store.say("WARNING: no current sensor: no overcurrent protection, and no charge count", YELLOW)
        self._had_current = store.sample.has_current

    def _renew_bleed(self) -> None:
        pass

    def _may_doze(self) -> bool:
        """An unpolled module speaks too seldom for t-ftti, and a broken ring not at all."""
        return False

    async def _no_data(self, cause: str) -> None:
        store, limits = self._store, self._store.limits
        if self._front_end.warming_up and not store.output_on:
            self._since_data.lap_ms()
        elif self._since_data.elapsed_ms() >= limits.hold_ms + limits.scan_period_ms:
            self._since_data.lap_ms()
            self._since_scan.lap_ms()
            store.scanned_with = None
            store.tested("RING", False)
            self._trip(faults.FRONT_END, cause)
        if store.scanned_with is None and store.sample.has_current:  # so that a landing is still seen
            self._front_end.scan_current(store.sample, self._front_end.current_ma())
            self._count(limits.calibrated(store.sample.mean_ma), limits.scan_period_ms)
            store.current_alone = True
        self._scan_after_ms = self._since_scan.elapsed_ms() + limits.scan_period_ms
