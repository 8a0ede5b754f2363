"""Undoes what a sag has taught the filter, once the cell no longer shows it.

A bad contact or the cold can make a voltage fall just as that of an empty cell does. Only afterwards does it
show which it was: an empty cell does not come back to the voltage that the count predicts.
"""

from array import array
from math import log

from bms.gauge.cell_model import CHARGE, GAIN, RESISTANCE, REST_C, STATES, CellModel
from bms.gauge.ekf import triangle

_SAG_V = 0.08  # a sag begins this far below the prediction, and ends at half of that
_LEAST = 0.2  # with less charge than this, a collapse is no surprise
_HARM = 0.03  # a sag is undone if it has moved the charge or the gain this much, or doubled the resistance


class Checkpoint:
    def __init__(self) -> None:
        self.sagging = False  # the copy is from before a sag that still lasts
        self._x, self._covariance = array("f", bytes(4 * STATES)), triangle(STATES)
        # When the copy was made: the apparent resistance, and how far the voltage was from the table's.
        self._resistance = self._offset_v = 0.0

    def count(self, moved: float) -> None:
        self._x[CHARGE] += moved * self._x[GAIN]

    def copy(self, model: CellModel, volts: float, load: float, resistance: float) -> None:
        self._x[:], self._covariance[:] = model.x, model.covariance
        self.sagging, self._resistance, self._offset_v = False, resistance, 0.0
        self._offset_v = -self._sag_v(model, volts, load)

    def _sag_v(self, model: CellModel, volts: float, load: float) -> float:
        table_v = model.curve.millivolts(100 * self._x[CHARGE]) / 1000
        return table_v + self._offset_v + load * self._resistance - volts

    def undoes(self, model: CellModel, volts: float, load: float) -> bool:
        """Takes a reading. Returns whether a sag has ended, and the model is as it was before."""
        x, charge = model.x, self._x[CHARGE]
        if charge < _LEAST or load > REST_C:
            self.sagging = False
            return False
        sag = self._sag_v(model, volts, load)
        was_sagging, self.sagging = self.sagging, sag > (_SAG_V / 2 if self.sagging else _SAG_V)
        if self.sagging or not was_sagging:
            return False
        doubled = x[RESISTANCE] - self._x[RESISTANCE] > log(2)
        if max(charge - x[CHARGE], x[GAIN] - self._x[GAIN]) < _HARM and not doubled:
            return False
        x[:], model.covariance[:] = self._x, self._covariance
        model.restrain()
        return True
