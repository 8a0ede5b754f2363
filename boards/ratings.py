"""The ratings of each kind of pack, under the name of its rig."""

from bms.ratings import BMS772, Ratings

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


# Only a board that has a ring imports its protocol.
def _shortest_ftti_ms(cells: int) -> int:
    from bms.protocols.cell_chain import shortest_ftti_ms

    return shortest_ftti_ms(cells)


def _share_ftti(cells: int, ftti_ms: int) -> "tuple[int, int, int]":
    from bms.protocols.cell_chain import share_ftti

    return share_ftti(cells, ftti_ms)


RATINGS = {
    "bms772": BMS772,
    "contactors": Ratings("contactors", _CONTACTORS),
    "cell-chain": Ratings("cell-chain", _LARGE_PACK, _shortest_ftti_ms, _share_ftti),
}
