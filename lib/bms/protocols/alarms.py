"""For protocols that know only too high and too low, and one temperature."""

from bms.base import faults
from bms.base.sample import Sample
from bms.shared.store import Store


class Alarms:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._pack = 0  # the side on which the pack voltage left its range; it may have come back since

    def latched(self) -> int:
        """Peak, short circuit and pack voltage also set the nearest fault that has a direction."""
        store = self._store
        latched, limits = store.faults.latched, store.limits
        if not latched & faults.PACK_VOLTAGE:
            self._pack = 0
        elif not self._pack:
            high = 2 * store.sample.sum_mv > limits.pack_low_mv + limits.pack_high_mv
            self._pack = faults.CELL_OVERVOLTAGE if high else faults.CELL_UNDERVOLTAGE
        if latched & faults.PEAK_OVERCURRENT:
            latched |= (
                faults.CHARGE_OVERCURRENT if store.output.peak_charging else faults.DISCHARGE_OVERCURRENT
            )
        if latched & faults.SHORT_CIRCUIT:
            latched |= faults.DISCHARGE_OVERCURRENT
        return latched | self._pack


def temperature_dc(sample: Sample) -> "int | None":
    """The pack's, or without a pack thermistor the coolest on the board, which the current heats least."""
    dc = sample.pack_dc
    if dc is None:
        for each in sample.board_dc:
            if each is not None and (dc is None or each < dc):
                dc = each
    return dc
