"""The guard's frames on an RP2040, against its registers as the data sheet has them (2.3.1.7 and 4.4.4)."""

from types import SimpleNamespace

import pytest

from bms.drivers.mc33772_bus import Bus
from boards import rp2040_bus

SPI_BASES = (0x4003C000, 0x40040000)
SSPDR, SSPSR, RNE, BSY = 0x008, 0x00C, 1 << 2, 1 << 4
GPIO_OUT_SET, GPIO_OUT_CLR = 0xD0000014, 0xD0000018


class Registers:
    """One SPI and one select pin. A byte takes three reads of the status. Its answer is its complement."""

    def __init__(self, spi, pin):
        self._base, self._pin = SPI_BASES[spi], 1 << pin
        self._sending, self._received, self._polls, self._busy = [], [], 0, 0
        self._frame, self.frames = None, []

    def write(self, address, value):
        if address == self._base + SSPDR:
            self._sending.append(value)
            assert len(self._sending) <= 8
            return
        assert value == self._pin and not (self._sending or self._busy)
        if address == GPIO_OUT_CLR:
            self._frame = bytearray()
        else:
            assert address == GPIO_OUT_SET
            self.frames.append(self._frame)
            self._frame = None

    def read(self, address):
        if address == self._base + SSPDR:
            return self._received.pop(0)
        assert address == self._base + SSPSR
        self._polls, self._busy = self._polls + 1, max(self._busy - 1, 0)
        if self._sending and not self._polls % 3:
            self._frame.append(self._sending.pop(0))
            self._received.append(self._frame[-1] ^ 0xFF)
            self._busy = 3  # the clock's last edge comes after the byte can be read
        return RNE * bool(self._received) | BSY * bool(self._sending or self._busy)


class Words:
    def __init__(self, registers, base):
        self._registers, self._base = registers, base

    def __getitem__(self, index):
        return self._registers.read(self._base + 4 * index)

    def __setitem__(self, index, value):
        self._registers.write(self._base + 4 * index, value)


class Shown:
    """An SPI or a pin, as MicroPython prints it."""

    value = write_readinto = staticmethod(lambda *_: None)

    def __init__(self, text):
        self._text = text

    def __repr__(self):
        return self._text


def bus_on(monkeypatch, chip, spi, pin):
    monkeypatch.setattr(rp2040_bus, "sys", SimpleNamespace(implementation=SimpleNamespace(_machine=chip)))
    return rp2040_bus.bus_for(Shown(spi), Shown(pin))


@pytest.mark.parametrize(("spi", "pin"), [(0, 17), (1, 9)])
def test_three_frames_go_through_the_registers_and_their_answers_come_back(spi, pin, monkeypatch):
    registers = Registers(spi, pin)

    def pointer(target):
        return Words(registers, target) if isinstance(target, int) else target

    monkeypatch.setattr(rp2040_bus, "ptr32", pointer, raising=False)
    texts = f"SPI({spi}, baudrate=4000000)", f"Pin(GPIO{pin}, mode=OUT)"
    bus = bus_on(monkeypatch, "Raspberry Pi Pico with RP2040", *texts)
    bus.sample[:15] = sent = bytes(range(1, 16))
    bus.exchange_sample()
    assert registers.frames == [sent[:5], sent[5:10], sent[10:]]
    assert bus.sample == sent + bytes(byte ^ 0xFF for byte in sent)


@pytest.mark.parametrize(
    ("chip", "spi"),
    [
        ("Raspberry Pi Pico2 with RP2350", "SPI(0, baudrate=4000000)"),
        ("Pico with RP2040", "SoftSPI(baudrate=1)"),
    ],
)
def test_another_chip_or_a_software_spi_gets_the_plain_bus(chip, spi, monkeypatch):
    assert type(bus_on(monkeypatch, chip, spi, "Pin(GPIO17, mode=OUT)")) is Bus
