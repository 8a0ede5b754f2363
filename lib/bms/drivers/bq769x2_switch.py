"""The charge and discharge MOSFETs of a BQ76952 or BQ76942. Nothing here raises, or suits an interrupt.

The host can only block a MOSFET or lift its block. A block acts at once, and outlives a reset of the MCU.
The chip trips by itself, whatever the MCU and the bus do: on a short circuit after 60 us, and on
i-peak-max after 9.9 ms.
"""

from micropython import const

from bms.base import faults
from bms.base.errors import NoData
from bms.drivers.bq769x2_link import Link
from bms.safety.parts import Switch

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.machine_types import Pin
    from bms.shared.store import Store

_SAFETY_STATUS_A = const(0x03)
_SAFETY_STATUS_C = const(0x07)
_SCD = const(0x80)
_OCD1_OCC = const(0x30)
_COV = const(0x08)
_SCDL = const(0x40)
_OCDL = const(0x20)
_CC2 = const(0x3A)
_FET_STATUS = const(0x7F)
_ANY_FET = const(0x0F)
_DSG_FET = const(0x04)
_DSG_PDSG_OFF = const(0x0093)
_CHG_PCHG_OFF = const(0x0094)
_ALL_FETS_OFF = const(0x0095)
_ALL_FETS_ON = const(0x0096)
_FET_CONTROL = const(0x0097)
_OCDL_RECOVER = const(0x009B)
_SCDL_RECOVER = const(0x009C)

# The directions, with the bits that block them in FET_CONTROL. FET Status has another layout.
_DISCHARGE = const(0x03)
_CHARGE = const(0x0C)
_BOTH = const(0x0F)
_BLOCK = {0: _ALL_FETS_OFF, _DISCHARGE: _CHG_PCHG_OFF, _CHARGE: _DSG_PDSG_OFF}  # by what is allowed
_ON_CURRENT = faults.SHORT_CIRCUIT | faults.PEAK_OVERCURRENT
_DIODE_10_MA = const(25)  # half the current at which the chip turns a blocked MOSFET on, to spare its diode
_UNHEARD_MS = const(300)


class Mosfets(Switch):
    directional = True

    def __init__(self, link: Link, off_pin: "Pin | None" = None) -> None:
        """off_pin goes to DFETOFF, and opens both MOSFETs while it is high, even with the bus dead.

        Nothing is sent yet, so the output stays as it was.
        """
        self.link = link
        self.off_pin = off_pin
        self.reached = True  # whether the last order got through; if not, each scan sends it again
        self._wanted: int | None = None  # None until told: the chip is left as it is
        self._lifted = 0  # the directions that are known not to be blocked
        self._unblocked = 0  # those that have been allowed, and for which no block has got through since
        self._unheard_ms = 0
        self._may_lift = False

    def set(self, on: bool) -> None:
        self.allow(on, on)

    def allow(self, charge: bool, discharge: bool) -> None:
        """A direction that stays allowed is not interrupted. Turning one on takes the chip up to 250 ms.

        While current flows in the allowed direction, the chip turns the other MOSFET on, to spare its diode.
        """
        self._wanted = _CHARGE * bool(charge) | _DISCHARGE * bool(discharge)
        self._unblocked |= self._wanted
        self._send()

    def _send(self) -> None:
        """Blocks are repeated, in case one was lost. Lifts never are: that would undo a trip."""
        link, wanted = self.link, self._wanted
        if wanted is None:
            return
        if self.off_pin and not wanted:
            self.off_pin.value(1)
        self._lifted &= wanted
        try:
            if not (link.inputs and self.reached):
                link.identify()
            lifting = self._may_lift and wanted & ~self._lifted
            if lifting and wanted == _BOTH:
                link.command(_ALL_FETS_ON)
            elif lifting:
                link.command(_FET_CONTROL, bytes((wanted ^ _BOTH,)))
            if wanted != _BOTH and not self._spares_diode(wanted):
                link.command(_BLOCK[wanted])
            self._unblocked = wanted
            if lifting:
                self._lifted = wanted
                if self.off_pin:
                    self.off_pin.value(0)
            self.reached = True
        except NoData:
            self.reached = False

    def _spares_diode(self, wanted: int) -> bool:
        """Whether the block stands, and the chip may have that MOSFET on for current the other way.

        A repeated block might turn it off again each time, and leave the whole current to its diode.
        """
        if not wanted or wanted != self._unblocked:
            return False
        return self.link.word(_CC2) * (1 if wanted == _CHARGE else -1) > _DIODE_10_MA

    def step(self, store: "Store", ms: int) -> None:
        """Without off_pin only the bus can open the MOSFETs, so the user must hear when it does not."""
        unheard = self._unblocked and not (self._wanted or self.off_pin)
        self._unheard_ms = min(self._unheard_ms + ms, _UNHEARD_MS) if unheard else 0
        if self._unheard_ms >= _UNHEARD_MS:
            store.trip(faults.SWITCH, "the cell monitor does not answer, so the output may still be on")

    def tripped(self) -> int:
        """The faults for which the chip holds a MOSFET open by itself; 0 if it does not answer.

        A trip on current turns both directions off until they are allowed again. The chip lets go of it
        about 3 s after this has first seen it, and it is reported until then.
        """
        link, found = self.link, 0
        try:
            if not link.inputs:
                link.identify()
            first, latches = link.flags(_SAFETY_STATUS_A), link.flags(_SAFETY_STATUS_C)
            found = (
                faults.SHORT_CIRCUIT * bool(first & _SCD or latches & _SCDL)
                | faults.PEAK_OVERCURRENT * bool(first & _OCD1_OCC or latches & _OCDL)
                | faults.CELL_OVERVOLTAGE * bool(first & _COV)
            )
            if found & _ON_CURRENT:
                self.set(False)
                if self.reached and latches & _SCDL:
                    link.command(_SCDL_RECOVER)
                if self.reached and latches & _OCDL:
                    link.command(_OCDL_RECOVER)
        except NoData:
            pass  # the front end reports the silence
        return found

    def short_circuit(self) -> bool:
        return bool(self.tripped() & faults.SHORT_CIRCUIT)

    # The rest is for the front end, and raises NoData.

    def is_off(self) -> bool:
        """Whether the chip may be configured: no MOSFET is on, or about to come on."""
        return not self._lifted and not self.link.flags(_FET_STATUS) & _ANY_FET

    def adopt(self) -> None:
        """Takes over a chip that ran before this start of the MCU."""
        if self._wanted is None and self.link.flags(_FET_STATUS) & _DSG_FET:
            self._lifted = _DISCHARGE  # CHG proves nothing: the chip may have turned it on for its diode

    def hold(self) -> None:
        """The chip has lost its state. No block is lifted until it has measured again."""
        self._may_lift, self._lifted = False, 0

    def rest(self) -> None:
        """The chip is about to stop, with the output off. A charger that wakes it must find both blocked."""
        self.set(False)
        self.hold()

    def release(self) -> None:
        """The chip is configured, and has just measured."""
        self._may_lift = True
        if not self.reached or (self._wanted or 0) & ~self._lifted:
            self._send()
