"""An NTAG 5 boost between an I2C controller and a phone. It starts with a blank configuration."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from boards.sim.clock import Clock

_SESSION = const(0x10A0)
_SRAM = const(0x2000)
_SRAM_BYTES = const(256)
_EEPROM_WRITE_US = const(5000)
_SRAM_WRITE_US = const(400)
_RESET_US = const(5000)
_LOCK_US = const(10_000)
# Session block: the EEPROM block that a reset loads it from, and the first byte taken.
_LOADED = {0x10A1: (0x1037, 0), 0x10A6: (0x103C, 0), 0x10A8: (0x103D, 2)}


class Ntag5Model:
    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self.eeprom: dict[int, bytes] = {}
        self.eeprom_writes = 0
        self.disturbances = 0  # uses of memory, and resets, while a phone was near
        self.worn_out = False  # the EEPROM keeps nothing new
        # Unverified: the time from HPD low to its first answer, and how it treats I2C while a phone is near.
        self.power_up_us = 50_000
        self.refuses_in_field = True
        self._down = False
        self._field_until_us = 0
        self.reset(0)

    def reset(self, deaf_us: int) -> None:
        self.sram = bytearray(_SRAM_BYTES)
        self._session = {0x10A9: bytearray((0x54, 0, 0, 0))}
        for block, (source, first) in _LOADED.items():
            self._session[block] = bytearray(self._stored(source)[first:] + bytes(first))
        self._deaf_until_us = self._clock.us + deaf_us
        self._busy_until_us = 0
        self._locked_us: int | None = None
        self._pointer = b""

    def hpd_pin(self, level: int) -> None:
        if bool(level) != self._down:
            self._down = bool(level)
            self.reset(self.power_up_us)

    def _stored(self, block: int) -> bytes:
        return self.eeprom.get(block, bytes(4))

    def _field(self) -> bool:
        return self._clock.us < self._field_until_us

    def signals_field(self) -> bool:
        """True while ED is pulled low."""
        return self._field() and not self._down and self._session[0x10A8][0] & 0x0F == 1

    def locked_to_i2c(self) -> bool:
        if self._locked_us is None:
            return False
        return not self._session[0x10A6][2] & 1 or self._clock.us < self._locked_us + _LOCK_US

    def tap(self, for_us: int) -> bytes:
        """A phone comes, reads blocks 0 to 63 and stays for a while. Empty if the tag does not answer."""
        self._field_until_us = self._clock.us + for_us
        if self._down:
            return b""
        if self._session[0x10A1][1] & 0x0E == 0x06:
            return bytes(self.sram)
        return b"".join(self._stored(block) for block in range(_SRAM_BYTES // 4))

    def deaf(self) -> bool:
        return self._down or self._clock.us < self._deaf_until_us

    def write(self, data: bytes) -> bool:
        if len(data) < 2:
            return False
        block, self._pointer = data[0] << 8 | data[1], data
        if _SESSION <= block < _SESSION + 16:
            return len(data) < 5 or self._write_session(block, data[2], data[3], data[4])
        now, data = self._clock.us, data[2:]
        self.disturbances += self._field()
        if (self._field() and self.refuses_in_field) or now < self._busy_until_us or len(data) % 4:
            return False
        self._locked_us = now
        if block >= _SRAM:
            at = 4 * (block - _SRAM)
            if not self._session[0x10A1][1] & 0x02 or at + len(data) > _SRAM_BYTES:
                return False
            self.sram[at : at + len(data)] = data
            self._deaf_until_us = now + _SRAM_WRITE_US * bool(data)
        elif len(data) > 4:
            return False
        elif data:
            self.eeprom_writes += 1
            self._busy_until_us = now + _EEPROM_WRITE_US
            if not self.worn_out:
                self.eeprom[block] = data
        return True

    def _write_session(self, block: int, index: int, mask: int, value: int) -> bool:
        if block == 0x10AA and value & mask == 0xE7:
            self.disturbances += self._field()
            self.reset(_RESET_US)
            return False
        if block == _SESSION and index == 1 and mask & ~value & 0x02:
            self._locked_us = None
        elif block in self._session:
            held = self._session[block]
            held[index] = held[index] & ~mask | value & mask
        return True

    def read(self, count: int) -> bytes:
        pointer, data = self._pointer, b""
        block = pointer[0] << 8 | pointer[1] if pointer else _SESSION
        if block >= _SRAM:
            data = bytes(self.sram[4 * (block - _SRAM) :])
        elif not _SESSION <= block < _SESSION + 16:
            data = b"".join(self._stored(block + step) for step in range(count // 4))
        elif len(pointer) == 3:
            held = self._status() if block == _SESSION else self._session.get(block, bytes(4))
            data = bytes((held[pointer[2]],))
        return (data + b"\xff" * count)[:count]

    def _status(self) -> bytes:
        field, locked = self._field(), self.locked_to_i2c()
        busy = self._clock.us < self._busy_until_us
        return bytes((busy << 7 | 0x02 | field, locked << 1 | (field and not locked), 0, 0))
