"""The MC33772B's register map as the model sees it, and the unverified behaviours that can be switched."""

QUIRKS = (
    "other_reset_values",  # SYS_CFG1, OV_UV_EN and the wake-up masks start as on the MC33772C
    "i2c_error_after_reset",  # I2C_ERR_FLT is set after every reset, as with no EEPROM fitted
    "nop_answers_null",  # a NOP is answered by the null response, not by an echo
    "stale_answer",  # after a wake-up or a refused frame the last answer comes again, not a null response
    "wake_needs_long_pulse",  # only CSB low for 80 us wakes the chip, so an ordinary frame does not
    "tag_without_soc",  # a TAG_ID written without SOC takes effect
    "slow_conversion",  # a conversion takes 546 us at every resolution
    "cyclic_refreshes_results",  # cyclic conversions overwrite the MEAS registers
    "gain_change_flagged",  # PGA_GCHANGE is set when the gain differs from that of the conversion before
    "current_flags_latch",  # ADC2_SAT and PGA_GCHANGE stay set until written with 0
    "equal_trips",  # a reading in the same threshold step as its limit raises the flag
    "flags_self_clear",  # voltage and temperature flags drop at the first comparison without their cause
    "starred_bits_drive_pin",  # all flags without a mask bit raise FAULT, not only POR and RESET_FLT
    "starred_bits_miss_pin",  # no flag without a mask bit raises FAULT
    "no_counter_snapshot",  # the three coulomb counter registers are read live
    "slow_counter",  # the coulomb counter samples every 1 ms, not every 100 us
    "counter_stops_asleep",  # it takes no samples asleep, not one a cycle
    "counter_fault_latches",  # CC_OVR_FLT must be cleared itself, after its sources
    "drven_clears_timers",  # clearing CB_DRVEN stops all channels; otherwise their timers run on
    "auto_pause_on_request",  # CB_AUTO_PAUSE also opens the switches during a requested conversion
    "balancing_stops_asleep",  # going to sleep stops all channels
    "sleep_current_discharge_only",  # the sleep current check misses a charger
    "sleep_current_charge_only",  # the sleep current check misses a load
    "sleep_current_filtered",  # it needs three cycles in a row
    "sleep_current_needs_i_meas",  # it works only with I_MEAS_EN
)

NEVER = 1 << 60  # a time in microseconds

INIT = 0x01
SYS_CFG_GLOBAL = 0x02
SYS_CFG1 = 0x03
SYS_CFG2 = 0x04
SYS_DIAG = 0x05
ADC_CFG = 0x06
ADC2_OFFSET_COMP = 0x07
OV_UV_EN = 0x08
CELL_OV_FLT = 0x09
CELL_UV_FLT = 0x0A
CB1_CFG = 0x0C
CB6_CFG = 0x11
CB_DRV_STS = 0x1C
GPIO_CFG1 = 0x1D
GPIO_CFG2 = 0x1E
GPIO_STS = 0x1F
AN_OT_UT_FLT = 0x20
COM_STATUS = 0x23
FAULT1_STATUS = 0x24
FAULT2_STATUS = 0x25
FAULT3_STATUS = 0x26
FAULT_MASK1 = 0x27
FAULT_MASK2 = 0x28
FAULT_MASK3 = 0x29
WAKEUP_MASK1 = 0x2A
WAKEUP_MASK2 = 0x2B
WAKEUP_MASK3 = 0x2C
CC_NB_SAMPLES = 0x2D
COULOMB_CNT2 = 0x2F
MEAS_ISENSE1 = 0x30
MEAS_ISENSE2 = 0x31
MEAS_STACK = 0x32
MEAS_CELL6 = 0x3B
MEAS_CELL1 = 0x40
MEAS_AN0 = 0x47
MEAS_IC_TEMP = 0x48
MEAS_VBG_DIAG_ADC1B = 0x4A
TH_ALL_CT = 0x4B
TH_CT1 = 0x59
TH_AN0_OT = 0x60
TH_AN0_UT = 0x67
TH_ISENSE_OC = 0x68
TH_COULOMB_CNT_MSB = 0x69
TH_COULOMB_CNT_LSB = 0x6A
SILICON_REV = 0x6B
FUSE_MIRROR_DATA = 0x6F
FUSE_MIRROR_CNTL = 0x70

# SYS_CFG1
I_MEAS_EN = 0x0200
CB_AUTO_PAUSE = 0x0100
CB_DRVEN = 0x0080
GO2DIAG = 0x0040
CB_MANUAL_PAUSE = 0x0020
SOFT_RST = 0x0010
# SYS_DIAG
FAULT_DIAG = 0x8000
I_MUX = 0x1800
ISENSE_OL_DIAG = 0x0400
CT_OL_ODD = 0x0008
CT_OL_EVEN = 0x0004
# ADC_CFG
SOC = 0x0800
CC_RST = 0x0080
# ADC2_OFFSET_COMP
CC_RST_CFG = 0x8000
FREE_CNT = 0x4000
CC_P_OVF = 0x2000
CC_N_OVF = 0x1000
SAMP_OVF = 0x0800
CC_OVT = 0x0400
CC_FLAGS = 0x3C00
# CBx_CFG
CB_EN = 0x0200
# MEAS_x
DATA_RDY = 0x8000
ADC2_SAT = 0x0080
PGA_GCHANGE = 0x0040
# FAULT1_STATUS
POR = 0x8000
RESET_FLT = 0x4000
COM_ERR_OVR_FLT = 0x2000
COM_LOSS_FLT = 0x0400
COM_ERR_FLT = 0x0200
CSB_WUP_FLT = 0x0100
I2C_ERR_FLT = 0x0040
IS_OL_FLT = 0x0020
IS_OC_FLT = 0x0010
# FAULT2_STATUS
IDLE_MODE_FLT = 0x0080
# FAULT3_STATUS
CC_OVR_FLT = 0x8000
DIAG_TO_FLT = 0x4000

# The CYCLIC_TIMER and DIAG_TIMEOUT codes; 0 is off. Continuous is one conversion after another.
CYCLE_US = (0, 520, 100_000, 200_000, 1_000_000, 2_000_000, 4_000_000, 8_000_000)
DIAG_US = (0, 50_000) + CYCLE_US[2:]

# First address, last address, reset value, bits that store what is written, bits that a written 0 clears.
_ROWS = (
    (INIT, INIT, 0, 0x003F, 0),
    (SYS_CFG1, SYS_CFG1, 0x9001, 0xFFAE, 0),
    (SYS_CFG2, SYS_CFG2, 0x0334, 0x03F3, 0),
    (SYS_DIAG, SYS_DIAG, 0, 0x9FFF, 0),
    (ADC_CFG, ADC_CFG, 0x0417, 0xF77F, 0),
    (ADC2_OFFSET_COMP, ADC2_OFFSET_COMP, 0x4000, 0xC0FF, CC_FLAGS),
    (OV_UV_EN, OV_UV_EN, 0x3FFF, 0xFFFF, 0),
    (CELL_OV_FLT, CELL_UV_FLT, 0, 0, 0x003F),
    (CB1_CFG, CB6_CFG, 0, 0x01FF, 0),
    (GPIO_CFG1, GPIO_CFG1, 0, 0x3FFF, 0),
    (GPIO_CFG2, GPIO_CFG2, 0, 0x03FF, 0),
    (GPIO_STS, GPIO_STS, 0, 0, 0x7F00),
    (AN_OT_UT_FLT, AN_OT_UT_FLT, 0, 0, 0x7F7F),
    (COM_STATUS, COM_STATUS, 0, 0, 0xFF00),
    (FAULT1_STATUS, FAULT3_STATUS, 0, 0, 0xFFFF),
    (FAULT_MASK1, FAULT_MASK1, 0, 0x1FFF, 0),
    (FAULT_MASK2, FAULT_MASK2, 0, 0xFE7F, 0),
    (FAULT_MASK3, FAULT_MASK3, 0, 0xE03F, 0),
    (WAKEUP_MASK1, WAKEUP_MASK1, 0, 0x199F, 0),
    (WAKEUP_MASK2, WAKEUP_MASK2, 0, 0xFF36, 0),
    (WAKEUP_MASK3, WAKEUP_MASK3, 0, 0xA03F, 0),
    (MEAS_ISENSE2, MEAS_ISENSE2, 0, 0, ADC2_SAT | PGA_GCHANGE),
    (TH_ALL_CT, TH_ALL_CT, 0xD780, 0xFFFF, 0),
    (TH_CT1 - 5, TH_CT1, 0xD780, 0xFFFF, 0),
    (TH_AN0_OT - 6, TH_AN0_OT, 0x00ED, 0x03FF, 0),
    (TH_AN0_UT - 6, TH_AN0_UT, 0x030E, 0x03FF, 0),
    (TH_ISENSE_OC, TH_ISENSE_OC, 0, 0x0FFF, 0),
    (TH_COULOMB_CNT_MSB, TH_COULOMB_CNT_LSB, 0, 0xFFFF, 0),
    (SILICON_REV, SILICON_REV, 0x0021, 0, 0),  # varies between chips
    (FUSE_MIRROR_CNTL, FUSE_MIRROR_CNTL, 0, 0x1F0F, 0),
)
OTHER_RESET_VALUES = (
    (SYS_CFG1, 0x1001),
    (OV_UV_EN, 0x003F),
    (WAKEUP_MASK1, 0x189F),
    (WAKEUP_MASK2, 0xFF36),
    (WAKEUP_MASK3, 0xA03F),
)


def _column(index: int) -> list[int]:
    values = [0] * 128
    for row in _ROWS:
        for address in range(row[0], row[1] + 1):
            values[address] = row[index]
    return values


RESET_VALUES = _column(2)
WRITABLE = _column(3)
CLEARABLE = _column(4)


def is_result(address: int) -> bool:
    return MEAS_ISENSE1 <= address <= MEAS_STACK or MEAS_CELL6 <= address <= MEAS_VBG_DIAG_ADC1B


def is_tagged(address: int) -> bool:
    """Whether a read is answered with the TAG ID in place of the rolling counter and the command."""
    return (
        address == SYS_DIAG
        or FAULT1_STATUS <= address <= FAULT3_STATUS
        or CC_NB_SAMPLES <= address <= COULOMB_CNT2
        or is_result(address)
    )
