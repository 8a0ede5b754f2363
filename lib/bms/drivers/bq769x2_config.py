"""The data memory of a BQ76952 or BQ76942: what it should hold, and how that gets there.

Addresses are those of TI's manual SLUUBY1B. The chip trips by itself only on current, and on an overfull
cell. Temperatures and empty cells are left to the firmware, because the chip would cut for them in flight.
"""

import struct
import time

from micropython import const

from bms.base.errors import NoData
from bms.config.limits import Limits
from bms.drivers.bq769x2_link import Link

BATTERY_STATUS = const(0x12)
UNCONFIGURED = const(0x0019)  # its bits WD, POR and CFGUPDATE
PINS = ("CFETOFF", "DFETOFF", "ALERT", "TS1", "TS2", "TS3", "HDQ", "DCHG", "DDSG")

_CFGUPDATE = const(0x0001)
_FET_ENABLE = const(0x0022)
_MANUFACTURING_STATUS = const(0x0057)
_FET_EN = const(0x10)
_SET_CFGUPDATE = const(0x0090)
_EXIT_CFGUPDATE = const(0x0092)
_ALL_FETS_OFF = const(0x0095)
_SWAP_COMM_MODE = const(0x29BC)

_REPORTING_THERMISTOR = const(0x0B)  # one that the chip acts on would stop balancing when it is unplugged
_BOTHOFF = const(0x46)  # with a weak pull-down, in case its wire is missing
_SCD_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_ATTEMPTS = const(3)

# (address, struct format, value)
_FIXED = (
    (0x9234, "H", 0x2880),  # Power Config: no SLEEP unless the host allows it
    (0x923F, "H", 0),  # no shutdown for a low cell,
    (0x9241, "H", 0),  # a low stack,
    (0x9244, "B", 0),  # or a die below 120 C
    (0x924A, "B", 1),  # measure every second in SLEEP
    (0x9261, "B", 0xB8),  # enabled: SCD, OCD1, OCC and COV
    (0x9262, "B", 0x00),
    (0x9265, "B", 0x98),  # with any other value in these two, a trip can take 250 ms
    (0x9269, "B", 0xE4),
    (0x9273, "H", 500),  # mA through a body diode before its MOSFET is turned on
    (0x9279, "H", 604),  # COV after 2 s, so that the firmware comes first
    (0x9281, "B", 1),  # OCC and OCD1 after 9.9 ms, the shortest
    (0x9283, "B", 1),
    (0x9287, "B", 5),  # SCD after 60 us
    (0x9288, "h", 1000),  # OCC and OCD1 end with time, and need no current the other way
    (0x928D, "h", -1000),
    (0x928F, "B", 1),  # the first OCD1 or SCD latches, so that nothing closes again by itself
    (0x9295, "B", 1),
    (0x9290, "B", 1),  # seconds for each step of recovery, once the host has asked for it
    (0x9294, "B", 1),
    (0x9296, "B", 1),
    (0x92AF, "B", 1),
    (0x9303, "B", 0x06),  # units of 10 mV and 10 mA
    (0x9314, "B", 1),  # the open-wire check runs every second
    (0x9335, "B", 0),  # only the host balances,
    (0x9339, "B", 20),  # and a dead host for no more than 20 s
    (0x9343, "H", 0x0050),  # FET_EN
)


class Setup:
    """How the chip is wired on a board."""

    def __init__(
        self,
        shunt_uohm: int,
        short_a: int,
        inputs: int = 0,
        pack_pins: "tuple[str, ...]" = ("TS1",),
        mosfet_pin: str = "",
        shunt_pin: str = "",
        predischarge_ms: int = 0,
        bleed_ohm: int = 68,
        most_bled: int = 4,
        crc: bool = True,
        sleeps: bool = False,
        watchdog_s: int = 0,
    ) -> None:
        """short_a is the short-circuit trip, rounded down to one of the chip's steps.

        inputs has a bit for each input that may carry a cell, and the cells take the lowest of them. With 0,
        the last cell is on the top input and the others start at input 1, as TI asks.
        The pins carry 10 kOhm thermistors. Where the MOSFETs or the shunt have none, the die stands in.
        most_bled cells bleed at a time: each warms the die by about 7 K.
        crc turns CRC on in a part that starts without. Without it, a flipped bit can open a MOSFET.
        sleeps lets the chip sleep with the pack, which saves 0.25 mA and delays faults by up to 2 s more.
        After watchdog_s without a transfer the chip cuts the output, in flight too. 0 is never.
        """
        self.pack_pins = tuple(_pin(name) for name in pack_pins)
        self.board_pins = tuple(_pin(name) if name else -1 for name in (shunt_pin, mosfet_pin))
        if shunt_uohm <= 0 or short_a * shunt_uohm < 1000 * _SCD_MV[0]:
            raise ValueError("short_a must put at least 10 mV across the shunt")
        if not 0 <= predischarge_ms <= 2550:
            raise ValueError("predischarge_ms must be 0 to 2550")
        if inputs and (inputs & 3 != 3 or inputs >> 16):
            raise ValueError("inputs must be a mask of 16 bits that has inputs 1 and 2")
        self.shunt_uohm, self.short_a, self.inputs = shunt_uohm, short_a, inputs
        self.predischarge_ms, self.bleed_ohm, self.most_bled = predischarge_ms, bleed_ohm, most_bled
        self.crc, self.sleeps, self.watchdog_s = crc, sleeps, watchdog_s

    def inputs_of(self, cells: int, chip_inputs: int) -> "list[int]":
        """The input of each cell, counted from 0. It is short if there are too few."""
        mask = self.inputs or (1 << cells - 1) - 1 | 1 << chip_inputs - 1
        return [index for index in range(chip_inputs) if mask >> index & 1][:cells]

    def peak_steps(self, limits: Limits) -> int:
        """i-peak-max in steps of 2 mV, rounded up: the chip must not cut a current that is allowed."""
        return max(2, min(100, -(-limits.peak_ma * self.shunt_uohm // 2_000_000)))

    def memory(self, limits: Limits, chip_inputs: int, has_off_pin: bool) -> "list[tuple[int, bytes]]":
        """Each setting's address and bytes, in the order of the addresses."""
        pins = bytearray(len(PINS))
        for pin in self.pack_pins + self.board_pins:
            if pin >= 0:
                pins[pin] = _REPORTING_THERMISTOR
        if has_off_pin:
            pins[PINS.index("DFETOFF")] = _BOTHOFF
        short_uv, peak = self.short_a * self.shunt_uohm, self.peak_steps(limits)
        rows = _FIXED + (
            (0x91A8, "f", 7568.4 / self.shunt_uohm),  # CC Gain
            (0x91AC, "f", 7568.4 * 298261.6178 / self.shunt_uohm),  # Capacity Gain
            (0x9239, "B", 0x12 if self.crc else 0),  # Comm Type
            (0x9263, "B", 0x62 if self.watchdog_s else 0x60),  # enabled: SCDL, OCDL and maybe HWDF
            (0x9278, "B", max(20, min(110, limits.over_mv * 10 // 506 + 2))),  # COV, 51 to 101 mV higher
            (0x9280, "B", min(62, peak)),  # OCC
            (0x9282, "B", peak),  # OCD1
            (0x9286, "B", sum(1000 * mv <= short_uv for mv in _SCD_MV) - 1),
            (0x92B2, "H", self.watchdog_s),
            (0x9304, "H", sum(1 << index for index in self.inputs_of(limits.cells, chip_inputs))),
            (0x9308, "B", 0x3F if self.predischarge_ms else 0x2F),  # start blocked; CHG stays on in SLEEP
            (0x930E, "B", (self.predischarge_ms + 9) // 10),
        )
        memory = [(address, struct.pack("<" + form, value)) for address, form, value in rows]
        return sorted(memory + [(0x92FA, bytes(pins))])


def _pin(name: str) -> int:
    if name not in PINS or name == "TS2":  # TS2 wakes the chip
        raise ValueError(f"{name} cannot take a thermistor")
    return PINS.index(name)


def differences(link: Link, memory: "list[tuple[int, bytes]]") -> "list[tuple[int, bytes]]":
    """The settings that the chip does not hold. Reading them disturbs nothing."""
    found, block = [], 0
    for address, value in memory:
        if address + len(value) > block + len(link.data):
            block = address
            link.fetch(block)
        if link.data[address - block : address - block + len(value)] != value:
            found.append((address, value))
    return found


def program(link: Link, memory: "list[tuple[int, bytes]]") -> None:
    """Opens the MOSFETs, and leaves them blocked. If it is cut short, the chip stays UNCONFIGURED."""
    link.command(_ALL_FETS_OFF)
    _change_mode(link, _SET_CFGUPDATE)
    if not link.flags(BATTERY_STATUS, 2) & _CFGUPDATE:
        raise NoData("the cell monitor refuses settings; it may be sealed")
    for _ in range(_ATTEMPTS + 1):
        wrong = differences(link, memory)
        if not wrong:
            _change_mode(link, _EXIT_CFGUPDATE)
            link.identify()  # CRC may have come on
            link.command(_ALL_FETS_OFF)
            return
        for address, value in wrong:
            link.command(address, value)
    raise NoData("the cell monitor does not keep its settings")


def _change_mode(link: Link, subcommand: int) -> None:
    link.command(subcommand)
    time.sleep_us(3000)


def finish(link: Link, crc: bool) -> None:
    """The steps after `program`, which a restart may have cut off. They never open a MOSFET that is on."""
    if crc and not link.crc:
        _change_mode(link, _SWAP_COMM_MODE)
        link.identify()
    for _ in range(_ATTEMPTS):
        link.fetch(_MANUFACTURING_STATUS)
        if link.data[0] & _FET_EN:
            return
        link.command(_ALL_FETS_OFF)
        link.command(_FET_ENABLE, attempts=1)
    raise NoData("the cell monitor does not enable its MOSFETs")
