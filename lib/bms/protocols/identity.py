"""What a CAN node says of its software."""

from bms import VERSION
from bms.shared.store import Store

NODE_NAME = b"org.ubms.battery"
SOFTWARE = tuple(int(part) for part in VERSION.split(".")[:2])


def build(store: Store) -> "tuple[int, int]":
    """The commit and the image's CRC. Either is 0 if it is not known."""
    return int("0" + store.commit, 16), int("0" + store.build, 16)
