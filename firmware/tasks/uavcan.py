"""Connects the node of the protocol that can-mode names to the board's CAN controller.

The node's type is in bms.protocols.can_node, and the controller's in bms.base.can_controller.
"""

import asyncio

from micropython import const

from bms.base.can_controller import BUS_OFF, PASSIVE, SETTLE_MS
from bms.base.heap_reserve import load, with_room
from bms.control import states
from bms.control.commands import Commands
from bms.protocols.outbox import Outbox
from bms.shared.store import Store
from firmware.tick_timer import Pace

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.can_controller import Controller
    from bms.protocols.can_node import CanTask, Node
    from bms.safety.parts import Board

_IDLE_MS = const(50)
_ATTENTIVE_MS = const(20)  # for a while after a frame, since requests come in runs
_ATTENTION_MS = const(300)
_BUSY_MS = const(2)
_FLOODED_MS = const(5)
_FRAMES_AT_ONCE = const(8)
_CHECK_MS = const(250)
_FAREWELL_MS = const(100)  # for the answer to the request that changed the settings
_RESTING_MS = const(1000)
_LONGEST_STEP_MS = const(60_000)
_ASLEEP = (states.SLEEP, states.OCV, states.DEEP_SLEEP)


class Uavcan:
    def __init__(self, store: Store, commands: Commands, board: "Board") -> None:
        self._store, self._commands, self._board = store, commands, board
        self.outbox = Outbox()
        self.node: Node | None = None
        self.controller: Controller | None = None
        self.problem: Exception | None = None
        self.received = self.overruns = self.bus_offs = 0
        self._sent = self._expired = 0  # at the last check
        self._refused: Node | None = None  # the node whose bit rates the controller has refused
        self._limits = store.limits
        self._pace = Pace()
        self._unstepped_ms = 0
        task: CanTask = self
        store.can = task

    async def run(self) -> None:
        store = self._store
        while True:
            while self._asleep():
                if self.outbox.waiting:
                    self.outbox.clear()
                await asyncio.sleep_ms(_RESTING_MS)
            if self.node and self.node.outdated():
                self.node = self._refused = None
                self.outbox.clear()
            if not self._refused and (self.node or store["can-mode"] != "off"):
                try:
                    await self._serve()
                    self.leave()
                    continue
                except Exception as error:
                    self._report(error)
                    self.leave()
                    if not (isinstance(error, OSError) or self._refused):
                        self.outbox.clear()
                        raise  # no trouble of the bus: the task restarter journals its place
            self.outbox.clear()
            await asyncio.sleep_ms(_RESTING_MS)

    def _asleep(self) -> bool:
        """The transceiver has no power then."""
        return self._store.machine.state in _ASLEEP

    def _lap(self) -> int:
        elapsed_ms = self._pace.lap_ms()
        if not 0 <= elapsed_ms <= _LONGEST_STEP_MS:  # a sleep of days outlasts the tick counter
            elapsed_ms = _LONGEST_STEP_MS
        self._unstepped_ms = min(self._unstepped_ms + elapsed_ms, _LONGEST_STEP_MS)
        return elapsed_ms

    def _report(self, problem: "Exception | None") -> None:
        self.problem = problem
        self._store.report("CAN", problem)

    def leave(self) -> None:
        """Also before the firmware stops: an MCP2515 would go on acknowledging, and sending old frames."""
        controller, self.controller = self.controller, None
        self.outbox.recall()
        if controller:
            controller.stop()

    async def _serve(self) -> None:
        """Returns when the controller must be set up anew, or turned off."""
        store, outbox = self._store, self.outbox
        if not self.node:
            module = load("bms.protocols." + store["can-mode"] + ".node")
            self.node = module.Node(store, self._commands, outbox, self._board.unique_id)
            self._lap()
            self._unstepped_ms = 0
        node = self.node
        if TYPE_CHECKING:
            assert node and self._board.can  # the application starts this task only on a board with CAN
        filters, sink = node.filters, node.receive
        try:
            self.controller = controller = with_room(self._board.can, *node.bitrates)
            await asyncio.sleep_ms(SETTLE_MS)
            controller.start(filters)
        except ValueError:  # do not try these bit rates again: each try of pyb.CAN stops all tasks for 0.6 s
            self._refused = node
            raise
        self._sent, self._expired = outbox.sent, outbox.expired
        step_ms = attention_ms = check_ms = retry_ms = farewell_ms = 0
        while not self._asleep():
            elapsed_ms = self._lap()
            count = 0
            while count < _FRAMES_AT_ONCE and controller.receive(sink):
                count += 1
            # After receiving: by then a run of frames is over, and talking to the controller loses none.
            check_ms += elapsed_ms
            if check_ms >= _CHECK_MS:
                check_ms = 0
                self._check(controller)
            outbox.age(elapsed_ms, controller)
            attention_ms = _ATTENTION_MS if count else max(attention_ms - elapsed_ms, 0)
            if count:
                self.received = (self.received + count) & 0x3FFF_FFFF
                step_ms = 0
                await asyncio.sleep_ms(0)  # without a pause here, the other tasks would wait too long
            # A step may change settings, which it must not while another task is in the middle of that.
            if self._unstepped_ms >= step_ms and not store.lock.locked():
                unstepped_ms, self._unstepped_ms = self._unstepped_ms, 0
                self.node = None  # if the step raises, the node is built anew
                step_ms = node.step(unstepped_ms)
                self.node = node
            if node.filters is not filters:
                return
            retry_ms = _BUSY_MS if outbox.send(controller) else min(2 * retry_ms + 1, _IDLE_MS)
            if farewell_ms or store.limits is not self._limits:  # the limits are replaced with every setting
                self._limits = store.limits
                farewell_ms = farewell_ms + elapsed_ms + 1 if node.outdated() else 0
                if farewell_ms > _FAREWELL_MS:
                    return
            wait_ms = min(step_ms - self._unstepped_ms, _ATTENTIVE_MS if attention_ms else _IDLE_MS)
            if outbox.waiting:
                wait_ms = min(wait_ms, retry_ms)
            await asyncio.sleep_ms(_FLOODED_MS if count == _FRAMES_AT_ONCE else max(wait_ms, 1))

    def _check(self, controller: "Controller") -> None:
        outbox = self.outbox
        before = controller.state
        controller.check()
        self.overruns += controller.overruns
        controller.overruns = 0
        if controller.state == BUS_OFF:
            outbox.recall()
            self.bus_offs += before != BUS_OFF
            self._report(OSError("bus-off"))
        elif controller.state == PASSIVE:
            self._report(OSError("nobody acknowledges, or the bus is noisy"))
        elif outbox.sent != self._sent:  # the error counters prove nothing: a restart clears them
            self._report(None)
        elif outbox.expired != self._expired:
            self._report(OSError("no frame gets through"))
        self._sent, self._expired = outbox.sent, outbox.expired
