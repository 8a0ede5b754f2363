"""One module of a cell chain (docs/hardware/cell-chain.md). It imports nothing of the central unit's."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    class Hardware(Protocol):
        def convert(self) -> int:
            """The reference in 1024ths of the cell."""

        def bleed(self, __on: bool) -> object: ...
        def send(self, __message: bytes) -> object: ...
        def load(self) -> bytes: ...
        def save(self, __record: bytes) -> None: ...


WAKE_MS = const(2300)  # of silence, before `wake` is due

_LOW = const(1)
_BLEEDING = const(2)
_HIGH = const(4)
_SET_UP = const(8)
_CALIBRATION_UNIT_MV = const(200)
_BROKEN_MV = const(5500)  # no cell gets here, but a failing reference does
_CONSTANTS = (b"C", b"H", b"L", b"B")
# A new module does not know its cell's chemistry, so it neither bleeds nor raises an alarm.
_NEW = (6144, _BROKEN_MV, 0, _BROKEN_MV)
# Parses two digits strictly, subtracts one and formats them again, in one step.
_LESS = {b"%02X" % number: b"%02X" % (number - 1 & 255) for number in range(256)}


def _sealed(text: bytes) -> bytes:
    """With its check digits, as they are at address 00."""
    check = 0
    for byte in text:
        check = (check * 37 + byte) & 255
    return text + b"%02X" % check


def _number(digits: bytes) -> int:
    """From pairs of digits, or -1."""
    sound = all(digits[at : at + 2] in _LESS for at in range(0, len(digits), 2))
    return int(digits.decode(), 16) if sound else -1


class Module:
    def __init__(self, board: "Hardware") -> None:
        self._board = board
        self._buffer = b""
        self._reading = -1
        self._status = 0
        record = board.load()
        constants = [_number(record[at : at + 4]) for at in range(0, 16, 4)] if len(record) == 18 else [-1]
        self._set_up = min(constants) >= 0 and _sealed(record[:16]) == record
        self._constants = constants if self._set_up else list(_NEW)
        board.bleed(False)

    def hear(self, data: bytes) -> None:
        pieces = (self._buffer + data.replace(b"\n", b"")).split(b"\r")
        # The buffer holds ten characters, and each eleventh empties it.
        rest = pieces.pop()
        self._buffer = rest[len(rest) // 11 * 11 :] if rest else rest
        for line in pieces:
            self._measure()
            self._handle(line if len(line) < 11 else line[len(line) // 11 * 11 :])

    def wake(self) -> None:
        self._buffer = b""
        self._measure()
        if self._status & (_LOW | _HIGH):
            self._answer(b"w", self._reading << 4 | self._status)

    def _measure(self) -> None:
        reading = self._board.convert()
        if reading == self._reading:
            return
        self._reading = reading
        calibration, high_mv, low_mv, bleed_mv = self._constants
        calibration *= _CALIBRATION_UNIT_MV
        mv = calibration // reading if reading else _BROKEN_MV + 1
        # Once it bleeds, it goes on for one more step of the converter.
        steps = 1 if self._status & _BLEEDING else 0
        bleeding = mv <= _BROKEN_MV and calibration > bleed_mv * (reading - steps)
        self._status = _SET_UP * self._set_up | _HIGH * (mv > high_mv) | _BLEEDING * bleeding | (mv < low_mv)
        self._board.bleed(bleeding)

    def _handle(self, line: bytes) -> None:
        address, length = _LESS.get(line[1:3]), len(line)
        if not address or length < 4 or line[0] != 0x41:
            return
        rest = line[3:]
        if length == 10:  # the check digits follow the address down, so that they cover it from end to end
            rest = line[3:8] + _LESS.get(line[8:], b"??")
        elif length == 6 and line[3] == 0x53:  # S: who has each bit, some module and every module
            folded = _number(line[4:])
            if folded < 0:
                return
            rest = b"S%02X" % (folded & (0xF0 | self._status) | self._status << 4)
        if address != b"00" or not self._execute(rest):
            self._board.send(b"A" + address + rest + b"\r")

    def _execute(self, request: bytes) -> bool:
        command = request[:1]
        if request == b"U":
            self._answer(b"u", self._reading << 4 | self._status)
            return True
        if command not in _CONSTANTS:
            return False
        index = _CONSTANTS.index(command)
        if len(request) > 1:
            value = _number(request[1:5]) if len(request) == 7 else -1
            if value < 0 or _sealed(request[:5]) != request:
                return False
            self._store(index, value)
        self._answer(command.lower(), self._constants[index])
        return True

    def _store(self, index: int, value: int) -> None:
        if self._set_up and value == self._constants[index]:
            return
        constants = self._constants[:]
        constants[index] = value
        try:
            self._board.save(_sealed(b"%04X%04X%04X%04X" % tuple(constants)))
        except OSError:
            return  # the answer shows the old value
        self._constants, self._set_up, self._reading = constants, True, -1
        self._measure()

    def _answer(self, letter: bytes, value: int) -> None:
        self._board.send(b"A00" + _sealed(letter + b"%04X" % value) + b"\r")
