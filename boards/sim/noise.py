"""Seeded random numbers that are the same on CPython and MicroPython, whose `random` modules differ."""


class Noise:
    """Marsaglia's 32-bit xorshift generator."""

    def __init__(self, seed: int) -> None:
        # Spread small seeds over the word; the state must never be 0.
        self._state = (seed * 0x9E3779B1 + 0x7F4A7C15) & 0xFFFFFFFF or 1

    def below(self, limit: int) -> int:
        """A whole number from 0 to limit - 1."""
        state = self._state
        state ^= (state & 0x7FFFF) << 13
        state ^= state >> 17
        state ^= (state & 0x7FFFFFF) << 5
        self._state = state
        return state * limit >> 32

    def table(self, size: int) -> list[float]:
        """Shuffled values spread evenly from -1 to 1, so that their mean is zero."""
        values = [2 * index / (size - 1) - 1 for index in range(size)]
        for index in range(size - 1, 0, -1):
            other = self.below(index + 1)
            values[index], values[other] = values[other], values[index]
        return values
