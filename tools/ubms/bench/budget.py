"""The released name of the subject rp2040."""

from ubms.bench.rp2040 import measure

__all__ = ["measure"]
