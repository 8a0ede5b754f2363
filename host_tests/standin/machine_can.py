"""machine.CAN of MicroPython 1.29 on the simulated bus, with its ports' traps. Runs on both runtimes."""

from boards.sim.can_bus import CLASSIC, REMOTE


def can_class(port, wire):
    """port is "stm32" or "mimxrt"."""

    class CAN({"stm32": _Stm32, "mimxrt": _Mimxrt}[port]):
        bus = wire

    return CAN


class _Stm32:
    """An H7 whose CAN clock is 25 MHz."""

    FLAG_RTR, FLAG_EXT_ID = 1, 2
    RECV_ERR_FULL, RECV_ERR_OVERRUN = 1, 2
    STATE_STOPPED, STATE_ACTIVE, STATE_WARNING, STATE_PASSIVE, STATE_BUS_OFF = range(5)
    clock_hz = 25_000_000
    queues_equal_ids = False

    def __init__(self, number, bitrate):
        assert number >= 1
        self._bitrate = self.clock_hz // round(self.clock_hz / bitrate)
        self._filters, self._rx, self._tx = [], [], []  # the last holds (slot, frame), oldest first
        self._buffer = bytearray(8)
        self._errors = self._overrun = 0
        self._sending = None
        self.bus.controller = self

    def get_timings(self):
        return [self._bitrate, 1, 18, 6, None, None]

    def irq(self):
        pass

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
        buffer = self._buffer  # overwritten by the next call, as the real view is
        buffer[: len(data)] = data
        flags = self.FLAG_EXT_ID * extended | self.FLAG_RTR * (kind == REMOTE)
        into[:] = [can_id, memoryview(buffer)[: len(data)], flags, self._overrun]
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
            if len(self._rx) < 24:
                self._rx.append(frame)
            else:
                self._overrun = self.RECV_ERR_FULL | self.RECV_ERR_OVERRUN


class _Mimxrt(_Stm32):
    """Queues frames of one id in order, and raises in bus-off as the manual says."""

    clock_hz = 60_000_000
    queues_equal_ids = True

    def send(self, *arguments):
        if self.state() == self.STATE_BUS_OFF:
            raise OSError(5)
        return super().send(*arguments)
