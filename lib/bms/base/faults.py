"""Fault names as bits of a mask, and the latch that keeps each with its cause."""

from micropython import const

# The order is the bit order, which retained memory relies on: add only at the end.
NAMES = (
    "cell-overvoltage",
    "cell-undervoltage",
    "cell-overtemperature",
    "cell-undertemperature",
    "board-overtemperature",
    "board-undertemperature",
    "discharge-overcurrent",
    "charge-overcurrent",
    "peak-overcurrent",
    "short-circuit",
    "emergency-stop",
    "cell-count",
    "pack-voltage",
    "sensor",
    "front-end",
    "switch",
    "configuration",
    "firmware",
    "precharge",
    "interlock",
    "request-timeout",
)
CELL_OVERVOLTAGE = const(1 << 0)
CELL_UNDERVOLTAGE = const(1 << 1)
CELL_OVERTEMPERATURE = const(1 << 2)
CELL_UNDERTEMPERATURE = const(1 << 3)
BOARD_OVERTEMPERATURE = const(1 << 4)
BOARD_UNDERTEMPERATURE = const(1 << 5)
DISCHARGE_OVERCURRENT = const(1 << 6)
CHARGE_OVERCURRENT = const(1 << 7)
PEAK_OVERCURRENT = const(1 << 8)
SHORT_CIRCUIT = const(1 << 9)
EMERGENCY_STOP = const(1 << 10)
CELL_COUNT = const(1 << 11)
PACK_VOLTAGE = const(1 << 12)
SENSOR = const(1 << 13)
FRONT_END = const(1 << 14)
SWITCH = const(1 << 15)
CONFIGURATION = const(1 << 16)
FIRMWARE = const(1 << 17)
PRECHARGE = const(1 << 18)
INTERLOCK = const(1 << 19)
REQUEST_TIMEOUT = const(1 << 20)

TEMPERATURE = CELL_OVERTEMPERATURE | CELL_UNDERTEMPERATURE | BOARD_OVERTEMPERATURE | BOARD_UNDERTEMPERATURE
OVERLOAD = DISCHARGE_OVERCURRENT | CHARGE_OVERCURRENT | PEAK_OVERCURRENT | SHORT_CIRCUIT
BMS_ERROR = CELL_COUNT | FRONT_END | CONFIGURATION | FIRMWARE | SENSOR | SWITCH
CUTS_IN_FLIGHT = PEAK_OVERCURRENT | SHORT_CIRCUIT | EMERGENCY_STOP
AUTO_RECOVERABLE = CELL_OVERVOLTAGE | CELL_UNDERVOLTAGE | PACK_VOLTAGE | TEMPERATURE
OF_CHARGING = CELL_OVERVOLTAGE | CHARGE_OVERCURRENT
EMPTY = CELL_UNDERVOLTAGE | PACK_VOLTAGE  # what an empty pack shows


def names(mask: int) -> "list[str]":
    return [name for bit, name in enumerate(NAMES) if mask >> bit & 1]


def beyond(what: str, reading: int, limit: int, unit: str) -> str:
    """A cause, from readings in mV or mA, or in tenths for the unit C."""
    if unit == "C":
        return f"{what} at {reading / 10:.1f} C, limit {limit / 10:.1f} C"
    return f"{what} at {reading / 1000:.3f} {unit}, limit {limit / 1000:.3f} {unit}"


class Faults:
    def __init__(self) -> None:
        self.latched = 0
        self.causes: dict[int, str] = {}

    def add(self, mask: int) -> None:
        self.latched |= mask

    def latch(self, fault: int, cause: str) -> str:
        """Returns the line that describes it."""
        self.latched |= fault
        self.causes[fault] = names(fault)[0] + ": " + cause
        return self.causes[fault]

    def clear(self, mask: int) -> None:
        self.latched &= ~mask

    def lines(self) -> "list[str]":
        return [
            self.causes.get(1 << bit) or name + ": latched before the restart"
            for bit, name in enumerate(NAMES)
            if self.latched >> bit & 1
        ]
