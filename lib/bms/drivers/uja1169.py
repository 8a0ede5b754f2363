"""The UJA1169 system basis chip: supplies, CAN transceiver and watchdog. Methods raise OSError."""

import time

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin, Spi

_WATCHDOG_CONTROL = const(0x00)
_MODE_CONTROL = const(0x01)
_REGULATOR_CONTROL = const(0x10)
_CAN_CONTROL = const(0x20)
_WAKE_ENABLE = const(0x4C)
_EVENT_SUMMARY = const(0x60)
_SYSTEM_EVENTS = const(0x61)
_NVM_STATUS = const(0x70)
_START_UP_CONTROL = const(0x73)
_SBC_CONFIGURATION = const(0x74)
_NVM_CRC = const(0x75)
_IDENTIFICATION = const(0x7E)

_ID = const(0xE9)
_SLEEP = const(1)
_STANDBY = const(4)
_NORMAL = const(7)
_TIMEOUT_4S = const(0x47)
_AUTONOMOUS = const(0x27)  # off, in development mode
_WDF = const(1)
_DEVELOPMENT_MODE = const(0x04)
_CRC_OF_NVM = const(0xFB)  # of 0x00 and _DEVELOPMENT_MODE
_CAN_ACTIVE_FD_TOLERANT = const(0x42)
_EVENT_MASKS = b"\x17\x07\x33\x03"
_ATTEMPTS = const(3)


class Uja1169:
    def __init__(self, spi: "Spi", select: "Pin") -> None:
        self._spi = spi
        self._select = select
        self._tx = bytearray(2)
        self._rx = bytearray(2)
        self._echoes = True  # whether the chip repeats the address byte; `present` finds out
        select.value(1)

    def _exchange(self, head: int, data: int) -> int:
        """Returns the register as it was before. An echo is the only check that a frame has."""
        self._tx[0], self._tx[1] = head, data
        for _ in range(_ATTEMPTS):
            self._select.value(0)
            self._spi.write_readinto(self._tx, self._rx)
            self._select.value(1)
            if self._rx[0] == head or not self._echoes:
                return self._rx[1]
        raise OSError("no answer")

    def _read(self, address: int) -> int:
        value = self._exchange(address << 1 | 1, 0)
        if not self._echoes and value != self._exchange(address << 1 | 1, 0):
            raise OSError("no steady answer")
        return value

    def _set(self, address: int, value: int) -> None:
        for _ in range(_ATTEMPTS):
            if self._read(address) == value:
                return
            self._exchange(address << 1, value)
        raise OSError(f"register 0x{address:02X} cannot be written")

    def present(self) -> bool:
        """Raises nothing."""
        known = self._echoes
        for echoes in (True, False):
            self._echoes = echoes
            try:
                if self._read(_IDENTIFICATION) == _ID:
                    return True
            except OSError:
                pass
        self._echoes = known
        return False

    def start(self, may_program: bool) -> None:
        """Leaves the watchdog running. Programming a new chip, which can be done once, restarts the MCU."""
        if not self.present():
            raise OSError("not a UJA1169")
        if not (self._programmed() or self._programmed()):  # one bad read must not lead to programming
            if not self._read(_NVM_STATUS) & 1:
                raise OSError("its NVM holds other values, and needs a factory restore")
            if not may_program:
                raise OSError("its NVM is programmed only while the output is off")
            self._exchange(_START_UP_CONTROL << 1, 0)
            self._exchange(_SBC_CONFIGURATION << 1, _DEVELOPMENT_MODE)
            self._exchange(_NVM_CRC << 1, _CRC_OF_NVM)
            raise OSError("its NVM was programmed, but the MCU was not restarted")
        self._set(_WAKE_ENABLE, 1)  # the falling edge: a press
        self._set(_CAN_CONTROL, _CAN_ACTIVE_FD_TOLERANT)
        self._set(_REGULATOR_CONTROL, self._read(_REGULATOR_CONTROL) & ~0x0C | 0x04)
        self._watchdog(_TIMEOUT_4S)

    def _programmed(self) -> bool:
        start_up, configuration = self._read(_START_UP_CONTROL), self._read(_SBC_CONFIGURATION)
        return not start_up & 0x38 and configuration & 0x3D == _DEVELOPMENT_MODE

    def _watchdog(self, control: int) -> None:
        if self._read(_WATCHDOG_CONTROL) != control:
            self.standby(True)  # in normal mode, a change resets the MCU
            self._set(_WATCHDOG_CONTROL, control)

    def standby(self, on: bool) -> None:
        self._set(_MODE_CONTROL, _STANDBY if on else _NORMAL)

    def kick(self) -> None:
        """After start. Allocates nothing."""
        if self._read(_WATCHDOG_CONTROL) != _TIMEOUT_4S:  # a write now could change the mode
            raise OSError("its watchdog has stopped")
        self._exchange(_WATCHDOG_CONTROL << 1, _TIMEOUT_4S)

    def keep_alive(self) -> None:
        """Gives a running watchdog its two full periods, whatever state the chip is in. Raises nothing."""
        try:
            self.kick()
            self._exchange(_SYSTEM_EVENTS << 1, _WDF)
        except OSError:
            pass

    def stop(self) -> None:
        self._watchdog(_AUTONOMOUS)

    def sleep(self) -> None:
        """After stop: cuts the MCU's supply until the button is pressed."""
        self._set(_WAKE_ENABLE, 1)
        for _ in range(_ATTEMPTS):
            for index in range(len(_EVENT_MASKS)):
                self._exchange(_SYSTEM_EVENTS + index << 1, _EVENT_MASKS[index])
            if not self._read(_EVENT_SUMMARY):  # with an event pending, the chip would reset instead
                self._exchange(_MODE_CONTROL << 1, _SLEEP)
                time.sleep_us(100_000)
                return
        raise OSError("an event does not clear")
