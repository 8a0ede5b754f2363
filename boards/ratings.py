"""The ratings of each kind of pack, under the name of its rig."""

from bms.config.ratings import BMS772, Ratings

# Contactors have feedback of their own, and the load's capacitors stay charged after they open.
_CONTACTORS = {"gate-check-enable": ("bool", 0, 0, 1)}
_LARGE_PACK = {
    "n-cells": ("uint8", 3, 1, 255),
    "t-ftti": ("uint16", 5000, 100, 65535),
    "v-min": ("uint16", 6, 1, 1200),
    "v-max": ("uint16", 26, 2, 1300),
    "i-range-max": ("uint16", 300, 1, 1000),
    "i-max": ("uint16", 60, 1, 1000),
    "i-peak-max": ("float", 200.0, 0, 1000),
    "i-out-max": ("float", 60.0, 0, 1000),
    "i-out-nominal": ("float", 60.0, 0, 1000),
    "i-charge-max": ("float", 4.6, 0, 1000),
    "i-charge-nominal": ("float", 4.6, 0, 1000),
    "i-sleep-oc": ("uint16", 250, 1, 5000),
    "i-system": ("uint8", 0, 0, 255),
    "i-precharge": ("uint16", 250, 10, 5000),
    "i-batt-offset": ("int32", 0, 0, 0),  # current-sensor-zero does its job
    "f-v-out-divider-factor": ("float", 400.0, 1, 1000),
    "current-sensor-enable": ("bool", 1, 0, 1),
    "m-mass": ("float", 0.0, 0, 2000),
}
_LARGE_PACK.update(_CONTACTORS)
_BQ_LAG_MS = 250  # of a temperature
_BQ_SCAN_MS = 125  # the longest, so that the driver can count the chip's means of the current
_BMS_C1: dict = {
    "n-cells": ("uint8", 3, 3, 16),
    "t-ftti": ("uint16", 1000, 700, 65535),
    "v-min": ("uint8", 6, 3, 56),
    "v-max": ("uint8", 60, 11, 60),
    "i-max": ("uint8", 70, 1, 100),
    "i-short": ("uint16", 333, 333, 333),
    "i-sleep-oc": ("uint16", 60, 30, 5000),  # one count of the current is 25 mA
    "c-pcb-ot": ("float", 80.0, 20, 100),  # balancing warms the monitor's die, which counts as the board
}
_BQ76952EVM = _BMS_C1.copy()
_BQ76952EVM.update(
    {
        "v-max": ("uint8", 72, 11, 72),
        "i-max": ("uint8", 6, 1, 6),
        "i-range-max": ("uint16", 10, 1, 10),
        "i-peak-max": ("float", 5.9, 0, 10),
        "i-out-max": ("float", 5.5, 0, 6),
        "i-out-nominal": ("float", 5.5, 0, 6),
        "i-short": ("uint16", 10, 10, 10),
        "i-system": ("uint8", 0, 0, 255),  # the Pico runs from USB
    }
)


# Only a board that has a ring imports its protocol.
def _shortest_ftti_ms(cells: int) -> int:
    from bms.protocols.cell_chain import shortest_ftti_ms

    return shortest_ftti_ms(cells)


def _share_ftti(cells: int, ftti_ms: int) -> "tuple[int, int, int]":
    from bms.protocols.cell_chain import share_ftti

    return share_ftti(cells, ftti_ms)


def _share_with_lag(cells: int, ftti_ms: int) -> "tuple[int, int, int]":
    """The age of a reading, the hold and the longest scan period, which t-ftti must cover together."""
    hold_ms = ftti_ms * 45 // 100
    return _BQ_LAG_MS, hold_ms, min((ftti_ms - _BQ_LAG_MS - hold_ms) // 2 - 5, _BQ_SCAN_MS)


RATINGS = {
    "bms772": BMS772,
    "contactors": Ratings("contactors", _CONTACTORS),
    "bq76952": Ratings("bq76952", _BMS_C1, None, _share_with_lag, slack_ma=30),
    "bq76952evm": Ratings("bq76952evm", _BQ76952EVM, None, _share_with_lag, slack_ma=20),
    "frdm33772": Ratings("frdm33772", {}),
    "cell-chain": Ratings("cell-chain", _LARGE_PACK, _shortest_ftti_ms, _share_ftti),
}
