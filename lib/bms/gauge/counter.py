"""A gauge that counts charge, and trusts the voltage only at rest and only as far as the curve is steep.

The firmware does not use it. It stays for programs that were written for version 0.1.0.
"""

from micropython import const

from bms.base.curve import Curve

_MA_MS_PER_MAH = const(3_600_000)
_REST_MV = const(4)  # how far a rested cell may be from its curve
_PLATEAU_MV = const(25)  # the same on a plateau, where hysteresis outweighs the charge
_START_MV = const(12)  # the same at a start, when the length of the rest is unknown
_ANCHOR_PCT = const(6)  # a look-up vaguer than this teaches nothing about capacity
_DEEP_PCT = const(50)  # capacity is learned only across this much charge


class Counter:
    """The gauge interface: start, count, rest, percent, remaining_mah, full_mah and set_charge."""

    def __init__(self, curve: Curve, full_mah: int) -> None:
        self.curve = curve
        self.full_mah = full_mah
        self._mah = 0
        self._ma_ms = 0  # the part below 1 mAh, so that neither integer outgrows 31 bits
        self._anchor_pct: float | None = None  # the last sharp look-up
        self._moved_mah = 0  # counted since then

    def remaining_mah(self) -> float:
        return min(self._mah + self._ma_ms / _MA_MS_PER_MAH, self.full_mah)

    def percent(self) -> float:
        return 100 * self.remaining_mah() / self.full_mah

    def set_charge(self, mah: float) -> None:
        mah = min(max(mah, 0), self.full_mah)
        self._mah = int(mah)
        self._ma_ms = int((mah - self._mah) * _MA_MS_PER_MAH)

    def start(self, lowest_mv: int, remembered: "tuple[float, int] | None") -> None:
        """At power-up, with no current. What is remembered stands unless the voltage rules it out.

        remembered is a state of charge and the voltage when it was saved (0 if unknown). A cell that was
        still relaxing then is now somewhere between that voltage and its curve.
        """
        pct = self.curve.percent(lowest_mv)
        low, high = self._band(lowest_mv, _START_MV)
        self._anchor_pct = pct if high - low <= _ANCHOR_PCT else None
        self._moved_mah = 0
        if remembered:
            rested_mv = self.curve.millivolts(remembered[0])
            saved_mv = remembered[1] or rested_mv
            if min(rested_mv, saved_mv) - _START_MV <= lowest_mv <= max(rested_mv, saved_mv) + _START_MV:
                pct = remembered[0]
                if not low <= pct <= high:
                    self._anchor_pct = None
        self.set_charge(self.full_mah * pct / 100)

    def count(self, ma_ms: int) -> None:
        total = self._ma_ms + ma_ms
        mah = total // _MA_MS_PER_MAH
        self._ma_ms = total - mah * _MA_MS_PER_MAH
        self._mah = min(max(self._mah + mah, 0), self.full_mah)
        self._moved_mah += mah

    def rest(self, lowest_mv: int, bled: bool) -> bool:
        """Correct the count from a rested cell. True if that also taught the capacity.

        bled says that charge has left by way of the bleed resistors, which the shunt does not see.
        """
        low, high = self._band(lowest_mv, _REST_MV)
        if high - low > _ANCHOR_PCT:
            low, high = self._band(lowest_mv, _PLATEAU_MV)
        pct = min(max(self.percent(), low), high)
        learned = False
        if bled:
            self._anchor_pct = None
        if high - low <= _ANCHOR_PCT:
            seen = self.curve.percent(lowest_mv)
            if self._anchor_pct is not None and abs(seen - self._anchor_pct) >= _DEEP_PCT:
                measured = 100 * self._moved_mah / (seen - self._anchor_pct)
                learned = 0.5 * self.full_mah <= measured <= 1.5 * self.full_mah
                if learned:
                    self.full_mah = max(1, round(measured))
            self._anchor_pct, self._moved_mah = seen, 0
        self.set_charge(self.full_mah * pct / 100)
        return learned

    def _band(self, mv: int, doubt_mv: int) -> "tuple[float, float]":
        return self.curve.percent(mv - doubt_mv), self.curve.percent(mv + doubt_mv)
