"""A CAN controller in the MCU, through `machine.CAN`, with the interface of bms.drivers.can."""

from micropython import const

from bms.drivers.can import Controller

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_PENDING_TX = const(5)  # in get_counters


class MachineCan(Controller):
    def __init__(self, kind: "Any", bus: int, bitrate: int, fd_bitrate: int = 0) -> None:
        """kind is the class machine.CAN."""
        if fd_bitrate:
            raise ValueError("machine.CAN cannot do CAN FD")
        self._can = can = kind(bus, bitrate)
        actual = can.get_timings()[0]
        if abs(actual - bitrate) > bitrate // 1000:  # it takes the nearest rate without a word
            can.deinit()
            raise ValueError(f"the CAN clock gives {actual} bit/s, not {bitrate}")
        can.irq()  # the Teensy's restart() takes it for granted that this object exists
        self._filters: list = []
        self._frame = [0, memoryview(bytearray(64)), 0, 0]
        self._counters: list = [0] * 8
        self._slots = 0  # a bit for each that may hold a frame

    def start(self, filters: list) -> None:
        flag, self._filters = self._can.FLAG_EXT_ID, filters
        self._can.set_filters([(can_id, mask, flag if extended else 0) for can_id, mask, extended in filters])

    def stop(self) -> None:
        self._can.deinit()

    def send(self, can_id: int, extended: bool, data: bytes) -> bool:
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

    def receive(self, sink: "Any") -> bool:
        can = self._can
        if can.recv(self._frame) is None:
            return False
        can_id, data, flags, errors = self._frame
        if errors & can.RECV_ERR_OVERRUN:
            self.overruns += 1
        if not flags & can.FLAG_RTR:
            sink(can_id, bool(flags & can.FLAG_EXT_ID), data)
        return True

    def check(self) -> None:
        can = self._can
        bus_off, counters = can.state() == can.STATE_BUS_OFF, can.get_counters(self._counters)
        self._judge(bus_off, counters[0] or 0, counters[1] or 0)
        if bus_off:
            self.abort()
            can.restart()
            self.start(self._filters)  # it may have cleared them
