"""The MC33772's bus on an RP2040, where the guard's frames go straight to the registers.

Nine calls of `machine` in every millisecond would take a twentieth of a first Pico's time. The addresses
are from the RP2040 data sheet, sections 2.3.1.7 and 4.4.4.
"""

import sys
from array import array

import micropython
from micropython import const

from bms.drivers.mc33772_bus import Bus

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin, Spi
    from bms.base.viper import ptr8, ptr32

# Indexes of words, from the start of the single-cycle I/O block and of an SPI.
_GPIO_OUT_SET = const(5)
_GPIO_OUT_CLR = const(6)
_SSPDR = const(2)
_SSPSR = const(3)
_RNE = const(0x04)
_BSY = const(0x10)
_PAUSE_LOOPS = const(16)  # at least 1 us at 133 MHz: the MC33772 may need that between frames


class _DirectBus(Bus):
    def __init__(self, spi: "Spi", select: "Pin", spi_number: int, pin_number: int) -> None:
        super().__init__(spi, select)
        self._for_exchange = array("i", (spi_number, pin_number)), self.sample

    @micropython.viper
    def exchange_sample(self):  # type: ignore[no-untyped-def]  # viper refuses `-> None`
        numbers, frames = self._for_exchange
        number = ptr32(numbers)
        wire = ptr8(frames)
        spi = ptr32((0x4003C + 4 * number[0]) << 12)
        sio = ptr32(int(0xD) << 28)  # without int(), the compiler would make a long integer of it
        pin = 1 << number[1]
        at = 0
        while at < 15:
            for _ in range(_PAUSE_LOOPS if at else 0):  # the code before the first frame takes longer
                pass
            sio[_GPIO_OUT_CLR] = pin
            for index in range(5):  # the FIFO holds eight
                spi[_SSPDR] = wire[at + index]
            for index in range(5):
                while not spi[_SSPSR] & _RNE:
                    pass
                wire[15 + at + index] = spi[_SSPDR]
            while spi[_SSPSR] & _BSY:
                pass
            sio[_GPIO_OUT_SET] = pin
            at += 5


def bus_for(spi: "Spi", select: "Pin") -> Bus:
    """Only its text tells the number of an SPI or a pin: "SPI(0, ..." and "Pin(GPIO17, ..."."""
    spi_text, pin_text = repr(spi), repr(select)
    if "RP2040" in sys.implementation._machine and spi_text[:4] + pin_text[:8] == "SPI(Pin(GPIO":
        return _DirectBus(spi, select, int(spi_text[4]), int(pin_text[8:10].rstrip(",")))
    return Bus(spi, select)
