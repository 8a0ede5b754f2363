"""16-bit floats. MicroPython's struct format "e" loses the rounding carry: 31.995 comes out as 16."""

from math import frexp

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

NAN = float("nan")


def half(value: float) -> int:
    """Clamped to 65504, and flushed to zero below the smallest normal number."""
    if value != value:
        return 0x7FFF
    fraction, exponent = frexp(min(abs(value), 65504.0))
    bits = (exponent + 13 << 10) + int(fraction * 2048 + 0.5) if fraction and exponent > -14 else 0
    return bits | 0x8000 if value < 0 else bits


def add_volts(payload: bytearray, cells_mv: "list[int]") -> "Iterator[int]":
    """Appends each as a half, in integers: a float a cell would allocate 20 KB for the largest pack."""
    for index in range(len(cells_mv)):
        bits, scaled = 14 << 10, cells_mv[index]
        if scaled > 0:
            scaled <<= 10
            while scaled >= 2000 << 10:
                bits, scaled = bits + 1024, scaled >> 1
            while scaled < 1000 << 10:
                bits, scaled = bits - 1024, scaled << 1
            bits += (scaled + 500) // 1000
        else:
            bits = 0
        payload.append(bits & 255)
        payload.append(bits >> 8)
        if index & 15 == 15:
            yield 0
