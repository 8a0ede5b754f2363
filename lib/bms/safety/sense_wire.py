"""Finds a loose sense wire. The two cells that share it read wrong in opposite directions."""

from micropython import const

from bms.base.sample import Sample

_LEAST_MV = const(80)  # by which each of the two must differ from the other cells
_IMPOSSIBLE_MV = const(400)  # no imbalance is this large in both directions
_UNEVEN_MV = const(60)
_CLIPPED_MV = const(4990)  # an input reads no higher, so that the sum comes out low


def seesaw(sample: Sample) -> "tuple[int, int, int, int]":
    """Of three or more cells: the index of the highest and the lowest, and how far each is from the rest."""
    cells_mv = sample.cells_mv
    high, low = cells_mv.index(sample.highest_mv), cells_mv.index(sample.lowest_mv)
    others_mv = (sample.sum_mv - sample.highest_mv - sample.lowest_mv) // (len(cells_mv) - 2)
    return high, low, sample.highest_mv - others_mv, others_mv - sample.lowest_mv


class SenseWire:
    def __init__(self) -> None:
        self.above = 0  # the number of the cell below the loose wire; 0 if none is loose
        self._spread_mv = self._sum_mv = 0  # at the scan before

    def check(self, sample: Sample) -> int:
        """Returns the number of the cell below a loose wire, or 0.

        An error below _IMPOSSIBLE_MV counts only if it comes suddenly, since an imbalance grows slowly.
        A step of current also drives unequal cells apart at once, so the cells' sum must be steady too.
        """
        spread_mv, cells = sample.highest_mv - sample.lowest_mv, len(sample.cells_mv)
        if spread_mv < 2 * _LEAST_MV or cells < 3:
            self.above = 0
        else:
            steady = abs(sample.sum_mv - self._sum_mv) < _LEAST_MV * cells
            self.above = self._find(sample, steady and spread_mv - self._spread_mv >= 2 * _LEAST_MV)
        self._spread_mv, self._sum_mv = spread_mv, sample.sum_mv
        return self.above

    def _find(self, sample: Sample, sudden: bool) -> int:
        high, low, up_mv, down_mv = seesaw(sample)
        cell, error_mv = max(high, low), min(up_mv, down_mv)
        if abs(high - low) != 1 or error_mv < _LEAST_MV:
            return 0
        sum_is_right = abs(up_mv - down_mv) <= max(error_mv // 2, _UNEVEN_MV)
        sum_is_right = sum_is_right or (sample.highest_mv >= _CLIPPED_MV and down_mv > up_mv)
        return cell if cell == self.above or (sum_is_right and (sudden or error_mv >= _IMPOSSIBLE_MV)) else 0
