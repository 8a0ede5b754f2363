"""NXP's NTAG 5 boost (NTA5332), with its SRAM mirrored to the phone. Methods raise OSError.

Memory is touched only while no phone is near, one short transfer between two awaits.
"""

import asyncio

from micropython import const

from bms.drivers.edge import Edge
from bms.drivers.shared_i2c import STUCK
from bms.protocols import ndef

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Buffer, I2c, InterruptPin, Pin

_ADDRESS = const(0x54)
# A session byte is named by its block and its index.
_STATUS0 = b"\x10\xa0\x00"
_EEPROM_BUSY = const(0x80)
_VCC_SUPPLY_OK = const(0x02)
_NFC_FIELD_OK = const(0x01)
_STATUS1 = b"\x10\xa0\x01"
_NFC_IF_LOCKED = const(0x01)
_I2C_SLAVE_ADDR = b"\x10\xa9\x00"
_UNLOCK = b"\x10\xa0\x01\x02\x00"
_RESET = b"\x10\xaa\x00\xff\xe7"
_SRAM = b"\x20\x00"
# EEPROM block, first byte in it, session block, values. Other configuration blocks hold keys and locks.
_SETTINGS = (
    (b"\x10\x37", 0, b"\x10\xa1", b"\x08\x46"),  # SRAM on and mirrored, I2C target, active modulation
    (b"\x10\x3c", 0, b"\x10\xa6", b"\x24\x04\x01"),  # an I2C lock lapses after 10 ms
    (b"\x10\x3d", 2, b"\x10\xa8", b"\x01"),  # ED shows a field
)
_POWER_UP_MS = const(100)  # not specified; the longest that any known driver waits
_EEPROM_MS = const(7)
_SRAM_MS = const(2)  # 0.4 ms are needed, and a sleep of 1 ms may end at once
_EIO = const(5)


class _PhoneNear(Exception):
    pass


class Ntag5:
    def __init__(self, i2c: "I2c", hpd: "Pin | None" = None, ed: "InterruptPin | None" = None) -> None:
        self._i2c = i2c
        self._hpd = hpd
        self._ed = Edge(ed, 0) if ed else None
        self._byte, self._head = bytearray(1), bytearray(8)
        self._block = bytearray(_SRAM)
        self._programmed: list[bytes] = []
        self._image = b""  # what the SRAM holds, if that is known
        self.ready = False

    def tapped(self) -> bool:
        """Whether a phone is near or, with an ED pin, has been since the last call."""
        ed = self._ed
        tapped = self.ready and (ed.take() or ed.active() if ed else self._phone_near())
        if tapped:
            self._image = b""  # the phone may have written
        return tapped

    async def show(self, image: bytes) -> bool:
        """Takes an ndef.image, and sets the chip up first if need be. False if a phone was in the way."""
        try:
            if not self.ready:
                await self._start()
            self._access(_SRAM, self._head)  # a loss of power, however short, has emptied the SRAM
            known = self._image if self._image.startswith(bytes(self._head)) else b""
            self._image = b""
            for at, data in ndef.updates(known, image):
                await asyncio.sleep_ms(_SRAM_MS)
                self._block[1] = at >> 2
                self._access(self._block, None, data)
            self._image = image
        except _PhoneNear:
            pass
        await asyncio.sleep_ms(_SRAM_MS)
        self._i2c.writeto(_ADDRESS, _UNLOCK)
        return self._image is image

    def power_down(self) -> None:
        """Leaves no status behind to grow stale. Does not raise."""
        ready, self.ready, self._image = self.ready, False, b""
        if self._hpd:
            self._hpd.value(1)
        elif ready:
            try:
                self._access(b"\x20\x01", None, ndef.EMPTY)
            except (OSError, _PhoneNear):
                pass

    async def _start(self) -> None:
        if self._hpd:
            self._hpd.value(0)
        await asyncio.sleep_ms(_POWER_UP_MS)
        if self._session(_I2C_SLAVE_ADDR) & 0x7F != _ADDRESS or not self._session(_STATUS0) & _VCC_SUPPLY_OK:
            raise OSError(_EIO, "not an NTAG 5 with a good supply")
        if not await self._configured():
            await self._program()
            if not await self._configured():
                raise OSError(_EIO, "the tag does not take its settings")
        self.ready = True

    async def _configured(self) -> bool:
        for _, _, session, values in _SETTINGS:
            await asyncio.sleep_ms(1)
            for index in range(len(values)):
                if self._session(session + bytes((index,))) != values[index]:
                    return False
        await asyncio.sleep_ms(1)
        return True

    async def _program(self) -> None:
        held = bytearray(4)
        for block, first, _, values in _SETTINGS:
            await asyncio.sleep_ms(1)
            self._access(block, held)
            wanted = bytes(held[:first]) + values + bytes(held[first + len(values) :])
            # Once for each start of the firmware: retries must not wear a chip that does not keep it.
            if wanted != bytes(held) and block not in self._programmed:
                await asyncio.sleep_ms(1)
                self._access(block, None, wanted)
                self._programmed.append(block)
                await asyncio.sleep_ms(_EEPROM_MS)
                if self._session(_STATUS0) & _EEPROM_BUSY:
                    raise OSError(_EIO, "the tag's EEPROM stays busy")
        await asyncio.sleep_ms(1)
        if self._phone_near():
            raise _PhoneNear
        try:
            self._i2c.writeto(_ADDRESS, _RESET)
        except OSError as error:  # the chip resets before it can acknowledge
            if error.errno == STUCK:
                raise
        await asyncio.sleep_ms(_EEPROM_MS)

    def _access(self, block: "Buffer", into: "bytearray | None", data: bytes = b"") -> None:
        if self._phone_near():
            raise _PhoneNear
        try:
            self._i2c.writevto(_ADDRESS, (block, data))
            if into:
                self._i2c.readfrom_into(_ADDRESS, into)
        except OSError:
            if self._phone_near():  # a phone came after the check, and the chip refused
                raise _PhoneNear
            raise

    def _phone_near(self) -> bool:
        if self.ready and self._ed and self._ed.active():
            return True
        return bool(self._session(_STATUS0) & _NFC_FIELD_OK or self._session(_STATUS1) & _NFC_IF_LOCKED)

    def _session(self, name: bytes) -> int:
        self._i2c.writeto(_ADDRESS, name)
        self._i2c.readfrom_into(_ADDRESS, self._byte)
        return self._byte[0]
