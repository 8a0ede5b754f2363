"""`bms can`: the state of the bus, the node ID and the counters."""

from micropython import const

from bms.base.errors import Refused

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Iterator

    from bms.console.shell import Shell
    from bms.protocols.can_node import CanTask


def run(shell: "Shell", arguments: "list[str]") -> "Iterator[str]":
    if arguments:
        raise Refused("usage: bms can")
    task: CanTask | None = shell.store.can
    if not task:
        raise Refused("this board has no CAN controller")
    node, controller, outbox = task.node, task.controller, task.outbox
    yield "mode: " + shell.store["can-mode"]
    state = controller.state if controller else "stopped"
    yield "state: " + state + (f" ({task.problem})" if task.problem else "")
    if node:
        nominal, data = node.bitrates
        yield f"bit rate: {nominal}" + (f", FD data {data}" if data else "")
        yield "node ID: " + ("none" if node.node_id is None else str(node.node_id))
    yield f"frames: {outbox.sent} sent, {outbox.waiting} waiting, {task.received} received"
    yield f"transfers not sent: {outbox.expired} stale, {outbox.refused} for lack of room"
    yield f"input lost: {node.dropped if node else 0} malformed, {task.overruns} overruns"
    tx, rx = (controller.tx_errors, controller.rx_errors) if controller else (0, 0)
    yield f"errors: {tx} transmit, {rx} receive, {task.bus_offs} times bus-off"
