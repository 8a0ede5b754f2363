"""TI's BQ76952 or BQ76942 as its I2C port shows it: direct commands, subcommands and data memory."""

import struct

from boards.sim.chips import bq769x2_map as reg
from boards.sim.chips.bq769x2_core import POR, Core
from boards.sim.chips.bq769x2_map import CHG, DSG, NEVER, PCHG, PDSG, QUIRKS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from boards.sim.chips.bq769x2_adc import Analog
    from boards.sim.chips.bq769x2_core import Clock

__all__ = ["ADDRESS", "QUIRKS", "Bq769x2Model"]

ADDRESS = 0x08
_BLOCKS = {0x0093: DSG | PDSG, 0x0094: CHG | PCHG, 0x0095: CHG | PCHG | DSG | PDSG}
_FET_CONTROL_BITS = (DSG, PDSG, CHG, PCHG)
_IRREVERSIBLE = (0x00A1, 0x0030, 0x001D, 0x7C35, 0x7C40)  # OTP_WRITE, SEAL, FUSE_TOGGLE, and off the I2C bus
_MODE_US = {0x0090: 2000, 0x0092: 1000}


def _remainder(value: int) -> int:
    """Of value * x**8, divided by x**8 + x**2 + x + 1."""
    value <<= 8
    for bit in range(7, -1, -1):
        if value >> bit + 8 & 1:
            value ^= 0x107 << bit
    return value


_CRC = tuple(_remainder(value) for value in range(256))


class Bq769x2Model(Core):
    """A device of boards.sim.i2c, on a clock that it never advances and on inputs that it never changes.

    `fets` is FET Status, and `on_switch` is called when it has changed; `on_bleed` likewise for `bleeding`.
    The clock must call `catch_up` at `due_us`, which the model also enters into the clock's own.
    `silent` cuts the port off. `corrupt_every` flips one bit in one transfer of that many on average.
    `misuse` lists what a real chip would take, and its owner regret. Every read counts as following
    a repeated start. Not modelled: permanent failures, OTP, sealing, precharge and automatic balancing.
    """

    def __init__(
        self, clock: "Clock", analog: "Analog", seed: int = 1, quirks: "Iterable[str]" = (), inputs: int = 16
    ) -> None:
        self.silent = False
        self.corrupt_every = 0
        self.misuse: list[str] = []
        self.configurations = 0  # how often CONFIG_UPDATE was entered
        self._pointer = 0
        self._mailbox = bytearray(0x24)  # 0x3E to 0x61: number, buffer, checksum and length
        self._busy_until_us = self._addressed_us = self._configurable_us = 0
        self._deepsleep_asked_us = -NEVER
        super().__init__(clock, analog, seed, quirks, inputs)
        self._subcommand_us = 660 if "slow_subcommands" in self._quirks else 400

    def deaf(self) -> bool:
        now, before_us = self.clock.us, self._addressed_us
        self._addressed_us = now
        if self.silent or self.state in ("SHUTDOWN", "STALLED"):
            return True
        return now - before_us > 100_000 and "deaf_after_silence" in self._quirks

    def _damage(self, data: bytearray) -> None:
        if not self._random.below(self.corrupt_every):
            data[self._random.below(len(data))] ^= 1 << self._random.below(8)

    def write(self, frame: bytes) -> bool:
        """Returns False if the chip refuses a byte."""
        if self.corrupt_every:
            damaged = bytearray(frame)
            self._damage(damaged)
            frame = bytes(damaged)
        self._pointer = register = frame[0]
        if len(frame) == 1:
            return True
        data = frame[1:]
        if self.crc:
            carried, data = _CRC[_CRC[ADDRESS << 1] ^ register], b""
            for index in range(1, len(frame) - 1, 2):  # a byte without its CRC is not taken
                if _CRC[carried ^ frame[index]] != frame[index + 1]:
                    return False
                carried, data = 0, data + frame[index : index + 1]
        self._hear()
        self._store(register, data)
        self.catch_up()
        return True

    def _hear(self) -> None:
        self.catch_up()
        self._heard_us = self._us
        self.faults.status &= ~reg.HWDF

    def read(self, count: int) -> bytearray:
        self._hear()
        register, size = self._pointer, (count + 1) // 2 if self.crc else count
        data = bytearray()
        for address in range(register & ~1, register + size, 2):
            word = self._word(address)
            data.append(word & 0xFF)
            data.append(word >> 8 & 0xFF)
        data = data[register & 1 : (register & 1) + size]
        if register <= 0x60 and register + size > 0x61 and self._mailbox[1] >= reg.MEMORY_START >> 8:
            self._run(self._mailbox[0] + (self._mailbox[1] << 8) + 32)  # the next block is loaded
        if self.crc:
            plain, data = data, bytearray()
            carried = _CRC[_CRC[_CRC[ADDRESS << 1] ^ register] ^ (ADDRESS << 1 | 1)]
            for byte in plain:
                data.append(byte)
                data.append(_CRC[carried ^ byte])
                carried = 0
        if self.corrupt_every:
            self._damage(data)
        return data[:count]

    def _word(self, address: int) -> int:
        adc = self.adc
        if address == 0x3A:
            return adc.cc2()
        if 0x3E <= address < 0x62:
            if self._us < self._busy_until_us:
                return 0xFFFF if address == 0x3E else 0
            return self._mailbox[address - 0x3E] | self._mailbox[address - 0x3D] << 8
        if 0x14 <= address < 0x34:
            return adc.cell((address - 0x14) // 2)
        if 0x34 <= address < 0x3A:
            return adc.user_volts(adc.stack_v if address == 0x34 else adc.output_v)
        if 0x6A <= address < 0x7C:
            pin = (address - 0x6A) // 2
            return adc.kelvin_tenths(adc.pin_c[pin]) if self._number(reg.PIN_CONFIG + pin) & 3 == 3 else 0
        if 0x02 <= address < 0x08:
            shift = 4 * (address - 2)
            return self.faults.alerts >> shift & 0xFF | (self.faults.status >> shift & 0xFF) << 8
        if address == 0x12:
            return self._battery_status()
        if address == 0x62:
            return (adc.alarms | self._raw_alarms() & 0xFF00) & self._alarm_mask
        if address == 0x64:
            return self._raw_alarms()
        if address == 0x66:
            return self._alarm_mask
        if address == 0x68:
            return adc.kelvin_tenths(adc.die_c)
        if address == 0x7E:
            return self.fets << 8
        return 4 if address == 0 and self.state == "DEEPSLEEP" else 0

    def _battery_status(self) -> int:
        configuring = self.state == "CONFIG_UPDATE"
        return (
            (self.state == "SLEEP") << 15
            | bool(self.faults.status) << 11
            | (self._us >= self._started_us) << 8
            | self._cause
            | self._may_sleep << 2
            | (configuring and self._us >= self._configurable_us)
        )

    def _raw_alarms(self) -> int:
        status, fets = self.faults.status, self.fets
        return (
            bool(status >> 8) << 15
            | bool(status & 0xFF) << 14
            | (0x200 if self._us >= self._started_us else 0x400)
            | (not fets & CHG) << 6
            | (not fets & DSG) << 5
            | bool(self.bleeding) << 2
            | self.adc.scanned
        )

    def _store(self, register: int, data: bytes) -> None:
        if len(data) < 2:
            return
        word = data[0] | data[1] << 8
        if register == 0x62:
            self.adc.alarms &= ~word
        elif register == 0x66:
            self.adc.alarms &= self._alarm_mask  # what was masked did not latch
            self._alarm_mask = word
        elif self._us < self._started_us or self._us < self._busy_until_us:
            pass  # the chip's program does not look
        elif register == 0x3E and len(data) <= 34:
            self._mailbox[: len(data)] = data
            if len(data) == 2:
                self._run(word)
        elif register == 0x60 and 5 <= data[1] <= 36:
            message = bytes(self._mailbox[: data[1] - 2])
            if sum(message) + data[0] & 0xFF == 0xFF:
                self._take(message[0] | message[1] << 8, message[2:])

    def _take(self, number: int, data: bytes) -> None:
        now = self._us
        self._busy_until_us = now + self._subcommand_us
        if number == 0x0097:
            self._blocked = sum(fet for bit, fet in enumerate(_FET_CONTROL_BITS) if data[0] >> bit & 1)
            self._drive(now, False)
        elif number == 0x0083:
            self._ask_balancing(int.from_bytes(data[:2], "little"), now)
        elif reg.MEMORY_START <= number <= reg.MEMORY_END - len(data):
            if self.state != "CONFIG_UPDATE":
                self.misuse.append("data memory is written outside CONFIG_UPDATE")
                if "writes_land_outside_config" not in self._quirks:
                    return
            at = number - reg.MEMORY_START
            self.settings.memory[at : at + len(data)] = data
            if self.state != "CONFIG_UPDATE":
                self.adc.calibrate()
                self.faults.load()

    def _run(self, number: int) -> None:
        self._busy_until_us = self._us + _MODE_US.get(number, self._subcommand_us)
        answer = self._answer(number)
        if not answer:
            self._act(number, self._us)
        message = struct.pack("<H", number) + answer
        self._mailbox[: len(message)] = message
        self._mailbox[-2:] = bytes((0xFF - sum(message) % 256, len(answer) + 4))

    def _answer(self, number: int) -> bytes:
        adc = self.adc
        if reg.MEMORY_START <= number < reg.MEMORY_END:
            return bytes(self.settings.memory[number - reg.MEMORY_START : number - reg.MEMORY_START + 32])
        if number == 0x0075:
            return bytes(20) + struct.pack("<hh", adc.cc1(), adc.cc1()) + bytes(8)
        if number == 0x0076:
            whole = adc.charge >> 32
            return struct.pack("<iII", whole, adc.charge - (whole << 32), adc.seconds) + bytes(20)
        if number == 0x0001:
            return b"\x95\x76" if adc.inputs == 16 else b"\x94\x76"
        if number in (0x0057, 0x0083):
            return struct.pack("<H", self._manufacturing if number == 0x0057 else self.bleeding)
        return b""

    def _act(self, number: int, now: int) -> None:
        awake = self.state in ("NORMAL", "SLEEP")
        if number in _BLOCKS or number == 0x0096:
            self._blocked = self._blocked | _BLOCKS[number] if number in _BLOCKS else 0
            if "block_beats_body_diode" in self._quirks and self.fets & self._blocked:
                self._switch(self.fets & ~self._blocked)
            self._drive(now, False)
        elif number == 0x0022:
            self._manufacturing ^= 0x10
            self._drive(now, False)
        elif number == 0x0082:
            self.adc.charge, self.adc.seconds = 1 << 31, 0
        elif number in (0x0099, 0x009A):
            self._may_sleep = number == 0x0099
            if not self._may_sleep:
                self._leave_sleep(now)
        elif number in (0x009B, 0x009C):
            self.faults.recovering |= reg.OCDL if number == 0x009B else reg.SCDL
        elif number == 0x0090 and awake:
            self.configurations += 1
            self._configurable_us = self._busy_until_us
            self._manufacturing = self._number(reg.MFG_STATUS_INIT, 2)
            self._halt("CONFIG_UPDATE")
        elif number == 0x0092 and self.state == "CONFIG_UPDATE":
            self._leave_configuration(now)
        elif number == 0x29BC:
            self._take_comm_type()
        elif number == 0x000F and awake:
            asked_us, self._deepsleep_asked_us = self._deepsleep_asked_us, now
            if now - asked_us <= 4_000_000:
                self._deepsleep_asked_us = -NEVER
                self._halt("DEEPSLEEP")
        elif number == 0x000E and self.state == "DEEPSLEEP":
            self._resume(now + 250_000, 250_000)
        elif number == 0x0010:
            self._shut_down()
        elif number == 0x0012:
            self._reset(POR)
        elif number in _IRREVERSIBLE:
            self.misuse.append(f"subcommand 0x{number:04X} cannot be undone")

    def _leave_configuration(self, now: int) -> None:
        self._cause = 0
        self._load(now, 250_000)
        if "blocks_lost_in_config" in self._quirks:
            self._blocked = 0
        if "config_clears_readings" in self._quirks:
            self.adc.clear()
        if "comm_type_on_exit" in self._quirks:
            self._take_comm_type()
