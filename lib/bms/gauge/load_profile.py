"""The load that is to be expected, from the load there has been. It is in C, and negative on discharge."""

from math import exp

from micropython import const

_WINDOW_S = const(600)  # the mean is over this long at most
_PAUSE_S = const(30)  # a quiet spell counts toward the mean for this long
_NEW_S = const(240)  # a heavy or quiet spell that lasts this long is the new load
_CRUISE_S = const(100)  # the time constant of the cruise
_BURST_S = const(45)  # it shortens fast once a heavier load has lasted this long
_IDLE_C = 0.00001


class LoadProfile:
    """The mean gives the time that is left. The cruise and the peak give the charge that can be used."""

    def __init__(self) -> None:
        # These outlast a landing, since a landed pack expects to fly again.
        self.usual = 0.0  # the cruise
        self.peak = 0.0  # the heaviest load that two separate bursts have reached, or else the cruise
        self._earlier = self._burst = 0.0  # the heaviest of the earlier bursts, and the latest one
        self._heavy_s = 0.0  # for how long the load has been above the cruise
        self._last_peak, self._rising = 0.0, False
        self.start(0.0)

    def start(self, load: float) -> None:
        """Begins the mean again."""
        self.mean, self._heaviest = load, min(load, 0.0)
        self._window_s = 0.0
        self._spell_s = 0.0  # the length of a heavy spell, or minus that of a quiet one
        self._spell = 0.0  # its mean

    def outdated(self, load: float) -> bool:
        """Whether this load is over twice any since the mean began, as at a take-off."""
        return load < 2 * self._heaviest - 0.02

    def follow(self, seconds: float, load: float, peak: float, latest: float) -> None:
        """Takes in the mean, the heaviest and the latest load of the seconds that have passed."""
        resumed = self._spell_s < -_PAUSE_S and latest < self.mean  # a second take-off
        if resumed or self.outdated(min(load, latest)) or load < -_IDLE_C <= self.mean:
            load, seconds = min(load, latest), min(seconds, 1.0)
            self.start(load)
        self._heaviest = min(self._heaviest, load, peak)
        side = 0  # 1 for a heavy load, and -1 for a quiet one
        if self.mean < -_IDLE_C:
            side = 1 if load < 1.15 * self.mean else -1 if load > self.mean / 4 else 0
        if side * self._spell_s <= 0:
            self._spell_s = 0.0
        if side:
            self._spell_s += side * seconds
            self._spell += (load - self._spell) * seconds / abs(self._spell_s)
        if abs(self._spell_s) >= _NEW_S:
            self.start(self._spell)
            self._window_s, self._heaviest = _PAUSE_S, min(self._heaviest, peak)
        elif self._spell_s >= -_PAUSE_S:
            self._window_s = min(self._window_s + seconds, max(_WINDOW_S, seconds))
            self.mean += (load - self.mean) * seconds / self._window_s

    def expect(self, seconds: float, load: float, peak: float, keep: float) -> None:
        """Takes in the mean and the heaviest load of these seconds, and keeps this share of each burst.

        A burst that has come once, such as a take-off or a stall, is not expected again.
        """
        self._heavy_s = self._heavy_s + seconds if load < self.usual else 0.0
        if load < self.usual / 8:  # not while the vehicle stands
            haste = 1 + (min(self._heavy_s, _CRUISE_S) / _BURST_S) ** 4  # a load that lasts is no burst
            self.usual += (load - self.usual) * (1 - exp(-haste * seconds / _CRUISE_S))
        elif self.mean > self.usual / 8:  # it has landed, and the next take-off is no repeat of the last
            self._earlier = self._burst = 0.0
        usual = self.usual
        self.peak = usual + min(self.peak - usual, 0.0) * keep
        self._earlier = usual + (self._earlier - usual) * keep
        self._burst = usual + (self._burst - usual) * keep
        if peak > 0.9 * self._last_peak:
            self._rising = False
        elif peak < 1.1 * self._last_peak and not self._rising:
            self._earlier, self._burst, self._rising = min(self._earlier, self._burst), 0.0, True
        if self._rising:
            self._burst = min(self._burst, peak)
            self.peak = min(self.peak, max(peak, self._earlier))
        self._last_peak = peak

    def recent(self) -> float:
        """The mean discharge, or that of a heavy spell while it lasts."""
        return min(self._spell if self._spell_s > 0 else self.mean, 0.0)

    def seconds(self, charge: float) -> float:
        """The time in which this charge will be drawn, or 0 unless the cell is being discharged.

        A heavy spell is expected to go on for three times as long as it has lasted, and the mean to follow.
        """
        if self.mean >= -_IDLE_C:
            return 0.0
        spell_s = 3 * max(self._spell_s, 0.0)
        after = 3600 * charge + self._spell * spell_s
        return spell_s - after / self.mean if after >= 0 else -3600 * charge / self._spell
