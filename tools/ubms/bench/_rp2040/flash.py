"""The first Pico's flash: a MicroPython image from its UF2 file, and the littlefs disk behind it."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

from littlefs import LittleFS, UserContext

from ubms.base.errors import BadInput

WHERE = "get the .uf2 of MicroPython 1.28 or later from https://micropython.org/download/RPI_PICO/"
DISK_AT = 0xA0000
DISK_BYTES = 0x160000
_BLOCK_BYTES = 4096
_FLASH_ADDRESS = 0x1000_0000
_UF2_BLOCK = struct.Struct("<8sIIIIII476s4x")
_UF2_MAGIC = b"UF2\nWQ]\x9e"
_RP2040_FAMILY = 0xE48BFF56
_MOST_FILE_BYTES = 8 << 20
_OLDEST = (1, 28)

# MicroPython 1.29 has machine.mem_backup: a view of four of the watchdog's scratch words. For 1.28 this
# goes before boot.py, and makes the same object by pointing a memoryview (its fourth word) at them.
_MEM_BACKUP = b"""def _supply():
 import array, machine, sys
 words = memoryview(array.array("I", bytes(16)))
 machine.mem32[id(words) + 12] = 0x4005800C
 sys.modules["machine"] = type("machine", (), dict(machine.__dict__, mem_backup=lambda region=0: words))
_supply()
del _supply
"""


@dataclass(frozen=True)
class MicroPython:
    version: str
    code: bytes  # the flash up to the disk


def _unpack(data: bytes) -> bytes:
    """Raises ValueError with the cause."""
    if not data.startswith(_UF2_MAGIC):
        raise ValueError("is not a UF2 file")
    if len(data) > _MOST_FILE_BYTES:
        raise ValueError("is too large for a Pico")
    blocks = list(_UF2_BLOCK.iter_unpack(data[: len(data) - len(data) % _UF2_BLOCK.size]))
    code = bytearray(b"\xff" * DISK_AT)
    for magic, _, address, size, _, count, family, payload in blocks:
        at = address - _FLASH_ADDRESS
        if magic == _UF2_MAGIC and family != _RP2040_FAMILY:
            raise ValueError("is not for the RP2040 (the Pico 2's RP2350 cannot be emulated)")
        if magic != _UF2_MAGIC or count != len(blocks) or size > len(payload):
            raise ValueError("is cut short or damaged")
        if not 0 <= at <= DISK_AT - size:
            raise ValueError("is not for the plain Raspberry Pi Pico: it reaches into that board's disk")
        code[at : at + size] = payload[:size]
    if not blocks:
        raise ValueError("is cut short or damaged")
    return bytes(code)


def read_image(path: Path) -> MicroPython:
    """Raises BadInput unless this is MicroPython for the first Pico, and new enough."""
    try:
        with path.open("rb") as file:
            code = _unpack(file.read(_MOST_FILE_BYTES + 1))
        banner = re.search(rb"MicroPython v((\d+)\.(\d+)[\w.-]*)", code)
        if not banner:
            raise ValueError("is not MicroPython")
        if b"Raspberry Pi Pico with RP2040" not in code:
            raise ValueError("is MicroPython for another board than the plain Raspberry Pi Pico")
        if (int(banner[2]), int(banner[3])) < _OLDEST:
            raise ValueError(f"is MicroPython {banner[1].decode()}, which is too old")
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; {WHERE}") from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}; {WHERE}") from None
    return MicroPython(banner[1].decode(), code)


def _mount(context: UserContext) -> LittleFS:
    """With the geometry of MicroPython's rp2 port. A blank disk is formatted."""
    blocks = DISK_BYTES // _BLOCK_BYTES
    return LittleFS(context, block_size=_BLOCK_BYTES, block_count=blocks, prog_size=256, read_size=32)


def contents(micropython: MicroPython, files: dict[str, bytes]) -> bytes:
    """The whole flash of a board that holds these files."""
    if b"mem_backup\0" not in micropython.code:
        files = files | {"boot.py": _MEM_BACKUP + files["boot.py"]}
    context = UserContext(DISK_BYTES)
    disk = _mount(context)
    for name, data in files.items():
        if folder := name.rpartition("/")[0]:
            disk.makedirs(folder, exist_ok=True)
        with disk.open(name, "wb") as file:
            file.write(data)
    return micropython.code + bytes(context.buffer)


def stored_files(disk_bytes: bytes) -> dict[str, bytes]:
    """The files in the disk's top folder."""
    disk = _mount(UserContext(buffer=bytearray(disk_bytes)))
    found = {}
    for name in next(disk.walk("/"))[2]:
        with disk.open(name, "rb") as file:
            found[name] = file.read()
    return found
