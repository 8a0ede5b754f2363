"""The pack behind a Libre Solar BMS C1: a MOSFET for each direction, and what its BQ76952 measures."""

from boards.sim.chips.bq769x2_adc import OPEN_PIN_C
from boards.sim.chips.bq769x2_map import CHG, DSG, PDSG
from boards.sim.circuit import Circuit

_SHUNT_OHM = 0.0003
_BOARD_A = 0.04  # a charger supplies this on top, through the shunt
_BLEED_OHM = 68
_PREDISCHARGE_OHM = 40
_SHORTED_PIN_C = 200.0


class TwoWayCircuit(Circuit):
    """Set `fets` from the chip, and solve. `on` is the discharge direction.

    A MOSFET that is off still passes the other direction, through its diode, whose drop is left out.
    """

    def __init__(self, pack: dict, channels: "tuple[int, ...]" = ()) -> None:
        """channels is the input of each cell. By default the last cell is on input 16, as TI asks."""
        self.fets = 0
        super().__init__(pack, chain=True)
        self.channels = channels or tuple(range(1, pack["cells"])) + (16,)
        self.bleed_ohm = _BLEED_OHM
        self.solve()

    def solve(self) -> None:
        fets = self.fets
        self.on = bool(fets)  # for the base class, which then asks _amps
        super().solve()
        self.on = bool(fets & DSG)
        self.line = "main" if self.on else "precharge" if fets & PDSG else "charge" if fets else "open"
        amps = self.current_a
        self.shunt_v = (amps + _BOARD_A if amps > 0 else amps) * _SHUNT_OHM
        charger_v = self.charger[1] if self.charger and self.load_a <= self.charger[0] else 0.0
        if amps > 0 or fets & CHG and charger_v > self.stack_v:
            self.output_v = self.stack_v
        elif self.on:
            self.output_v = self.stack_v if fets & CHG else max(self.stack_v, charger_v)
        elif fets & PDSG:
            self.output_v = max(charger_v, self.stack_v + amps * _PREDISCHARGE_OHM)
        else:
            self.output_v = charger_v
        stuck_v, board_c = self.thermistor_stuck_v, self.board_temp_c
        pack_c = self.temp_c + self._rise_k
        first_c = pack_c if stuck_v is None else OPEN_PIN_C if stuck_v else _SHORTED_PIN_C
        # The shunt's thermistor is on DFETOFF, the pack's on TS1 and TS3, and the MOSFETs' on DCHG.
        empty_c = OPEN_PIN_C
        self.pin_c = [empty_c, board_c, empty_c, first_c, empty_c, pack_c, empty_c, board_c, empty_c]

    def _amps(self) -> float:
        amps, fets = super()._amps(), self.fets
        if amps > 0:
            return amps if fets & CHG else 0.0
        if fets & DSG:
            return amps
        return max(amps, -self.stack_v / _PREDISCHARGE_OHM) if fets & PDSG else 0.0
