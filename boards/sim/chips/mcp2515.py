"""The MCP2515 at its SPI pins, from Microchip's DS20001801. What that forbids is noted in `misuse`."""

from micropython import const

from boards.sim.can_bus import CLASSIC, FD, REMOTE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin
    from boards.sim.clock import Clock

_STAT = const(0x0E)
_CONTROL = const(0x0F)
_TX_ERRORS = const(0x1C)
_ENABLES = const(0x2B)
_FLAGS = const(0x2C)
_ERRORS = const(0x2D)
_CONFIGURING = const(0x80)
_REQUEST = const(0x08)
_TX = (0x30, 0x40, 0x50)
_FILTERS = ((0x20, (0x00, 0x04)), (0x24, (0x08, 0x10, 0x14, 0x18)))  # of each buffer, after its mask
_BITWISE = (0x0C, 0x0D, 0x0F, 0x28, 0x29, 0x2A, 0x2B, 0x2C, 0x2D, 0x30, 0x40, 0x50, 0x60, 0x70)
_WAKING_US = const(5000)
_RECOVERY_BITS = const(128 * 11)


class Mcp2515Model:
    def __init__(self, clock: "Clock", interrupt: "Pin", crystal_hz: int = 16_000_000) -> None:
        self._clock, self._interrupt, self._crystal_hz = clock, interrupt, crystal_hz
        self.misuse: set[str] = set()
        self.reset()

    def reset(self) -> None:
        self.registers = bytearray(128)
        for address in range(0x1C):  # filters come up as they please
            self.registers[address] = 0xA5
        self.registers[_STAT], self.registers[_CONTROL] = _CONFIGURING, 0x87
        self._ready_us = self._clock.us + _WAKING_US
        self._sending = 0  # the buffer whose frame is on the wire
        self._offered = 0
        self._recovers_us = 0
        self._bitrates: tuple | None = None
        self._interrupt.value(1)

    def transfer(self, tx: "bytes | bytearray") -> bytes:
        """One pulse of the chip select."""
        registers, instruction = self.registers, tx[0]
        answer = b""
        if instruction == 0xC0:
            self.reset()
        elif self._clock.us < self._ready_us:
            self.misuse.add("used within 5 ms of a reset")
        elif instruction == 0xA0:
            flags = registers[_FLAGS]
            status = flags & 3 | (flags & 4) << 1 | (flags & 8) << 2 | (flags & 16) << 3
            status |= (registers[0x30] & 8) >> 1 | (registers[0x40] & 8) << 1 | (registers[0x50] & 8) << 3
            return bytes((0, status))
        elif instruction & 0xF8 == 0x80:
            for number in range(3):
                if instruction >> number & 1:
                    registers[_TX[number]] = registers[_TX[number]] & 3 | _REQUEST
        elif 0x40 <= instruction <= 0x45:
            control = _TX[instruction >> 1 & 3]
            start = control + (6 if instruction & 1 else 1)
            if registers[control] & _REQUEST or control == self._sending or start + len(tx) > control + 15:
                self.misuse.add("loaded a buffer that is being sent, or beyond its end")
            registers[start : start + len(tx) - 1] = tx[1:]
        elif instruction & 0xF9 == 0x90:
            number = instruction >> 2 & 1
            start = 0x61 + 16 * number + (5 if instruction & 2 else 0)
            answer = b"\0" + registers[start : start + len(tx) - 1]
            registers[_FLAGS] &= ~(1 << number)
        elif instruction == 0x03:
            self._recover()
            answer = b"\0\0" + registers[tx[1] : tx[1] + len(tx) - 2]
        elif instruction == 0x02:
            for offset in range(len(tx) - 2):
                self._write(tx[1] + offset & 0x7F, tx[2 + offset])
        elif instruction == 0x05:
            mask = tx[2] if tx[1] in _BITWISE else 0xFF
            self._write(tx[1], registers[tx[1]] & ~mask | tx[3] & mask)
        else:
            self.misuse.add("an instruction that the model lacks")
        self._settle()
        return answer + bytes(len(tx) - len(answer))

    def _write(self, address: int, value: int) -> None:
        registers = self.registers
        if address & 15 == _CONTROL:
            address = _CONTROL
        elif address & 15 == _STAT or address in (0x1C, 0x1D):
            return
        elif address <= 0x2A and address not in (0x0C, 0x0D) and registers[_STAT] != _CONFIGURING:
            self.misuse.add("wrote a filter or the timing outside configuration mode")
            return
        elif address == _ERRORS:
            value = registers[_ERRORS] & 0x3F | value & 0xC0
        registers[address] = value

    def _settle(self) -> None:
        registers = self.registers
        if registers[_CONTROL] & 0x10:
            for control in _TX:
                if registers[control] & _REQUEST:
                    registers[control] = registers[control] & 3 | 0x40
        wanted = registers[_CONTROL] & 0xE0
        if wanted != registers[_STAT] and not (self._sending or self.offer()):
            registers[_STAT] = wanted
            two = registers[0x29]
            quanta = 4 + (two & 7) + (two >> 3 & 7) + (registers[0x28] & 7)
            self._bitrates = (self._crystal_hz // (2 * ((registers[0x2A] & 63) + 1) * quanta), 0)
        self._interrupt.value(0 if registers[_FLAGS] & registers[_ENABLES] else 1)

    def bitrates(self) -> "tuple | None":
        return self._bitrates

    def offer(self) -> "tuple | None":
        registers = self.registers
        if registers[_STAT] or not (registers[0x30] | registers[0x40] | registers[0x50]) & _REQUEST:
            return None
        if not self._recover():
            return None
        best = 0
        for control in _TX:  # on a tie the highest buffer wins, whatever the ids
            if registers[control] & _REQUEST and (not best or registers[control] & 3 >= registers[best] & 3):
                best = control
        self._offered = best
        extended, length = bool(registers[best + 2] & 8), registers[best + 5]
        can_id = self._id_bits(best + 1) >> (0 if extended else 18)
        if length & 0x40:
            return can_id, extended, b"", REMOTE
        return can_id, extended, bytes(registers[best + 6 : best + 6 + min(length & 15, 8)]), CLASSIC

    def begin(self) -> None:
        self._sending = self._offered

    def acknowledged(self) -> None:
        control, self._sending = self._sending, 0
        if control:
            self.registers[control] &= 3
            self.registers[_FLAGS] |= 4 << (control - 0x30 >> 4)
            if self.registers[_TX_ERRORS]:
                self._count(self.registers[_TX_ERRORS] - 1)
            self._settle()

    def failed(self, bus_off: bool) -> None:
        """The retries take no time here. Without an acknowledgement they stop at error-passive."""
        self.registers[self._offered] |= 0x10
        self._count(255 if bus_off else 128)
        if bus_off and self._bitrates:
            self.registers[_ERRORS] |= 0x20
            self._recovers_us = self._clock.us + _RECOVERY_BITS * 1_000_000 // self._bitrates[0]

    def _recover(self) -> bool:
        if self.registers[_ERRORS] & 0x20 and self._clock.us >= self._recovers_us:
            self._count(0)
        return not self.registers[_ERRORS] & 0x20

    def _count(self, errors: int) -> None:
        self.registers[_TX_ERRORS] = errors
        self.registers[_ERRORS] = self.registers[_ERRORS] & 0xC0 | (errors >= 96) * 5 | (errors >= 128) << 4

    def _id_bits(self, at: int) -> int:
        high, low, eid8, eid0 = self.registers[at : at + 4]
        return high << 21 | (low & 0xE0) << 13 | (low & 3) << 16 | eid8 << 8 | eid0

    def _accepts(self, number: int, bits: int, extended: bool) -> bool:
        if self.registers[0x60 + 16 * number] & 0x60 == 0x60:
            return True
        mask_at, filters = _FILTERS[number]
        mask = self._id_bits(mask_at) & (0x1FFF_FFFF if extended else 0x1FFC_FFFF)
        for at in filters:
            if bool(self.registers[at + 1] & 8) == extended and not (self._id_bits(at) ^ bits) & mask:
                return True
        return False

    def hear(self, frame: tuple) -> None:
        registers = self.registers
        can_id, extended, data, kind = frame
        if registers[_STAT] or kind == FD or not self._recover():
            return
        # For an 11-bit frame, the rest of a filter looks at the first two data bytes.
        bits = can_id if extended else can_id << 18 | int.from_bytes((data + b"\0\0")[:2], "big")
        if self._accepts(0, bits, extended):
            number = 1 if registers[_FLAGS] & 1 and registers[0x60] & 4 else 0
        elif self._accepts(1, bits, extended):
            number = 1
        else:
            return
        if registers[_FLAGS] >> number & 1:
            registers[_ERRORS] |= 0x40 << number
            registers[_FLAGS] |= 0x20
        else:
            remote, at = kind == REMOTE, 0x61 + 16 * number
            low = bits >> 13 & 0xE0 | (8 | bits >> 16 & 3 if extended else remote << 4)
            head = (bits >> 21, low, bits >> 8 & 255, bits & 255, len(data) | (remote and extended) << 6)
            registers[at : at + 5 + len(data)] = bytes(head) + data
            registers[_FLAGS] |= 1 << number
        self._settle()
