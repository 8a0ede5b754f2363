"""Dynamic node ID: the unique ID goes out six bytes at a time, each part once the last has been echoed."""

from micropython import const

from bms.protocols.dronecan.node import ALLOCATION, MESSAGE_SEEDS, Node

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator

_PRIORITY = const(30)


def allocate(node: Node) -> "Generator[int, None, int]":
    """Is resumed early when a message has arrived, and each message starts the wait anew."""
    heard, unique_id, echoed = node.receiver.waiting, node.unique_id, 0
    while True:
        # The follow-up may take 400 ms, but the allocator forgets after 500 and frames have to queue.
        yield node.random(1, 200) if echoed else node.random(600, 1000)
        if not heard:
            can_id = _PRIORITY << 24 | node.random(0, 0x3FFF) << 10 | ALLOCATION << 8
            request = bytes((not echoed,)) + unique_id[echoed : echoed + 6]
            echoed = 0
            yield from node.send(can_id, ALLOCATION, request, MESSAGE_SEEDS[ALLOCATION])
        while heard:
            can_id, _, payload = heard.pop(0)
            echo = bytes(payload[1:])
            echoed = len(echo) if can_id & 127 and unique_id.startswith(echo) else 0
            if echoed == 16:
                if payload[0] > 1:
                    return int(payload[0] >> 1)
                echoed = 0
