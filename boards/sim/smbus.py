"""The stand-in for machine.I2CTarget, and the host at the far end of its bus.

A transfer allocates nothing, so it can run with the heap locked, as a hard interrupt does.
"""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable


class I2cTarget:
    IRQ_ADDR_MATCH_READ = 1
    IRQ_ADDR_MATCH_WRITE = 2
    IRQ_READ_REQ = 4
    IRQ_WRITE_REQ = 8
    IRQ_END_READ = 16
    IRQ_END_WRITE = 32

    def __init__(self, address: int) -> None:
        self.address: int | None = address
        self.byte: int | None = None  # the data register, for both directions
        self.holds_data_line = False
        self._handler: Callable[[I2cTarget], None] | None = None
        self._trigger = self._flags = 0

    def irq(
        self, handler: "Callable[[I2cTarget], None] | None" = None, trigger: int = 0, hard: bool = False
    ) -> "I2cTarget":
        if handler:
            if trigger & 0x0F and not hard:
                raise ValueError("hard IRQ required")
            self._handler, self._trigger = handler, trigger
        return self

    def flags(self) -> int:
        return self._flags

    def readinto(self, buffer: bytearray) -> int:
        if self.byte is None:
            return 0
        buffer[0], self.byte = self.byte, None
        return 1

    def write(self, data: "bytes | bytearray") -> int:
        self.byte = data[0]
        return 1

    def deinit(self) -> None:
        self.address, self.holds_data_line = None, False

    def fire(self, event: int) -> None:
        if self._handler and event & self._trigger:
            self._flags = event
            try:
                self._handler(self)
            except Exception:
                self._trigger = 0  # as MicroPython does


class Smbus:
    """Its `target` is what a board offers as `smbus`. The rest is the host, a step at a time or whole."""

    def __init__(self) -> None:
        self._target = I2cTarget(0)
        self._target.deinit()
        self._end = 0  # the event that the open transfer owes
        self.late_end = False  # ports differ: a repeated start tells the end before the address, or after

    def target(self, address: int) -> I2cTarget:
        self._target, self._end = I2cTarget(address), 0
        return self._target

    def release(self) -> None:
        """The MCU has stopped."""
        self._target.deinit()

    def start(self, address: int, reading: bool) -> bool:
        """Also a repeated start. False if nobody acknowledges."""
        target = self._target
        if target.holds_data_line or address != target.address:
            return False
        if not self.late_end:
            self._finish()
        target.fire(target.IRQ_ADDR_MATCH_READ if reading else target.IRQ_ADDR_MATCH_WRITE)
        self._finish()
        self._end = target.IRQ_END_READ if reading else target.IRQ_END_WRITE
        if reading:
            self._request()
        return True

    def send(self, byte: int) -> None:
        self._target.byte = byte
        self._target.fire(I2cTarget.IRQ_WRITE_REQ)

    def receive(self) -> int:
        """The target is asked for the next byte at once, so it gets one request more than the host reads."""
        byte = self._target.byte
        if byte is None:
            raise OSError("the target stretches the clock for ever")
        self._request()
        return byte

    def stop(self) -> None:
        if not self._target.holds_data_line:
            self._finish()

    def hang(self, address: int) -> None:
        """The host dies within a read, as the target sends a 0 bit. No start or stop is possible after it."""
        if self.ask(address, 0x09):
            self._target.holds_data_line = True

    def ask(self, address: int, command: int) -> bool:
        if not self.start(address, False):
            return False
        self.send(command)
        return self.start(address, True)

    def read(self, address: int, command: int, into: bytearray, count: int) -> bool:
        if not self.ask(address, command):
            return False
        for at in range(count):
            into[at] = self.receive()
        self.stop()
        return True

    def write(self, address: int, data: bytes) -> bool:
        if not self.start(address, False):
            return False
        for at in range(len(data)):
            self.send(data[at])
        self.stop()
        return True

    def _request(self) -> None:
        self._target.byte = None
        self._target.fire(I2cTarget.IRQ_READ_REQ)

    def _finish(self) -> None:
        end, self._end = self._end, 0
        self._target.fire(end)
