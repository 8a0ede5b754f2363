"""Cyphal's public types as pycyphal compiles them, and pycyphal as a reader of recorded frames.

A test that uses them belongs to the xdist group "cyphal", so that no two processes compile at once.
"""

import os

import pytest

from places import ROOT


def compile_once():
    """Importing a namespace compiles it, for this process and for the clients that it starts."""
    if not os.path.isdir(os.environ.get("CYPHAL_PATH", "").split(os.pathsep)[0]):
        pytest.skip("no Cyphal definitions: set $CYPHAL_PATH, as docs/protocols/cyphal.md says")
    os.environ["PYCYPHAL_PATH"] = str(ROOT / "build/pycyphal")
    for name in ("pycyphal", "uavcan", "reg", "legacy"):
        __import__(name)


def messages(frames, subject, kind):
    """(seconds, message) of each transfer on the subject."""
    from pycyphal.dsdl import deserialize
    from pycyphal.transport import Timestamp, TransferTrace
    from pycyphal.transport.can import CANCapture, CANTracer
    from pycyphal.transport.can.media import DataFrame, FrameFormat

    tracer, found = CANTracer(), []
    for at_s, can_id, data in frames:
        frame = DataFrame(FrameFormat.EXTENDED, can_id, bytearray(data))
        trace = tracer.update(CANCapture(Timestamp.from_seconds(at_s, at_s), frame, False))
        if isinstance(trace, TransferTrace) and can_id >> 8 & 0x21FFF == subject:
            found.append((at_s, deserialize(kind, trace.transfer.fragmented_payload)))
    return found
