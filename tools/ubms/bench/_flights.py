"""A made-up flight, and writers that put it into the binary and text formats of autopilots."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bms.base.chemistry import CHEMISTRIES
from ubms.logs.sign import Values

CAPACITY_AH, CELL_OHM, START_PCT = 5, 0.004, 95


def flight(seconds: float, rate_hz: float, cells: int = 4, hover_a: float = 15) -> Values:
    """Rows of microseconds, pack volts, amperes out and mAh used, for a LiPo pack.

    The first and last twentieth are on the ground. In the air there is a burst every 20 s.
    """
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    flying = (time_s >= seconds / 20) & (time_s < seconds * 19 / 20)
    out_a = 0.2 + flying * hover_a * (1 + (time_s % 20 >= 16))
    used_ah = np.cumsum(out_a * (time_s > 0)) / rate_hz / 3600
    curve = CHEMISTRIES[0].curve
    rest_v = np.interp(START_PCT - 100 * used_ah / CAPACITY_AH, curve.pct, curve.mv) / 1000
    return np.column_stack((1e6 * (time_s + 30), cells * (rest_v - CELL_OHM * out_a), out_a, 1000 * used_ah))


def _ulog_message(kind: str, body: bytes) -> bytes:
    return struct.pack("<HB", len(body), ord(kind)) + body


def write_ulog(path: Path, batteries: Sequence[Values], other_bytes: int = 0) -> None:
    """`other_bytes` of another topic follow each row of the batteries."""
    fields = "uint64_t timestamp;float voltage_v;float current_a;float discharged_mah;uint8_t cell_count;"
    other = _ulog_message("D", struct.pack("<HQ12f", 99, 1, *range(12)))
    with path.open("wb") as file:
        file.write(b"ULog\x01\x12\x35\x01" + bytes(8))
        file.write(_ulog_message("F", b"battery_status:" + fields.encode()))
        file.write(_ulog_message("F", b"sensor_combined:uint64_t timestamp;float[12] values;"))
        file.write(_ulog_message("A", struct.pack("<BH", 0, 99) + b"sensor_combined"))
        for number in range(len(batteries)):
            file.write(_ulog_message("A", struct.pack("<BH", number, number) + b"battery_status"))
        for rows in zip(*batteries, strict=True):
            for number, (us, *values) in enumerate(rows):
                file.write(_ulog_message("D", struct.pack("<HQfffB", number, round(us), *values, 0)))
            file.write(other * (other_bytes // len(other)))


def dataflash_message(kind: int, codes: str, *values: object) -> bytes:
    return b"\xa3\x95" + struct.pack("<B" + codes, kind, *values)


def dataflash_format(kind: int, name: str, types: str, fields: str) -> bytes:
    """For the types that DataFlash spells as struct does."""
    texts = (each.encode() for each in (name, types, fields))
    return dataflash_message(0x80, "BB4s16s64s", kind, 3 + struct.calcsize("<" + types), *texts)


def write_dataflash(path: Path, batteries: Sequence[Values], other_bytes: int = 0) -> None:
    other = dataflash_message(2, "Q8f", 1, *range(8))
    with path.open("wb") as file:
        file.write(dataflash_format(1, "BAT", "QBfff", "TimeUS,Inst,Volt,Curr,CurrTot"))
        file.write(dataflash_format(2, "IMU", "Qffffffff", "TimeUS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,T,Hz"))
        for rows in zip(*batteries, strict=True):
            for number, (us, *values) in enumerate(rows):
                file.write(dataflash_message(1, "QBfff", round(us), number, *values))
            file.write(other * (other_bytes // len(other)))


def write_blackbox(path: Path, batteries: Sequence[Values], other_bytes: int = 0) -> None:
    """A blackbox has one battery. The other bytes are further columns of each row."""
    others = max(other_bytes - 40, 0) // 6
    with path.open("w") as file:
        names = "loopIteration, time (us), vbatLatest (V), amperageLatest (A), energyCumulative (mAh)"
        print(names, *(f"debug[{number}]" for number in range(others)), sep=", ", file=file)
        for number, (us, volts, amps, mah) in enumerate(batteries[0]):
            file.write(f"{number}, {us:.0f}, {volts:.2f}, {amps:.2f}, {mah:.0f}{', -123' * others}\n")
