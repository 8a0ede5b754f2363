"""The types that are published, and the answer to GetInfo, from values in SI units to bytes."""

from struct import pack


def heartbeat(uptime_s: int, health: int, mode: int, vendor_code: int) -> bytes:
    return pack("<IBBB", uptime_s, health, mode, vendor_code)


def diagnostic(severity: int, text: bytes) -> bytes:
    return pack("<7xBB", severity, len(text)) + text


def energy_source(amps: float, volts: float, joules: float, full_joules: float) -> bytes:
    return pack("<7x4f", amps, volts, joules, full_joules)


def status(
    nxp: bool,
    readiness: int,
    health: int,
    low_k: float,
    high_k: float,
    coulombs: float,
    error: int,
    cells: int,
) -> bytearray:
    """The cell voltages follow. NXP's snapshot of the type has eight reserved bytes more."""
    layout = "<BBff8xfBB" if nxp else "<BBfffBB"
    return bytearray(pack(layout, readiness, health, low_k, high_k, coulombs, error, cells))


def parameters(
    nxp: bool, ratings: tuple, cycles: int, cells: int, rest: tuple, made_s: int, name: bytes
) -> bytes:
    """ratings run from the unique ID to the charge voltage; rest is health, technology, nominal volts."""
    data = pack("<Q10f", *ratings) + pack("<HxBBBf", cycles, 0 if nxp else cells, *rest)
    return data if nxp else data + pack("<IxB", made_s, len(name)) + name


def port_list(subjects: "list[int]", services: tuple, subscriptions: tuple = ()) -> bytearray:
    """With no clients."""
    data = bytearray()
    for ports in (subjects, subscriptions):
        data.extend(pack(f"<IBB{len(ports)}H", 2 + 2 * len(ports), 1, len(ports), *ports))
    data.extend(pack("<I64xI64x", 64, 64))
    for service in services:
        data[service // 8 - 64] |= 1 << service % 8
    return data


def response_id(request_id: int) -> int:
    return request_id & 0x1E7F_C000 | (request_id & 127) << 7 | request_id >> 7 & 127


def info(
    hardware: tuple, software: tuple, revision: int, unique_id: bytes, name: bytes, crc: int = 0
) -> bytes:
    versions = bytes((1, 0) + hardware + software)
    image = pack("<BQ", 1, crc) if crc else b"\0"
    return versions + pack("<Q", revision) + unique_id + counted(name) + image + b"\0"


def counted(text: bytes) -> bytes:
    return bytes((len(text),)) + text
