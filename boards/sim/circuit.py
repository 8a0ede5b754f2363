"""The pack and what is wired to it. It is also the `analog` that the MC33772 model measures."""

from math import exp

from micropython import const

from bms.chemistry import CHEMISTRIES
from boards.sim.cell import Cell, curve_of

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from boards.sim.contactors import Link

_SHUNT_OHM = 0.0005
_BLEED_OHM = 82
_SHORT_CIRCUIT_A = 550
_BOARD_A = 0.04  # a charger supplies this on top, through the shunt
_OUTPUT_DIVIDER = 11
_JOULES_PER_K_AH = 25  # a cell's heat capacity, for each Ah
_COOLING_S = 900
_WIRING = {3: (1, 2, 6), 4: (1, 2, 5, 6), 5: (1, 2, 4, 5, 6), 6: (1, 2, 3, 4, 5, 6)}


def _thermistor_v(celsius: float) -> float:
    ohm = 10_000 * exp(3900 * (1 / (celsius + 273.15) - 1 / 298.15))
    return 5 * ohm / (ohm + 10_000)


class Circuit:
    def __init__(self, pack: dict, chain: bool = False) -> None:
        self.chemistry = [kind for kind in CHEMISTRIES if kind.name == pack["chemistry"]][0]
        curve = curve_of(self.chemistry)
        count = pack["cells"]
        self.cells = [Cell(curve, pack["capacity_ah"][at], pack["soc_pct"][at]) for at in range(count)]
        self.channels = tuple(range(1, count + 1)) if chain else _WIRING[count]
        self.bleed_ohm: float = _BLEED_OHM
        self._joules_per_k = _JOULES_PER_K_AH * pack["capacity_ah"][0] if pack["self_heating"] else 0
        self._rise_k = 0.0
        self.temp_c: float = pack["temp_c"]
        self.board_temp_c = 25.0
        self.load_a = 0.0
        self.charger: list[float] | None = None
        self.on = False
        self.line = "open"
        self.link: Link | None = None  # only behind contactors
        self.bleeding_channels = 0
        self.thermistor_stuck_v: float | None = None
        self.shunt_open = False
        self.revision = 0
        self.stack_v = 0.0
        self.solve()

    def flow(self, seconds: float) -> bool:
        """Let time pass. Returns whether anything has changed."""
        changed = bool(self._rise_k)
        for at, cell in enumerate(self.cells):
            amps, before_v = self.current_a, cell.inner_v
            if self.bleeding_channels >> self.channels[at] - 1 & 1:
                amps -= self.cells_v[at] / self.bleed_ohm
            cell.flow(amps, seconds)
            changed = changed or cell.inner_v != before_v
        if self.link and not self.on:
            changed = self.link.flow(seconds, self.stack_v) or changed
        if self._joules_per_k:
            watts = self.current_a**2 * self.cells[0].series_ohm
            self._rise_k += seconds * (watts / self._joules_per_k - self._rise_k / _COOLING_S)
        return changed

    def short_circuit(self) -> bool:
        return self.current_a <= -_SHORT_CIRCUIT_A

    def solve(self) -> None:
        # A load beyond the charger's current pulls its voltage down.
        output_v = self.charger[1] if self.charger and self.load_a <= self.charger[0] else 0.0
        amps, link = self._amps() if self.on else 0.0, self.link
        if link and not self.on:
            link.volts = output_v = 0.0 if link.shorted else max(link.volts, output_v)
            amps = link.amps(self.stack_v)
        self.current_a = amps
        self.cells_v = [cell.volts(amps) for cell in self.cells]
        self.stack_v = sum(self.cells_v)
        self.channel_v = [0.0] * self.channels[-1]
        for at, channel in enumerate(self.channels):
            self.channel_v[channel - 1] = self.cells_v[at]
        self.shunt_v = (amps + _BOARD_A if amps > 0 else amps) * _SHUNT_OHM
        if self.on:
            output_v = self.stack_v
        if link:
            link.volts = output_v
        self.output_v = output_v
        board_v = _thermistor_v(self.board_temp_c)
        pack_v = self.thermistor_stuck_v
        if pack_v is None:
            pack_v = _thermistor_v(self.temp_c + self._rise_k)
        self.an_v = [board_v, pack_v, board_v, board_v, output_v / _OUTPUT_DIVIDER, 0.0, 0.0]
        self.die_c = self.board_temp_c
        self.revision += 1

    def _amps(self) -> float:
        if not self.charger:
            return -self.load_a
        most_a, volts = self.charger
        open_v = sum(cell.volts(0) for cell in self.cells)
        at_voltage_a = (volts - open_v) / sum(cell.series_ohm for cell in self.cells)
        return min(max(at_voltage_a + self.load_a, 0), most_a) - self.load_a
