"""The types sent by default, except BatteryInfo, and the answer to GetNodeInfo, from values to bytes."""

from struct import pack

from bms.protocols.floats import half


def node_status(uptime_s: int, health: int, mode: int, sub_mode: int, vendor_code: int) -> bytes:
    return pack("<IBH", uptime_s, health << 6 | mode << 3 | sub_mode, vendor_code)


def log_message(level: int, source: bytes, text: bytes) -> bytes:
    return bytes((level << 5 | len(source),)) + source + text


def aux_head(timestamp_us: int, cells: int) -> bytearray:
    """The cell voltages and aux_tail follow."""
    data = bytearray(pack("<Q", timestamp_us))
    data[7] = cells
    return data


def aux_tail(
    cycles: int, emptied: int, peak_a: float, nominal_v: float, going_off: bool, battery: int
) -> bytes:
    return pack("<4H", cycles, emptied, half(peak_a), half(nominal_v)) + pack(
        ">H", going_off << 15 | battery << 7
    )


def response_id(request_id: int) -> int:
    return request_id & 0x1FFF_0080 | (request_id & 127) << 8 | request_id >> 8 & 127


def info(
    status: bytes, software: tuple, commit: int, hardware: tuple, unique_id: bytes, name: bytes, crc: int = 0
) -> bytes:
    """A commit or an image CRC of 0 is unknown."""
    versions = bytes(software) + pack("<BIQ", (commit != 0) + 2 * (crc != 0), commit, crc) + bytes(hardware)
    return status + versions + unique_id + b"\0" + name
