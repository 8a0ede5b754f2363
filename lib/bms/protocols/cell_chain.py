"""The central unit's side of docs/protocols/cell-chain-protocol.md, and how long a ring takes."""

from micropython import const

from bms.config.limits import GLITCH_MS

# Requests. The answer to each has the same letter in lower case.
VOLTAGE = const(0x55)  # U
CALIBRATION = const(0x43)  # C
HIGH_ALARM = const(0x48)  # H
LOW_ALARM = const(0x4C)  # L
BLEED_THRESHOLD = const(0x42)  # B
ANSWER = const(0x20)
UNPROMPTED = const(0x77)  # w
ROLL_CALL = const(0x53)  # S, which comes back as it is
ROLL_CALL_MESSAGE = b"A00S0F\r"

# A module's status.
LOW = const(1)
BLEEDING = const(2)
HIGH = const(4)
SET_UP = const(8)

CALIBRATION_UNIT_MV = const(200)
SLOT_MS = const(20)  # closer than 17.7 ms, a short request would run into the long answer ahead of it
_HOP_MS = const(13)  # 11 characters at 9600 bit/s, and 1.5 ms for the module
_SWEEPS = const(3)  # two readings that agree, and one that is lost
_SCAN_MS = const(25)
_SLOWEST_SCAN_MS = const(250)
_OPENING_MS = const(50)  # 30 for the contactors, and the rest for tasks that run late
_DIGITS = b"0123456789ABCDEF"


def sweep_ms(cells: int) -> int:
    """A slot for each cell, and one for the constants."""
    return (cells + 1) * SLOT_MS


def round_trip_ms(cells: int) -> int:
    """From a request until its answer has been taken from the UART."""
    return (cells + 1) * _HOP_MS + SLOT_MS


def age_ms(cells: int) -> int:
    """From a step of a cell's voltage until the front end shows it."""
    return _SWEEPS * sweep_ms(cells) + round_trip_ms(cells)


def _hold_ms(cells: int) -> int:
    """A glitch that two sweeps can see looks a sweep longer, and half a sweep more as answers straggle."""
    return GLITCH_MS + min(sweep_ms(cells), GLITCH_MS) * 3 // 2


def shortest_ftti_ms(cells: int) -> int:
    return age_ms(cells) + _hold_ms(cells) + 2 * _SCAN_MS + _OPENING_MS


def share_ftti(cells: int, ftti_ms: int) -> "tuple[int, int, int]":
    """The longest age of a reading, the hold, and the longest scan period.

    A fault is seen up to one scan late, and confirmed up to one scan after the hold. Time to spare buys
    patience with lost answers, and some of it fewer scans.
    """
    spare_ms = max(ftti_ms - shortest_ftti_ms(cells), 0)
    slower_ms = min(spare_ms // 4, _SLOWEST_SCAN_MS - _SCAN_MS)
    return age_ms(cells) + spare_ms - 2 * slower_ms, _hold_ms(cells), _SCAN_MS + slower_ms


def _check(message: "bytes | bytearray", address: int) -> int:
    """The multiplier is odd, so that no change of one character leaves the result as it was."""
    check = 0
    for at in range(3, 8):
        check = (check * 37 + message[at]) & 255
    return (check + address) & 255


def pack_read(message: bytearray, module: int, command: int) -> bytearray:
    """Fills five bytes, and allocates nothing."""
    message[0] = 0x41
    message[1] = _DIGITS[module >> 4]
    message[2] = _DIGITS[module & 15]
    message[3] = command
    message[4] = 0x0D
    return message


def pack_write(module: int, command: int, value: int) -> bytes:
    head = f"A{module:02X}{command:c}{value:04X}".encode()
    return head + f"{_check(head, module):02X}\r".encode()


class Parser:
    """Finds sound answers in a stream of bytes, and allocates nothing."""

    def __init__(self) -> None:
        self._line = bytearray(10)
        self._length = 0
        self.command = 0
        self.hops = 0  # modules that passed it on: the sender's cell number less one, or all in a roll call
        self.value = 0
        self.garbled = 0  # wraps

    def feed(self, data: "bytes | bytearray", start: int, end: int) -> int:
        """Reads up to the end of the next sound message, and returns where to go on. 0 if there is none."""
        line, length = self._line, self._length
        for at in range(start, end):
            byte = data[at]
            if byte == 0x0D:
                if length and line[0] == 0x41:
                    if self._decode(length):
                        self._length = 0
                        return at + 1
                    self.garbled = (self.garbled + 1) & 0xFFFFFF
                length = 0
            elif byte == 0x0A:
                pass
            elif length == 10:
                length = 0
            else:
                line[length] = byte
                length += 1
        self._length = length
        return 0

    def _decode(self, length: int) -> bool:
        line = self._line
        address = self._number(1, 3)
        self.command, self.hops = line[3], -address & 255
        if length == 6 and line[3] == ROLL_CALL:
            self.value = self._number(4, 6)
        elif length == 10 and self._number(8, 10) == _check(line, address):
            self.value = self._number(4, 8)
        else:
            return False
        return address >= 0 and self.value >= 0

    def _number(self, start: int, end: int) -> int:
        """-1 unless all are upper-case hexadecimal digits."""
        number, line = 0, self._line
        for at in range(start, end):
            byte = line[at]
            if not (0x30 <= byte <= 0x39 or 0x41 <= byte <= 0x46):
                return -1
            number = number << 4 | byte - (0x30 if byte < 0x41 else 0x37)
        return number
