"""The load that is to be expected, from the load there has been. It is in C, and negative on discharge."""

from math import exp

from micropython import const

_WINDOW_S = const(600)  # the mean is over this long at most
_PAUSE_S = const(30)  # a quiet spell counts toward the mean for this long
_NEW_S = const(240)  # a heavy or quiet spell that lasts this long is the new load
_LIKELY = const(6)  # a peak of more than this many times the usual load fades within minutes
_FREAK_S = const(200)
_IDLE_C = 0.00001


class Load:
    def __init__(self) -> None:
        # These three fade as charge is drawn, not as time passes: a landed pack expects to fly again.
        self.usual = 0.0  # the mean of the latest discharge
        self.peak = 0.0  # its heaviest reading
        self.lasting = 0.0  # its heaviest polarising load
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
        if self.outdated(min(load, latest)) or load < -_IDLE_C <= self.mean:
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

    def hold(self, seconds: float, drawn: float, span: float, peak: float, polarising: float) -> None:
        """Keeps the peaks, less what is forgotten while this time passes and this charge is drawn."""
        keep, mean = exp(-drawn / span), min(self.mean, 0.0)
        # A stall or a short is no part of the usual load. If it were kept, the pack might never fly again.
        if self._window_s >= _PAUSE_S:
            self.usual = mean + (self.usual - mean) * exp(-drawn / 0.02)
        likely, freak = _LIKELY * self.usual, 1 - exp(-seconds / _FREAK_S)
        self.peak += freak * max(likely - self.peak, 0.0)
        self.lasting += freak * max(likely - self.lasting, 0.0)
        self.peak = min(mean + (self.peak - mean) * keep, peak)
        self.lasting = min(mean + (self.lasting - mean) * keep, polarising)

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
