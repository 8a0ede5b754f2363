"""A CAN controller in the MCU, through `machine.CAN`, with the interface of bms.base.can_controller.

The hardware holds 6 received frames on a Teensy and 24 on an H743. A hard interrupt moves them to a ring.
"""

from micropython import const

from bms.base.can_controller import RING_FRAMES, Controller

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.can_controller import Filter, Sink
    from bms.base.machine_types import Buffer, MachineCanPort

_PENDING_TX = const(5)  # in get_counters
_PENDING_RX = const(6)
_TSEG2 = const(3)  # in get_timings


class MachineCan(Controller):
    def __init__(
        self, kind: "Callable[[int, int], MachineCanPort]", bus: int, bitrate: int, fd_bitrate: int = 0
    ) -> None:
        """kind is the class machine.CAN."""
        if fd_bitrate:
            raise ValueError("machine.CAN cannot do CAN FD")
        self._can = can = kind(bus, bitrate)
        if can.get_timings()[_TSEG2] < 2:  # MicroPython may choose 1, which no controller allows
            can.init(bitrate, tseg1=16, tseg2=8, sjw=4)
        actual = can.get_timings()[0]
        if abs(actual - bitrate) > bitrate // 1000:  # the port silently takes the nearest rate
            can.deinit()
            raise ValueError(f"the CAN clock gives {actual} bit/s, not {bitrate}")
        self._irq = can.irq()  # the Teensy's restart() also takes it for granted that this object exists
        self._filters: list[Filter] = []
        self._ring: list[list] = [[0, memoryview(bytearray(64)), 0, 0] for _ in range(RING_FRAMES + 1)]
        self._stored = self._taken = 0  # each has one writer
        self._lost = False
        self._counters: list[int | None] = [0] * 8
        self._slots = 0  # a bit for each that may hold a frame

    def start(self, filters: "list[Filter]") -> None:
        flag, self._filters = self._can.FLAG_EXT_ID, filters
        self._can.set_filters([(can_id, mask, flag if extended else 0) for can_id, mask, extended in filters])
        self._can.irq(self._drain, self._can.IRQ_RX, True)

    def stop(self) -> None:
        self._can.deinit()

    def send(self, can_id: int, extended: bool, data: "Buffer") -> bool:
        can = self._can
        try:
            slot = can.send(can_id, data, can.FLAG_EXT_ID if extended else 0)
        except OSError:  # bus-off, which check() deals with
            return False
        if slot is None:  # full; or an STM32 that still holds a frame with this id
            return False
        self._slots |= 1 << slot
        return True

    def busy(self) -> bool:
        # A port that cannot count them gives None. Its slots are then cancelled when the bus is in trouble.
        pending = self._can.get_counters(self._counters)[_PENDING_TX]
        if pending is None:
            return bool(self._can.state() >= self._can.STATE_PASSIVE)
        if not pending:
            self._slots = 0
        return bool(pending)

    def abort(self) -> None:
        slot = 0
        while self._slots:
            if self._slots & 1:
                self._can.cancel_send(slot)
            self._slots >>= 1
            slot += 1

    def _drain(self, can: "MachineCanPort") -> None:
        """The interrupt. Both ports switch it off until a frame is read, so a full ring must not stop it."""
        if can.recv(self._ring[self._stored]) is None:
            self._irq.trigger(can.IRQ_RX)  # an STM32 also interrupts for a frame that was read already
            return
        while True:
            following = (self._stored + 1) % len(self._ring)
            if following == self._taken or self._ring[self._stored][3] & can.RECV_ERR_OVERRUN:
                self._lost = True
            if following != self._taken:
                self._stored = following
            if can.recv(self._ring[self._stored]) is None:
                return

    def receive(self, sink: "Sink") -> bool:
        if self._taken == self._stored:
            return False
        frame = self._ring[self._taken]
        try:
            if not frame[2] & self._can.FLAG_RTR:
                sink(frame[0], bool(frame[2] & self._can.FLAG_EXT_ID), frame[1])
        finally:
            self._taken = (self._taken + 1) % len(self._ring)
        return True

    def check(self) -> None:
        can = self._can
        bus_off, counters = can.state() == can.STATE_BUS_OFF, can.get_counters(self._counters)
        self._judge(bus_off, counters[0] or 0, counters[1] or 0)
        if self._lost:
            self._lost = False
            self.overruns += 1
        if counters[_PENDING_RX]:  # each of an STM32's two queues has an interrupt that can be left off
            self._irq.trigger(can.IRQ_RX)
        if bus_off:
            self.abort()
            can.restart()
            self.start(self._filters)  # the restart may have cleared the filters
