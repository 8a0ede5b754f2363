"""machine.CAN and pyb.CAN of MicroPython 1.29 on the simulated bus, with their ports' traps."""

from boards.sim.can_bus import CLASSIC, REMOTE
from boards.sim.can_port import Fdcan
from boards.sim.clock import CLOCK


def can_class(port, wire):
    """port is "stm32" or "mimxrt"."""

    class CAN({"stm32": _Stm32, "mimxrt": _Mimxrt}[port]):
        bus = wire

    return CAN


class WeactFdcan(Fdcan):
    """pyb.CAN searches for a timing with its sample point at 75 %, which takes a multiple of 4 quanta."""

    searches = 0  # that failed

    def __init__(self, number, mode, *, baudrate, brs_baudrate, auto_restart):
        if _Stm32.clock_hz % (4 * baudrate) or _Stm32.clock_hz % (4 * brs_baudrate):
            WeactFdcan.searches += 1
            CLOCK.sleep_us(600_000)
            raise ValueError("couldn't match baudrate")
        super().__init__(
            number, mode, baudrate=baudrate, brs_baudrate=brs_baudrate, auto_restart=auto_restart
        )


class _Stm32:
    """An H7 whose CAN clock is 25 MHz."""

    FLAG_RTR, FLAG_EXT_ID = 1, 2
    RECV_ERR_FULL, RECV_ERR_OVERRUN = 1, 2
    STATE_STOPPED, STATE_ACTIVE, STATE_WARNING, STATE_PASSIVE, STATE_BUS_OFF = range(5)
    IRQ_RX = 2
    clock_hz = 25_000_000
    fifo_frames = 24
    repeats_interrupt = True
    least_tseg1, most_brp = 1, 512
    queues_equal_ids = False

    def __init__(self, number, bitrate):
        assert number >= 1
        self.init(bitrate)
        self._handler, self._enabled = None, False
        self._filters, self._rx, self._tx = [], [], []  # the last holds (slot, frame), oldest first
        self._errors = self._overrun = 0
        self._sending = None
        self.bus.controller = self

    def init(self, bitrate, *, sjw=1, tseg1=None, tseg2=None):
        """As extmod/machine_can.c: the nearest rate, then the sample point nearest 75 %, then most quanta."""
        if not (1 <= sjw <= 4 and (tseg1 is tseg2 is None or (1 <= tseg1 <= 16 and 1 <= tseg2 <= 8))):
            raise ValueError("tseg")
        found = []
        for brp in range(1, self.most_brp + 1):
            clock_hz = self.clock_hz // brp
            quanta = 1 + tseg1 + tseg2 if tseg1 else (clock_hz + bitrate // 2) // bitrate
            for first in [tseg1] if tseg1 else range(max(self.least_tseg1, quanta - 9), min(17, quanta - 1)):
                late = abs(10000 * (1 + first) // quanta - 7500)
                found.append((abs(bitrate - clock_hz // quanta), late, brp, -first, quanta))
        _, _, brp, first, quanta = min(found)
        self._bitrate = self.clock_hz // brp // quanta
        self._timings = [self._bitrate, sjw, -first, quanta - 1 + first, None, None]

    def get_timings(self):
        return self._timings

    def irq(self, handler=None, trigger=0, hard=False):
        if handler:
            assert hard, "a soft interrupt waits for a collection to end"
            self._handler = handler
            self.trigger(trigger)
        return self

    def trigger(self, events):
        """Of the object that irq returns."""
        self._enabled = events == self.IRQ_RX

    def _interrupt(self):
        """It stays off until a frame has been read."""
        if self._handler and self._enabled:
            self._enabled = False
            self._handler(self)

    def deinit(self):
        self.bus.controller = None

    def set_filters(self, filters):
        self._filters = [(0, 0, 0), (0, 0, self.FLAG_EXT_ID)] if filters is None else filters

    def send(self, can_id, data, flags=0):
        assert not flags & ~self.FLAG_EXT_ID
        if len(data) > 8:
            raise OverflowError
        self.bus.catch_up()
        free = [slot for slot in range(16) if all(slot != used for used, _ in self._tx)]
        if not free or (not self.queues_equal_ids and any(f[0] == can_id for _, f in self._tx)):
            return None
        self._tx.append((free[0], (can_id, bool(flags), bytes(data), CLASSIC)))
        self.bus.kick()
        return free[0]

    def cancel_send(self, slot):
        self._tx = [entry for entry in self._tx if entry[0] != slot]

    def recv(self, into):
        if not self._rx:
            return None
        can_id, extended, data, kind = self._rx.pop(0)
        self._enabled = True
        flags = self.FLAG_EXT_ID * extended | self.FLAG_RTR * (kind == REMOTE)
        into[:] = [can_id, memoryview(data), flags, self._overrun]
        self._overrun = 0
        return into

    def state(self):
        return self.STATE_ACTIVE + (self._errors >= 96) + (self._errors >= 128) + (self._errors > 255)

    def get_counters(self, into):
        self.bus.catch_up()
        into[:] = [min(self._errors, 255), 0, None, None, None, len(self._tx), len(self._rx), None]
        return into

    def restart(self):
        self._errors = 0
        self._tx.clear()

    def bitrates(self):
        return self._bitrate, 0

    def offer(self):
        assert self._timings[3] >= 2, "the controller's least tseg2 is 2"
        return min(self._tx, key=lambda entry: entry[1][0])[1] if self._tx and self._errors <= 255 else None

    def begin(self):
        self._sending = self.offer()

    def acknowledged(self):
        self._tx = [entry for entry in self._tx if entry[1] is not self._sending]
        self._errors = max(self._errors - 1, 0)

    def failed(self, bus_off):
        self._errors = 256 if bus_off else 128

    def hear(self, frame):
        if any(bool(flags) == frame[1] and not (frame[0] ^ i) & mask for i, mask, flags in self._filters):
            if len(self._rx) < self.fifo_frames:
                self._rx.append(frame)
            else:
                self._overrun = self.RECV_ERR_FULL | self.RECV_ERR_OVERRUN
            self._interrupt()
            if self.repeats_interrupt:  # as for a frame that came, and was read, while the handler ran
                self._interrupt()


class _Mimxrt(_Stm32):
    """Queues frames of one id in order, and raises in bus-off as the manual says."""

    clock_hz = 60_000_000
    fifo_frames = 6
    repeats_interrupt = False
    least_tseg1, most_brp = 2, 255
    queues_equal_ids = True

    def send(self, *arguments):
        if self.state() == self.STATE_BUS_OFF:
            raise OSError(5)
        return super().send(*arguments)
