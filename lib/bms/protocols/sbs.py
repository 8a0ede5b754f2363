"""The replies of a Smart Battery, in a list indexed by command: a word, a block with its count, or None.

An interrupt handler reads the list, so each entry is replaced in one step and never changed in place.
"""

from micropython import const

from bms.base import faults
from bms.control import charging
from bms.protocols import condition, reported_charge
from bms.shared.store import Store

_COMMANDS = const(0x50)
_CELL_1 = const(0x3F)
_CELLS = const(12)
_NEVER = const(0xFFFF)  # as a time
_ZERO_CELSIUS_DK = const(2732)
_TIME_ALARM_MIN = const(10)
_CHEMISTRIES = (b"\x03LiP", b"\x03LFP", b"\x03LFY", b"\x03NMC", b"\x03NaI", b"\x03LiP")

_OVER_CHARGED_ALARM = const(0x8000)
_TERMINATE_CHARGE_ALARM = const(0x4000)
_OVER_TEMP_ALARM = const(0x1000)
_TERMINATE_DISCHARGE_ALARM = const(0x0800)
_REMAINING_CAPACITY_ALARM = const(0x0200)
_REMAINING_TIME_ALARM = const(0x0100)
_INITIALIZED = const(0x0080)
_DISCHARGING = const(0x0040)
_FULLY_CHARGED = const(0x0020)
_FULLY_DISCHARGED = const(0x0010)


def _word(value: float) -> int:
    return max(0, min(0xFFFF, round(value)))


def _current(ma: int, scale: int) -> int:
    """Not down to -32768: both autopilots negate it."""
    return max(-0x7FFF, min(0x7FFF, (ma + scale // 2) // scale)) & 0xFFFF


def _minutes(hours: float) -> int:
    return min(_NEVER - 1, _word(60 * hours))


def table() -> list:
    """With the replies that never change."""
    replies: list = [None] * _COMMANDS
    replies[0x00] = 0  # ManufacturerAccess
    replies[0x02] = _TIME_ALARM_MIN
    replies[0x03] = 0x6000  # BatteryMode: capacities in mAh, no broadcasts
    replies[0x04] = 0  # AtRate, which no write changes, and the three answers for a rate of 0
    replies[0x05] = replies[0x06] = _NEVER
    replies[0x07] = 1
    replies[0x20] = b"\x04ubms"
    replies[0x23] = b"\x01\x00"
    replies[0x44] = b"\x20" + bytes(32)  # PX4 looks here for a TI gauge's record of imbalance
    return replies


def put_settings(replies: list, store: Store) -> None:
    values = store.values
    scale, cells = values["smbus-scale"], store.limits.cells
    design = values["a-factory"] * 1000 / scale
    name = values["model-name"].encode()
    replies[0x01] = _word(design / 10)
    replies[0x15] = _word(cells * store.limits.full_mv)
    replies[0x18] = _word(design)
    replies[0x19] = _word(cells * 1000 * values["v-cell-nominal"])
    # Version 1.1 with PEC. Only a power of ten can be announced as the scale.
    replies[0x1A] = 0x0031 | (0x1000 if scale == 10 else 0x2000 if scale == 100 else 0)
    replies[0x1B] = values["smbus-date"]
    replies[0x1C] = values["batt-id"]
    replies[0x21] = bytes((len(name),)) + name
    replies[0x22] = _CHEMISTRIES[values["battery-type"]]


def put_estimates(replies: list, store: Store) -> None:
    values = store.values
    per_ah, out_a = 1000 / values["smbus-scale"], -values["i-batt-avg"]
    left_ah = reported_charge.failsafe_ah(store)
    discharging = out_a * 1000 >= store.limits.idle_ma and not store.lacks_current()
    replies[0x0C] = 100 if store.gauge.soc_pct is None else min(100, int(2 * values["s-charge-sigma"]) + 1)
    replies[0x0D] = reported_charge.whole_pct(store)
    replies[0x0E] = _word(int(100 * left_ah / values["a-factory"] + 0.001))
    replies[0x0F] = _word(left_ah * per_ah)
    replies[0x10] = _word(reported_charge.full_ah(store) * per_ah)
    replies[0x11] = _minutes(left_ah / out_a) if discharging else _NEVER
    replies[0x12] = _minutes(reported_charge.hours_left(store)) if values["t-empty"] else replies[0x11]
    replies[0x13] = _minutes(values["t-full"]) if -out_a * 1000 >= store.limits.idle_ma else _NEVER
    replies[0x17] = condition.cycles(store)
    replies[0x4F] = min(100, values["s-health"])  # until it is known, the pack counts as new


def put_measurements(replies: list, store: Store) -> None:
    """After put_estimates, whose replies the alarms follow. What is not measured reads as 0."""
    sample, scale, blind = store.sample, store.values["smbus-scale"], store.is_blind()
    dc = sample.pack_dc
    if dc is None:  # hosts would show 0 as -273 C
        for board_dc in sample.board_dc:
            if board_dc is not None and (dc is None or board_dc > dc):
                dc = board_dc
    replies[0x08] = 0 if dc is None or blind else dc + _ZERO_CELSIUS_DK
    doubtful = store.protection.present & (faults.CELL_COUNT | faults.SENSOR)
    replies[0x09] = 0 if blind else _word(sample.stack_mv if doubtful else sample.sum_mv)
    replies[0x0A] = (
        0 if store.lacks_current() else _current(store.limits.into_cells(sample.current_ma), scale)
    )
    replies[0x0B] = _current(condition.mean_ma(store), scale)
    status = replies[0x16] = _status(replies, store)
    # 65535 would ask the charger for all that it has.
    wanted_ma = min(0xFFFE, _word(1000 * store.values["i-charge-avail"]))
    replies[0x14] = 0 if status & _TERMINATE_CHARGE_ALARM else wanted_ma
    cells_mv = sample.cells_mv
    for cell in range(_CELLS):
        replies[_CELL_1 - cell] = max(0, cells_mv[cell]) if cell < len(cells_mv) and not blind else 0


def _status(replies: list, store: Store) -> int:
    latched, charge = store.faults.latched, store.charging.state
    status = _TERMINATE_DISCHARGE_ALARM if latched else 0
    empty = latched & faults.CELL_UNDERVOLTAGE
    if latched & ~(faults.EMPTY if empty else 0) or charge in (charging.RELAXATION, charging.CHARGE_COMPLETE):
        status |= _TERMINATE_CHARGE_ALARM
    if latched & faults.CELL_OVERVOLTAGE:
        status |= _OVER_CHARGED_ALARM
    if latched & (faults.CELL_OVERTEMPERATURE | faults.BOARD_OVERTEMPERATURE):
        status |= _OVER_TEMP_ALARM
    if condition.mean_ma(store) < store.limits.idle_ma:
        status |= _DISCHARGING
    if store.gauge.soc_pct is not None:
        empty = empty or not replies[0x0D]
        if store.has_data():
            status |= _INITIALIZED
        if replies[0x0F] < replies[0x01]:
            status |= _REMAINING_CAPACITY_ALARM
        if replies[0x12] < _TIME_ALARM_MIN:
            status |= _REMAINING_TIME_ALARM
        if replies[0x0D] >= 100 or charge == charging.CHARGE_COMPLETE:
            status |= _FULLY_CHARGED
    return status | _FULLY_DISCHARGED if empty else status
