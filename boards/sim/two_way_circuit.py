"""The pack behind a MOSFET for each direction, and what a BQ76952 measures of it."""

from boards.sim.chips.bq769x2_adc import OPEN_PIN_C
from boards.sim.chips.bq769x2_map import CHG, DSG, PDSG
from boards.sim.circuit import Circuit

_BLEED_OHM = 68
_PREDISCHARGE_OHM = 40
_SHORTED_PIN_C = 200.0


class TwoWayCircuit(Circuit):
    """Libre Solar's BMS C1. Set `fets` from the chip, and solve. `on` is the discharge direction.

    A MOSFET that is off still passes the other direction, through its diode, whose drop is left out.
    """

    shunt_ohm = 0.0003

    def __init__(self, pack: dict, channels: "tuple[int, ...]" = ()) -> None:
        """channels is the input of each cell. By default the last cell is on input 16, as TI asks."""
        self.fets = 0
        super().__init__(pack, chain=True)
        self.channels = channels or tuple(range(1, pack["cells"])) + (16,)
        self.bleed_ohm = _BLEED_OHM
        self.pcb.heating = bool(pack.get("board_heating"))
        if self.link:
            self.link.precharge_ohm = _PREDISCHARGE_OHM
        self.solve()

    def solve(self) -> None:
        fets, link = self.fets, self.link
        charger_v = self.charger[1] if self.charger and self.load_a <= self.charger[0] else 0.0
        charges = bool(fets & CHG) and (charger_v > sum(c.volts(0) for c in self.cells) or self.load_a < 0)
        # The base class knows one switch. While that is off, a capacitor follows the resistors.
        self.on = bool(fets & DSG or charges or (fets & PDSG and not link))
        if link:
            link.precharging = bool(fets & PDSG)
        super().solve()
        self.on = bool(fets & DSG)
        self.line = "main" if self.on else "precharge" if fets & PDSG else "charge" if fets else "open"
        if self.on and not fets & CHG:
            self.output_v = max(self.output_v, charger_v)
        elif fets & PDSG and not (link or charges):
            self.output_v = max(charger_v, self.stack_v + self.current_a * _PREDISCHARGE_OHM)
        stuck_v, pack_c = self.thermistor_stuck_v, self.temp_c + self._rise_k
        first_c = pack_c if stuck_v is None else OPEN_PIN_C if stuck_v else _SHORTED_PIN_C
        pins_c = self._pins_c(first_c, pack_c)
        self.pin_c = [pins_c.get(pin, OPEN_PIN_C) for pin in range(9)]

    def _pins_c(self, first_c: float, pack_c: float) -> "dict[int, float]":
        """The shunt's thermistor is on DFETOFF, the pack's on TS1 and TS3, and the MOSFETs' on DCHG."""
        return {1: self.die_c, 3: first_c, 5: pack_c, 7: self.die_c}

    def _amps(self) -> float:
        amps, fets = super()._amps(), self.fets
        if amps > 0:
            return amps if fets & CHG else 0.0
        if fets & DSG:
            return amps
        return max(amps, -self.stack_v / _PREDISCHARGE_OHM) if fets & PDSG else 0.0


class EvmCircuit(TwoWayCircuit):
    """TI's BQ76952EVM. Its MCU runs from USB, so nothing of a charger's current goes to the board."""

    shunt_ohm = 0.001

    def solve(self) -> None:
        self.pcb.awake_a = 0.0
        super().solve()

    def _pins_c(self, first_c: float, pack_c: float) -> "dict[int, float]":
        """The pack's thermistor is on TS1, and the MOSFETs' on TS3."""
        return {3: first_c, 5: self.die_c}
