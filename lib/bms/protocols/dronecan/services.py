"""Answers param.GetSet, param.ExecuteOpcode and RestartNode. It is loaded at the first such request."""

from micropython import const

from bms.base.errors import Refused
from bms.config.parameters import ALIASES, TABLE, WRITABLE, Parameter
from bms.protocols.dronecan import layouts, values
from bms.protocols.dronecan.layouts import response_id
from bms.protocols.dronecan.node import GET_NODE_INFO, GET_SET, OPCODE, RESTART, SERVICE_SEEDS, Node
from bms.protocols.notices import clipped
from bms.protocols.remote import TEXTS, Remote, decoded

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator, Iterator

    from bms.config.parameters import Value
    from bms.protocols.dronecan.values import Field

_RESET_FAULT = "BMS_RESET_FAULT"  # NXP's name. Writing 1 resets the faults
_MAGIC = b"\x1e\x1b\x55\xce\xac"
_SAVE = const(0)
_ERASE = const(1)

info = layouts.info  # its name in version 0.1.0


def _name_at(index: int) -> str:
    if index < len(TABLE):
        return str(TABLE[index].name)
    extra = TEXTS + (_RESET_FAULT,) + tuple(sorted(ALIASES)) + ("",)
    return extra[min(index - len(TABLE), len(extra) - 1)]


def _typed(parameter: Parameter, value: "Value") -> "Field":
    kind = parameter.kind
    if kind == "text":
        return clipped(value, values.MOST_TEXT_BYTES)
    if kind == "float":
        return float(value)
    return bool(value) if kind == "bool" else min(value, (1 << 63) - 1)


class Server:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._remote = Remote(node)

    def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
        node, service = self._node, can_id >> 16 & 255
        done = False
        if service == GET_NODE_INFO:
            response = node.info()
        elif service == GET_SET:
            try:
                request = values.request(payload)
            except ValueError:
                node.receiver.drop()
                return
            response = yield from self._get_set(*request)
        elif service == OPCODE and len(payload) != 7:  # a stray byte must not erase the settings
            node.receiver.drop()
            return
        else:
            done = self._obey(service, payload)
            response = bytes(6 * (service == OPCODE)) + (b"\x80" if done else b"\0")
        yield from node.respond(response_id(can_id), transfer_id, response, SERVICE_SEEDS[service])
        if done and service == RESTART:
            yield from self._remote.restart()

    def _obey(self, service: int, payload: bytearray) -> bool:
        remote = self._remote
        try:
            if service == RESTART and payload == _MAGIC:
                remote.permit_restart()
            elif service == OPCODE and payload[0] == _SAVE:
                remote.save()
            elif service == OPCODE and payload[0] == _ERASE:
                remote.factory_reset()
            else:
                return False
        except Refused as refusal:
            remote.refusal = str(refusal)
            return False
        return True

    def _get_set(self, index: int, value: "Field | str", asked: bytes) -> "Generator[int, None, bytes]":
        remote = self._remote
        name = (decoded(asked) or "") if asked else _name_at(index)
        if name == _RESET_FAULT:
            if value == 1:
                try:
                    yield from remote.reset_fault()
                except Refused as refusal:
                    remote.refusal, value = str(refusal), None
            # A tool takes a write as done if it gets its value back.
            return values.response(int(value == 1), 0, 1, 0, name.encode())
        parameter = remote.lookup(name)
        if not parameter:
            return values.response(None, None, None, None, b"")
        if value is not None:
            yield 0
            if isinstance(value, bytes):
                value = decoded(value)
            remote.write({parameter.name: value})
            yield 0
        default = high = low = None
        if parameter.flags & WRITABLE:
            default = _typed(parameter, parameter.default)
            if parameter.kind not in ("text", "bool"):
                high, low = _typed(parameter, parameter.high), _typed(parameter, parameter.low)
        held = _typed(parameter, remote.read(parameter.name))
        # A client matches the answer to its request by the name.
        return values.response(held, default, high, low, name.encode())
