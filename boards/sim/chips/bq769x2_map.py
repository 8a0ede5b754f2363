"""Facts of TI's BQ76952 and BQ76942, from the manual SLUUBY1B, and the doubts that the model can switch."""

import struct

NEVER = 1 << 60

# Each is the other answer to something that no source settles, or on which two disagree.
QUIRKS = (
    "starts_with_crc",  # as the parts with suffix 02 do
    "comm_type_on_exit",  # Comm Type applies on leaving CONFIG_UPDATE, and not only on 0x29BC
    "blocks_lost_in_config",  # CONFIG_UPDATE lifts the host's blocks, whatever FET Options says
    "config_clears_readings",  # voltages read 0 after CONFIG_UPDATE, until they are measured again
    "writes_land_outside_config",
    "other_defaults",  # the BQ76952's are not the BQ76942's
    "short_loop",  # 45 ms, and not 63
    "slow_subcommands",  # 660 us, and not 400
    "deaf_after_silence",  # the first transfer after 0.1 s of silence is refused
    "instant_body_diode",  # and not at the next 250 ms
    "block_beats_body_diode",  # each block turns off a MOSFET that is on for its diode, for up to 250 ms
    "instant_balancing",  # and not at the next second
    "coarse_predischarge",  # the timeout, too, is looked at only every 250 ms
    "latch_runs_down",  # without the host's asking
    "open_pin_allows_balancing",  # a missing cell thermistor does not count as cold
    "slow_open_wire",  # 0.1 V for each check, and not 0.4 V
    "shorted_input_negative",  # it reads -1 mV
    "overrange_negative",  # above 6.06 V an input reads -6.06 V
    "open_shunt_rails",  # and does not read zero
    "watchdog_keeps_settings",
    "partial_reset_loses_settings",
)

MEMORY_START, MEMORY_END = 0x9180, 0x9380

CC_GAIN, CAPACITY_GAIN = 0x91A8, 0x91AC
POWER_CONFIG, COMM_TYPE = 0x9234, 0x9239
SHUTDOWN_CELL, SHUTDOWN_STACK, SHUTDOWN_DIE = 0x923F, 0x9241, 0x9244
SLEEP_CURRENT, SLEEP_PERIOD, WAKE_CURRENT = 0x9248, 0x924A, 0x924B
ENABLED, OPENS_CHG, OPENS_DSG = 0x9261, 0x9265, 0x9269  # three bytes each: A, B and C
DEFAULT_ALARM_MASK, BODY_DIODE = 0x926D, 0x9273
RECOVERY_TIME, HWD_DELAY = 0x92AF, 0x92B2
PIN_CONFIG, UNITS, VCELL_MODE, FET_OPTIONS = 0x92FA, 0x9303, 0x9304, 0x9308
PREDISCHARGE_TIME, PREDISCHARGE_GAP, OPEN_WIRE_PERIOD = 0x930E, 0x930F, 0x9314
BALANCING, MFG_STATUS_INIT = 0x9335, 0x9343

# Faults, with Safety Status A, B and C as the three bytes of one number.
CUV, COV, OCC, OCD1, OCD2, SCD = 0x04, 0x08, 0x10, 0x20, 0x40, 0x80
HWDF, OCDL, SCDL = 0x02_0000, 0x20_0000, 0x40_0000
SCD_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
# (fault, its threshold's address, what it watches, 1 if too hot and -1 if too cold)
TEMPERATURE_FAULTS = (
    (0x1000, 0x929A, "cell", 1),
    (0x2000, 0x929D, "cell", 1),
    (0x8000, 0x92A0, "fet", 1),
    (0x4000, 0x92A3, "die", 1),
    (0x0100, 0x92A6, "cell", -1),
    (0x0200, 0x92A9, "cell", -1),
    (0x0400, 0x92AC, "die", -1),
)
# (latch, the faults that count towards it, its limit's address, which the time for a count follows)
LATCHES = ((OCDL, OCD1 | OCD2, 0x928F), (SCDL, SCD, 0x9295))

CHG, PCHG, DSG, PDSG = 1, 2, 4, 8  # in FET Status

_DEFAULTS = (
    (CC_GAIN, "ff", 7.4768, 2230042.5),
    (POWER_CONFIG, "H", 0x2982),
    (SHUTDOWN_STACK, "HBB", 600, 1, 85),
    (SLEEP_CURRENT, "HBH", 20, 5, 500),
    (ENABLED, "BBBBBBBBBBB", 0x88, 0, 0, 0, 0x98, 0xD5, 0x56, 0, 0xE4, 0xE6, 0xE2),
    (DEFAULT_ALARM_MASK, "H", 0xF800),
    (BODY_DIODE, "HBHBHBB", 50, 50, 74, 86, 74, 2, 2),  # then CUV and COV
    (0x9280, "BBBBBBBBh", 2, 4, 4, 1, 3, 7, 0, 2, -200),  # OCC, OCD1, OCD2 and SCD
    (0x928D, "hBB", 200, 0, 10),
    (0x9294, "BBB", 5, 0, 10),
    (0x929A, "bBbbBbbBbbBb", 55, 2, 50, 60, 2, 55, 80, 2, 65, 85, 2, 80),
    (0x92A6, "bBbbBbbBb", 0, 2, 5, 0, 2, 5, -20, 2, -15),
    (RECOVERY_TIME, "BHH", 3, 200, 60),
    (PIN_CONFIG + 3, "B", 0x07),
    (UNITS, "B", 0x05),
    (FET_OPTIONS, "B", 0x0D),
    (PREDISCHARGE_TIME, "BB", 5, 50),
    (OPEN_WIRE_PERIOD, "B", 5),
    (BALANCING, "BbbbB", 0, -20, 60, 70, 20),
    (MFG_STATUS_INIT, "H", 0x0040),
)
_OTHER_DEFAULTS = (
    (SHUTDOWN_STACK, "H", 900),
    (ENABLED, "BBB", 0x8C, 0x03, 0x02),
    (PIN_CONFIG + 5, "B", 0x07),
    (UNITS, "B", 0x01),
    (BALANCING, "B", 0x10),
)


def default_memory(other: bool) -> bytearray:
    memory = bytearray(MEMORY_END - MEMORY_START + 32)  # a read at the very end still gives a whole block
    for row in _DEFAULTS + (_OTHER_DEFAULTS if other else ()):
        struct.pack_into("<" + row[1], memory, row[0] - MEMORY_START, *row[2:])
    return memory
