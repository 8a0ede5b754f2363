"""Plug-and-play: version 1 on classic CAN, where PX4 speaks no other, and version 2 on CAN FD."""

from micropython import const

from bms.protocols.cyphal.node import Node, message_id
from bms.protocols.transfers import CYPHAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator

_ANONYMOUS = const(1 << 24)


def crc64(data: bytes) -> "Generator[int, None, bytes]":
    """CRC-64/WE, low byte first. Long integers are slow, so it yields after every fourth byte."""
    crc = ones = (1 << 64) - 1
    for at in range(len(data)):
        crc ^= data[at] << 56
        for _ in range(8):
            crc = crc << 1 ^ 0x1_42F0_E1EB_A9EA_3693 if crc >> 63 else crc << 1
        if at & 3 == 3:
            yield 0
    return (crc ^ ones).to_bytes(8, "little")


def allocate(node: Node) -> "Generator[int, None, int]":
    """Is resumed early when a message has arrived, and each message starts the wait anew."""
    classic, heard = node.mtu == 8, node.receiver.waiting
    request = (yield from crc64(node.unique_id))[:6] + b"\0" if classic else b"\x7f\0" + node.unique_id
    subject = node.allocation_subject
    request_id = message_id(6, subject, sum(request) & 127) | _ANONYMOUS
    while True:
        yield node.random(1, 1000)
        if not heard:
            yield from node.send(request_id, subject, request, CYPHAL)
        while heard:
            can_id, _, payload = heard.pop(0)
            data = bytes(payload) + bytes(18)  # what is missing reads as zero
            ours = data[:7] == request[:6] + b"\1" if classic else data[2:18] == node.unique_id
            if ours and not can_id & _ANONYMOUS:
                granted = int.from_bytes(data[7:9] if classic else data[:2], "little")
                if granted < 128:
                    return granted
                node.receiver.drop()
