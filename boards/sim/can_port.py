"""The board's side of the CAN bus: an MCP2515 on its SPI, and for CAN FD a stand-in for `pyb.CAN`."""

from micropython import const

from boards.sim.can_bus import CLASSIC, FD, LENGTHS, REMOTE, CanBus
from boards.sim.chips.mcp2515 import Mcp2515Model
from boards.sim.clock import CLOCK
from boards.sim.peripherals import Pin

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.base.can_controller import Controller
    from bms.base.machine_types import Buffer

_CRYSTAL_HZ = const(16_000_000)
_TX_SLOTS = const(3)
_RX_SLOTS = const(24)
_RECV_TIMEOUT_US = const(5_000_000)


class CanPort(CanBus):
    def __init__(self, emit: "Callable[[list], None]") -> None:
        super().__init__(emit)
        self.select = Pin(1)
        self.interrupt = Pin(1)
        self.chip = Mcp2515Model(CLOCK, self.interrupt, _CRYSTAL_HZ)
        self._owed_us = 0

    def open(self, bitrate: int, fd_bitrate: int) -> "Controller":
        """The board's `can`."""
        if fd_bitrate:
            from bms.drivers.pyb_can import PybCan

            Fdcan.bus = self
            return PybCan(Fdcan, 1, bitrate, fd_bitrate)
        from bms.drivers.mcp2515 import Mcp2515

        self.controller = self.chip
        return Mcp2515(self, self.select, self.interrupt, _CRYSTAL_HZ, bitrate, fd_bitrate)

    def stop_mcu(self) -> None:
        """An MCP2515 is not reset with the MCU, and goes on trying to send."""
        self.interrupt.irq(None, 0)
        self.controller = self.chip

    def write(self, tx: "bytes | bytearray") -> None:
        self.write_readinto(tx, None)

    def write_readinto(self, tx: "bytes | bytearray", rx: "bytearray | None") -> None:
        """The SPI, at 8 MHz. The clock cannot run in an interrupt, so the next caller pays for that too."""
        if self.select.level:
            self.chip.misuse.add("clocked while not selected")
        self._owed_us += len(tx) + 2
        if not self._running:
            owed_us, self._owed_us = self._owed_us, 0
            CLOCK.sleep_us(owed_us)
            if self._on_wire or self._was_shorted:
                self.catch_up()
        answer = self.chip.transfer(tx)
        if rx:
            rx[:] = answer
        elif tx[0] & 0xF8 == 0x80:  # a request to send
            self.kick()


class Fdcan:
    """`pyb.CAN` on an STM32 H7. As awkward as its documents allow: of equal ids, the newest goes first."""

    NORMAL, MASK = 0, 2
    STOPPED, ERROR_ACTIVE, ERROR_WARNING, ERROR_PASSIVE, BUS_OFF = range(5)
    bus: CanBus

    def __init__(
        self, number: int, mode: int, *, baudrate: int, brs_baudrate: int, auto_restart: bool
    ) -> None:
        self._bitrates = baudrate, brs_baudrate
        self._filters: dict = {}
        self._tx: list[tuple] = []
        self._rx: list[tuple] = []
        self._sending: tuple | None = None
        self._errors = 0
        self.bus.catch_up()
        self.bus.controller = self

    def deinit(self) -> None:
        if self.bus.controller is self:
            self.bus.controller = None

    def setfilter(self, bank: int, mode: int, fifo: int, params: tuple, *, extframe: bool = False) -> None:
        self._filters[bank, extframe] = params

    def send(
        self,
        data: "Buffer",
        can_id: int,
        *,
        timeout: int,
        extframe: bool,
        fdf: bool = False,
        brs: bool = False,
    ) -> None:
        if len(data) > 8 and not (fdf and len(data) in LENGTHS):
            raise ValueError("no frame has that length")
        self.bus.catch_up()
        if len(self._tx) == _TX_SLOTS:
            raise OSError(110)
        self._tx.insert(0, (can_id, extframe, bytes(data), FD if fdf else CLASSIC))
        self.bus.kick()

    def any(self, fifo: int) -> bool:
        return bool(self._rx)

    def recv(self, fifo: int, into: list) -> None:
        if not self._rx:
            CLOCK.sleep_us(_RECV_TIMEOUT_US)
            raise OSError(110)
        can_id, extended, data, kind = self._rx.pop(0)
        into[:] = [can_id, extended, kind == REMOTE, 0, memoryview(data)]

    def state(self) -> int:
        return self.ERROR_ACTIVE + (self._errors >= 96) + (self._errors >= 128) + (self._errors > 255)

    def info(self, into: list) -> None:
        self.bus.catch_up()
        into[:] = [min(self._errors, 255), 0, 0, 0, 0, len(self._tx), len(self._rx), 0]

    def bitrates(self) -> tuple:
        return self._bitrates

    def offer(self) -> "tuple | None":
        return min(self._tx, key=lambda frame: frame[0]) if self._tx and self._errors <= 255 else None

    def begin(self) -> None:
        self._sending = self.offer()

    def acknowledged(self) -> None:
        assert self._sending
        self._tx.remove(self._sending)
        self._errors = max(self._errors - 1, 0)

    def failed(self, bus_off: bool) -> None:
        self._errors = 256 if bus_off else 128

    def hear(self, frame: tuple) -> None:
        for (_, extended), (can_id, mask) in self._filters.items():
            if extended == frame[1] and not (frame[0] ^ can_id) & mask:
                if len(self._rx) < _RX_SLOTS and self._errors <= 255:
                    self._rx.append(frame)
                return
