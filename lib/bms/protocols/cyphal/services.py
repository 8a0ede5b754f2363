"""Answers register.List, register.Access and ExecuteCommand. It is loaded at the first such request."""

from struct import pack

from micropython import const

from bms.base.errors import Refused
from bms.protocols.cyphal import layouts, registers, values
from bms.protocols.cyphal.layouts import counted, response_id
from bms.protocols.cyphal.node import ACCESS, GET_INFO, LIST, Node
from bms.protocols.notices import clipped
from bms.protocols.remote import Remote, decoded
from bms.protocols.transfers import CYPHAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Generator, Iterator

    from bms.base.machine_types import Buffer
    from bms.protocols.cyphal.values import Content

_RESET_FAULT = const(0)  # the vendor's commands count up from here
_STORE = const(65530)
_EMERGENCY_STOP = const(65531)
_FACTORY_RESET = const(65532)
_RESTART = const(65535)
_SUCCESS = const(0)
_FAILURE = const(1)
_NOT_AUTHORIZED = const(2)
_BAD_COMMAND = const(3)
_BAD_STATE = const(5)

info = layouts.info  # its name in version 0.1.0


def access_request(payload: "Buffer") -> "tuple[str, int, Content]":
    """The name, tag and content. Raises ValueError."""
    size = payload[0] if payload else 0
    return (decoded(payload[1 : 1 + size]) or "",) + values.decode(payload[1 + size :])


def access_response(flags: int, tag: int, content: "Content") -> bytes:
    return pack("<7xB", flags) + values.encode(tag, content)


class Server:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._remote = Remote(node)

    def answer(self, can_id: int, transfer_id: int, payload: bytearray) -> "Iterator[int]":
        node, service = self._node, can_id >> 14 & 511
        number = int.from_bytes(payload[:2], "little")
        restart = False
        if service == GET_INFO:
            response = node.info()
        elif service == LIST:
            response = counted(registers.name_at(number).encode())
        elif service == ACCESS:
            try:
                request = access_request(payload)
            except ValueError:
                node.receiver.drop()
                return
            yield 0
            response = access_response(*registers.access(self._remote, *request))
        elif len(payload) < 2:  # its zero extension would be a command to reset a fault
            node.receiver.drop()
            return
        else:
            status, output = yield from self._execute(number)
            response = bytes((status,)) + counted(clipped(output, 46))
            restart = number == _RESTART and status == _SUCCESS
        yield from node.respond(response_id(can_id), transfer_id, response, CYPHAL)
        if restart:
            yield from self._remote.restart()

    def _execute(self, command: int) -> "Generator[int, None, tuple[int, str]]":
        remote, store = self._remote, self._node.store
        try:
            if command in (_STORE, _FACTORY_RESET):
                saved = remote.save() if command == _STORE else remote.factory_reset()
                return _SUCCESS, "" if saved else "will be saved at rest, or at a restart"
            if command == _RESET_FAULT:
                yield from remote.reset_fault()
            elif command == _RESTART:
                remote.permit_restart()
            elif command == _EMERGENCY_STOP:
                remote.permit()
                # The stop was obeyed on arrival. Repeat it, since a waiting reset may have cleared it.
                self._node.commands.emergency_stop("commanded over Cyphal")
            else:
                return _BAD_COMMAND, ""
        except Refused as refusal:
            remote.refusal = str(refusal)
            if store["can-read-only"]:
                return _NOT_AUTHORIZED, remote.refusal
            failed = command in (_STORE, _FACTORY_RESET) and not store.output.in_flight
            return _FAILURE if failed else _BAD_STATE, remote.refusal
        return _SUCCESS, ""
