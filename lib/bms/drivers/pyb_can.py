"""CAN FD on an STM32 G4 or H7, through `pyb.CAN`, with the interface of bms.base.can_controller."""

from micropython import const

from bms.base.can_controller import Controller

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.can_controller import Filter, Sink
    from bms.base.machine_types import Buffer, PybCanClass, PybCanPort

_PENDING_TX = const(5)  # in info
_FIFO = const(0)  # only one is used, so that frames keep their order


class PybCan(Controller):
    def __init__(self, kind: "PybCanClass", bus: int, bitrate: int, fd_bitrate: int = 0) -> None:
        """kind is the class pyb.CAN."""
        self._kind, self._bus, self._bitrate, self._fd_bitrate = kind, bus, bitrate, fd_bitrate
        self._can: PybCanPort = None  # type: ignore[assignment]  # only `stop` may come before `start`
        self._filters: list[Filter] = []
        self._frame: list = [0, 0, 0, 0, memoryview(bytearray(64))]
        self._info = [0] * 8
        self._unsettled = False  # something has been sent since the start

    def start(self, filters: "list[Filter]") -> None:
        kind, self._filters = self._kind, filters
        self._unsettled = False
        data_rate = self._fd_bitrate or self._bitrate
        self._can = can = kind(
            self._bus, kind.NORMAL, baudrate=self._bitrate, brs_baudrate=data_rate, auto_restart=False
        )
        for bank, (can_id, mask, extended) in enumerate(filters):
            can.setfilter(bank, kind.MASK, _FIFO, (can_id, mask), extframe=extended)

    def stop(self) -> None:
        if self._can:
            self._can.deinit()

    def send(self, can_id: int, extended: bool, data: "Buffer") -> bool:
        if self.busy():  # nothing promises that frames with one id leave its queue in order
            return False
        fd = bool(self._fd_bitrate)
        try:
            self._can.send(data, can_id, timeout=0, extframe=extended, fdf=fd, brs=fd)
        except OSError:
            return False
        self._unsettled = True
        return True

    def busy(self) -> bool:
        """Some versions count no pending frames. An unacknowledged one then shows in the error state."""
        can = self._can
        can.info(self._info)
        return bool(self._info[_PENDING_TX] or (self._unsettled and can.state() >= can.ERROR_PASSIVE))

    def abort(self) -> None:
        """pyb.CAN cannot cancel a frame, except by starting again."""
        self.stop()
        self.start(self._filters)

    def receive(self, sink: "Sink") -> bool:
        if not self._can.any(_FIFO):  # with no frame, recv would wait for 5 s
            return False
        self._can.recv(_FIFO, self._frame)
        can_id, extended, remote, _, data = self._frame
        if not remote:
            sink(can_id, bool(extended), data)
        return True

    def check(self) -> None:
        can = self._can
        can.info(self._info)
        bus_off = can.state() == can.BUS_OFF
        self._judge(bus_off, self._info[0], self._info[1])
        if bus_off:
            self.abort()
