"""Tells a rover's braking from a charge: it is braking until it has lasted for t-brake."""

from micropython import const

from bms.config.limits import Limits

_REST_DIVISOR = const(10)


class Braking:
    def __init__(self) -> None:
        self.excused = False  # current may flow in without counting as a charge
        self._used_ms = 0

    def step(self, ma: int, limits: Limits, elapsed_ms: int) -> None:
        """Current into the pack uses up t-brake. Driving restores that time at twice the rate.

        Standing restores it at a tenth, so that a charger that pulses still uses it up.
        """
        if ma >= limits.idle_ma:
            self._used_ms = min(self._used_ms + elapsed_ms, limits.brake_ms)
        elif ma > -limits.idle_ma:
            self._used_ms = max(self._used_ms - elapsed_ms // _REST_DIVISOR, 0)
        elif self.excused:
            self._used_ms = max(self._used_ms - 2 * elapsed_ms, 0)
        else:  # the rover drives off after a charge
            self._used_ms = 0
        self.excused = self._used_ms < limits.brake_ms
