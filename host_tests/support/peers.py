"""A client for each protocol with the same methods, and the firmware or a lone node to talk to."""

import struct
from collections import namedtuple

import dronecan
from dronecan.transport import Frame, Transfer

from bms.control.commands import Commands
from bms.protocols import transfers
from bms.protocols.cyphal import node as cyphal_node
from bms.protocols.cyphal import values
from bms.protocols.dronecan import node as dronecan_node
from bms.shared.store import Store
from known_answers import finish
from rig import Run

NODE, CLIENT = 42, 100
Heard = namedtuple("Heard", "at_s can_id transfer_id payload")
param = dronecan.uavcan.protocol.param


def gather(frames):
    """Groups (seconds, ID, data) into (seconds, ID, list of data), a transfer each."""
    begun = {}
    for at_s, can_id, data in frames:
        if data[-1] & 0x80:
            begun[can_id] = []
        begun[can_id].append(data)
        if data[-1] & 0x40:
            yield at_s, can_id, begun.pop(can_id)


class Cyphal:
    """A request is a list of (ID, data). An answer is the value held, or whether a command succeeded."""

    module = cyphal_node
    settings = {"can-mode": "cyphal", "uavcan-node-static-id": NODE}
    id_setting = "uavcan-node-static-id"

    def __init__(self, source=CLIENT):
        self._source, self._count = source, 0

    def request(self, service, payload):
        self._count += 1
        can_id = 4 << 26 | 3 << 24 | service << 14 | NODE << 7 | self._source
        return [
            (can_id, bytes(data)) for data in finish(transfers.frames(payload, self._count % 32, 0xFFFF, 8))
        ]

    def access(self, register, tag=0, content=()):
        return self.request(384, bytes([len(register)]) + register.encode() + values.encode(tag, content))

    def write(self, name, value):
        register = "bms." + name.replace("-", "_")
        if isinstance(value, str):
            return self.access(register, 1, value.encode())
        return self.access(register, 13 if isinstance(value, float) else 4, [value])

    def read(self, name):
        return self.access("bms." + name.replace("-", "_"))

    def command(self, what):
        codes = {"save": 65530, "stop": 65531, "erase": 65532, "off": 65534, "restart": 65535, "reset": 0}
        return self.request(435, struct.pack("<HB", codes[what], 0))

    @staticmethod
    def transfers(frames):
        for at_s, can_id, pieces in gather(frames):
            payload = b"".join(piece[:-1] for piece in pieces)
            assert len(pieces) == 1 or transfers.crc16(payload, 0xFFFF) == 0
            yield Heard(at_s, can_id, pieces[0][-1] & 31, payload[:-2] if len(pieces) > 1 else payload)

    def messages(self, frames, subject):
        return [it for it in self.transfers(frames) if it.can_id >> 8 & 0x21FFF == subject]

    def responses(self, frames):
        return [it for it in self.transfers(frames) if it.can_id >> 25 & 1]

    def answers(self, frames):
        def meaning(response):
            if response.can_id >> 14 & 511 == 435:
                return response.payload[0] == 0
            tag, content = values.decode(response.payload[8:])
            return content.decode() if tag == 1 else content[0] if content else None

        return [meaning(response) for response in self.responses(frames)]


class Dronecan:
    """The dronecan library does all the encoding and decoding."""

    module = dronecan_node
    settings = {"can-mode": "dronecan", "dronecan-node-static-id": NODE}
    id_setting = "dronecan-node-static-id"

    def __init__(self, source=CLIENT):
        self._source, self._count = source, 0

    def request(self, payload):
        self._count += 1
        route = {"source_node_id": self._source, "dest_node_id": NODE, "transfer_id": self._count % 32}
        transfer = Transfer(payload=payload, service_not_message=True, request_not_response=True, **route)
        return [(frame.message_id, bytes(frame.bytes)) for frame in transfer.to_frames()]

    def write(self, name, value):
        field = {str: "string_value", float: "real_value", int: "integer_value"}[type(value)]
        return self.request(param.GetSet.Request(name=name, value=param.Value(**{field: value})))

    def read(self, name):
        return self.request(param.GetSet.Request(name=name))

    def command(self, what):
        if what == "reset":
            return self.write("BMS_RESET_FAULT", 1)
        if what == "restart":
            return self.request(dronecan.uavcan.protocol.RestartNode.Request(magic_number=0xACCE551B1E))
        return self.request(param.ExecuteOpcode.Request(opcode=("save", "erase").index(what)))

    @staticmethod
    def transfers(frames):
        for at_s, can_id, pieces in gather(frames):
            transfer = Transfer()
            transfer.from_frames([Frame(can_id, piece) for piece in pieces])
            yield Heard(at_s, can_id, transfer.transfer_id, transfer.payload)

    def messages(self, frames, kind):
        return list(self.transfers(frame for frame in frames if frame[1] >> 7 & 0x1FFFF == kind << 1))

    def responses(self, frames):
        return list(self.transfers(frame for frame in frames if frame[1] & 0x80))

    def answers(self, frames):
        return [
            it.payload.ok if hasattr(it.payload, "ok") else plain(it.payload.value)
            for it in self.responses(frames)
        ]


def plain(value):
    field = dronecan.get_active_union_field(value)
    held = getattr(value, field)
    return None if field == "empty" else held.decode() if field == "string_value" else held


class BusRun(Run):
    """The whole firmware. The event (at_s, "ask", request) sends a request."""

    def __init__(self, peer, duration_s, events=(), settings=None, **options):
        self.frames, sent = [], []
        for at_s, key, value in events:
            texts = [f"{can_id:08X}#{data.hex()}" for can_id, data in value] if key == "ask" else None
            sent += [(at_s, "can", text) for text in texts] if texts else [(at_s, key, value)]
        super().__init__(duration_s, sent, peer.settings | (settings or {}), **options)

    def _take(self, record):
        super()._take(record)
        if record[0] == "can":
            can_id, data = record[2].replace("##1", "#").split("#")
            self.frames.append((record[1], int(can_id, 16), bytes.fromhex(data)))


class Lone:
    """A node and a store, with no firmware around them."""

    def __init__(self, peer, settings=None, unique_id=b"\1\2\3\4"):
        self.store = Store()
        self.store.apply(peer.settings | (settings or {}))
        self.frames, self.now_ms = [], 0
        self.node = peer.module.Node(self.store, Commands(self.store, None), self, unique_id)

    def put(self, can_id, frames, ttl_ms):
        self.frames += [(self.now_ms / 1000, can_id, bytes(frame)) for frame in frames]

    def hear(self, frames):
        for can_id, data in frames:
            self.node.receive(can_id, True, memoryview(data))

    def run(self, ms):
        """Returns the frames that it sent meanwhile."""
        self.frames, end_ms, wait_ms = [], self.now_ms + ms, 0
        while self.now_ms < end_ms:
            wait_ms = min(self.node.step(wait_ms), end_ms - self.now_ms)
            self.now_ms += wait_ms
        self.node.step(wait_ms)
        return self.frames

    def ask(self, frames):
        self.hear(frames)
        return self.run(20)
