"""A UJA1169TK/F/3 at register level. Its reset line and V1 are callbacks."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from boards.sim.clock import Clock

# Behaviour that is known only from a close relative, or inferred.
QUIRKS = ("first-expiry-resets", "watchdog-starts-running")

_NEVER = 1 << 60
_PERIODS_MS = {0x8: 8, 0x1: 16, 0x2: 32, 0xB: 64, 0x4: 128, 0xD: 256, 0xE: 1024, 0x7: 4096}
_EVENTS = (0x61, 0x62, 0x63, 0x64)
_WRITABLE = {0x10: 0x4F, 0x20: 0x73, 0x4C: 0x03}
SLEEP, STANDBY, NORMAL = 1, 4, 7


def nvm_crc(start_up: int, configuration: int) -> int:
    crc = 0xFF
    for bit in range(15, -1, -1):
        feedback = crc >> 7 ^ (start_up << 8 | configuration) >> bit & 1
        crc = crc << 1 & 0xFF ^ 0x2F * feedback
    return crc ^ 0xFF


class Uja1169Model:
    def __init__(self, clock: "Clock", reset: "Callable[[], None]", cut: "Callable[[], None]") -> None:
        self._clock = clock
        self._reset_mcu = reset
        self._cut_supply = cut
        self.quirks: tuple = ()
        self._selected = False
        self._staged = {0x73: 0, 0x74: 0}
        self.silent = False
        self.nvm = {0x73: 0x00, 0x74: 0x04}
        self.programmable = False
        self.power_cycle()

    def make_new(self) -> None:
        """As it leaves the factory."""
        self.nvm, self.programmable = {0x73: 0x00, 0x74: 0x08}, True
        self.power_cycle()

    def power_cycle(self) -> None:
        self.registers = {0x10: 0, 0x20: 0x01, 0x4C: 0, 0x61: 0x10, 0x62: 0, 0x63: 0, 0x64: 0}
        self._restart()

    def _restart(self) -> None:
        self.mode = STANDBY
        running = not self.nvm[0x74] & 0x04 or "watchdog-starts-running" in self.quirks
        self._arm(0x47 if running else 0x24)

    def _forced_normal(self) -> bool:
        return bool(self.nvm[0x74] & 0x08)

    def can_powered(self) -> bool:
        wanted = self.registers[0x10] >> 2 & 3 == 1 and self.registers[0x20] & 3 in (1, 2)
        return self._forced_normal() or (self.mode == NORMAL and wanted)

    def _arm(self, control: int) -> None:
        self.registers[0x00] = control
        off = self._forced_normal() or (control >> 5 == 1 and self.nvm[0x74] & 0x04)
        self.expires_us = _NEVER if off else self._clock.us + 1000 * _PERIODS_MS[control & 15]

    def expire(self) -> None:
        """Call when expires_us has come."""
        second = self.registers[0x61] & 1 or "first-expiry-resets" in self.quirks
        self.registers[0x61] |= 1
        if second or self.mode == SLEEP:
            self._reset()
        else:
            self._arm(self.registers[0x00])

    def _reset(self) -> None:
        self._restart()
        self._reset_mcu()

    def wake_pin(self, level: int) -> None:
        event = self.registers[0x4C] & (2 if level else 1)
        self.registers[0x64] |= event
        if event and self.mode == SLEEP:
            self._restart()

    def select(self, level: int) -> None:
        self._selected = not level

    def transfer(self, tx: "bytes | bytearray", rx: bytearray) -> None:
        if self.silent or not self._selected or len(tx) != 2 or self.mode == SLEEP:
            rx[:] = b"\xff" * len(rx)
            return
        rx[0], rx[1] = tx[0], self._read(tx[0] >> 1)
        if not tx[0] & 1:
            self._write(tx[0] >> 1, tx[1])

    def _read(self, address: int) -> int:
        if address in self.registers:
            return self.registers[address]
        if address == 0x60:
            return sum(1 << bit for bit in range(4) if self.registers[_EVENTS[bit]])
        status = self.nvm[0x74] & 0x0C | (self.expires_us != _NEVER)
        fixed = {0x01: self.mode, 0x05: status, 0x70: int(self.programmable), 0x7E: 0xE9}
        return self.nvm.get(address, fixed.get(address, 0))

    def _write(self, address: int, data: int) -> None:
        if address in self._staged:
            self._staged[address] = data
        elif address == 0x75:
            if self.programmable and data == nvm_crc(self._staged[0x73], self._staged[0x74]):
                self.nvm, self.programmable = dict(self._staged), False
                self._reset()
        elif self._forced_normal():
            return
        elif address in _EVENTS:
            self.registers[address] &= ~data
        elif address in _WRITABLE:
            self.registers[address] = data & _WRITABLE[address]
        elif address == 0x00 and data >> 5 in (1, 2, 4) and data & 15 in _PERIODS_MS:
            if self.mode == NORMAL and data != self.registers[0x00]:
                self._reset()
            else:
                self._arm(data)
        elif address == 0x01 and data in (STANDBY, NORMAL):
            self.mode = data
        elif address == 0x01 and data == SLEEP:
            if self._read(0x60) or not self.registers[0x4C] or self.nvm[0x74] & 1:
                self._reset()
            else:
                self.mode = SLEEP
                self._cut_supply()
