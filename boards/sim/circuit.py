"""The pack and what is wired to it. It is also the `analog` that the MC33772 model measures."""

from math import exp

from bms.base.chemistry import CHEMISTRIES, Chemistry
from boards.sim.cell import Cell, cold_factor, curve_of, lihv_curve
from boards.sim.contactors import Link
from boards.sim.pcb import Pcb

_BLEED_OHM = 82
_SHORT_CIRCUIT_A = 550
_MOSFETS_OHM = 0.001
_LIHV_PRESET = (4.35, 3.0, 3.85, 3.8)
_FINE_STEP_US = 10_000
_SETTLED_V = 0.001
_OUTPUT_DIVIDER = 11
_JOULES_PER_K_AH = 25  # a cell's heat capacity, for each Ah
_COOLING_S = 900
_WIRING = {3: (1, 2, 6), 4: (1, 2, 5, 6), 5: (1, 2, 4, 5, 6), 6: (1, 2, 3, 4, 5, 6)}


def _thermistor_v(celsius: float, pull_up_ohm: float) -> float:
    ohm = 10_000 * exp(3900 * (1 / (celsius + 273.15) - 1 / 298.15))
    return 5 * ohm / (ohm + pull_up_ohm)


class Circuit:
    shunt_ohm = 0.0005
    pull_up_ohm = 10_000  # of the thermistors

    def __init__(self, pack: dict, chain: bool = False) -> None:
        name = "lipo" if pack["chemistry"] == "lihv" else pack["chemistry"]
        self.chemistry = [kind for kind in CHEMISTRIES if kind.name == name][0]
        curve = curve_of(self.chemistry)
        if pack["chemistry"] == "lihv":
            curve = lihv_curve(curve)
            self.chemistry = Chemistry("lihv", _LIHV_PRESET, self.chemistry.floor_mv, curve)
        count = pack["cells"]
        ages = pack.get("age_cycles") or [0] * count
        self.cells = [
            Cell(curve, pack["capacity_ah"][at], pack["soc_pct"][at], ages[at]) for at in range(count)
        ]
        self._cold_resistance = pack.get("cold_resistance")
        self.pcb = Pcb(pack.get("board_drain_ma"), bool(pack.get("board_heating")) and not chain)
        self.channels = tuple(range(1, count + 1)) if chain else _WIRING[count]
        self.bleed_ohm: float = _BLEED_OHM
        self._joules_per_k = _JOULES_PER_K_AH * pack["capacity_ah"][0] if pack["self_heating"] else 0
        self._rise_k = 0.0
        self.temp_c: float = pack["temp_c"]
        self.board_temp_c = 25.0
        self.load_a = 0.0
        self._switch_ohm = _MOSFETS_OHM  # what of the switch is on the board
        self.charger: list[float] | None = None  # amps, volts, and perhaps how long it waits for the pack
        self._connected_charger: list[float] | None = None
        self._charger_waited_s = 0.0
        self.loose_wire: list | None = None  # the cell below it, and the volts by which it floats
        self.on = False
        self.line = "open"
        # Only a capacitor that the scenario gives has inrush and feeds the load.
        self._farads = (pack.get("load_capacitor_uf") or 0) / 1e6
        self.link = Link(self._farads) if self._farads else None
        self._was_on = False
        self._gap_v = self._inrush_a = 0.0  # what the capacitor still lacks, and the current that fills it
        self.fine_step_us = 0  # how soon flow must be called again; 0 if nothing moves fast
        self.bleeding_channels = 0
        self.thermistor_stuck_v: float | None = None
        self.shunt_open = False
        self.revision = 0
        self.stack_v = 0.0
        self.solve()

    def flow(self, seconds: float) -> bool:
        """Let time pass. Returns whether anything has changed."""
        changed, pcb, bleed_w = bool(self._rise_k), self.pcb, 0.0
        pack_a = self.current_a if self.current_a > 0 else self.current_a - pcb.drain_a
        bleeding = self._bleeding() if self.loose_wire else self.bleeding_channels
        for at, cell in enumerate(self.cells):
            amps, before_v = pack_a, cell.inner_v
            if bleeding and bleeding >> self.channels[at] - 1 & 1:
                amps -= self.cells_v[at] / self.bleed_ohm
                bleed_w += self.cells_v[at] ** 2 / self.bleed_ohm
            cell.flow(amps, seconds)
            changed = changed or cell.inner_v != before_v
        if self.link and not self.on:
            changed = self.link.flow(seconds, self.stack_v, self.load_a if self._farads else 0) or changed
        elif self._gap_v:
            self._gap_v -= self._inrush_a * seconds / self._farads
            changed = True
        if pcb.heating:
            changed = (
                pcb.warm(self.current_a**2 * (self.shunt_ohm + self._switch_ohm) + bleed_w, seconds)
                or changed
            )
        if self.charger and self.charger is self._connected_charger and not self.on:
            self._charger_waited_s += seconds
            changed = True
        if self._joules_per_k:
            watts = self.current_a**2 * self.cells[0].series_ohm
            self._rise_k += seconds * (watts / self._joules_per_k - self._rise_k / _COOLING_S)
        return changed

    def _bleeding(self) -> int:
        """No current returns through a loose wire, so the cells beside it bleed together or not at all."""
        assert self.loose_wire
        below = self.loose_wire[0] - 1
        pair = 1 << self.channels[below] - 1 | 1 << self.channels[below + 1] - 1
        wanted = self.bleeding_channels
        return wanted if wanted & pair == pair else wanted & ~pair

    def fit_contactors(self) -> None:
        self.link = self.link or Link()
        self._switch_ohm = 0.0

    def short_circuit(self) -> bool:
        return self.current_a <= -_SHORT_CIRCUIT_A

    def solve(self) -> None:
        self.fine_step_us = 0
        if self._cold_resistance:
            factor = cold_factor(self.temp_c + self._rise_k)
            for cell in self.cells:
                cell.scale_resistance(factor)
        if self.charger and len(self.charger) > 2:
            self._wait_for_pack(self.charger)
        # A load beyond the charger's current pulls its voltage down.
        output_v = self.charger[1] if self.charger and self.load_a <= self.charger[0] else 0.0
        amps, link = self._amps() if self.on else 0.0, self.link
        if link and not self.on:
            link.volts = output_v = 0.0 if link.shorted else max(link.volts, output_v)
            amps = link.amps(self.stack_v)
        if link and self._farads:
            amps -= self._fill_capacitor(link)
        self.current_a = amps
        self.cells_v = [cell.volts(amps) for cell in self.cells]
        self.stack_v = sum(self.cells_v)
        self.sensed_v = self._sensed() if self.loose_wire else self.cells_v
        self.channel_v = [0.0] * self.channels[-1]
        for at, channel in enumerate(self.channels):
            self.channel_v[channel - 1] = self.sensed_v[at]
        # A charger supplies the board on top, through the shunt.
        self.shunt_v = (amps + self.pcb.awake_a if amps > 0 else amps) * self.shunt_ohm
        if self.on:
            output_v = self.stack_v - self._gap_v
        if link:
            link.volts = output_v
        self.output_v = output_v
        self.die_c = self.board_temp_c + self.pcb.rise_k
        board_v = _thermistor_v(self.die_c, self.pull_up_ohm)
        pack_v = self.thermistor_stuck_v
        if pack_v is None:
            pack_v = _thermistor_v(self.temp_c + self._rise_k, self.pull_up_ohm)
        self.an_v = [board_v, pack_v, board_v, board_v, output_v / _OUTPUT_DIVIDER, 0.0, 0.0]
        self.revision += 1

    def _wait_for_pack(self, charger: "list[float]") -> None:
        """A charger that has seen the pack, and then misses it for too long, turns itself off."""
        if self.on:
            self._connected_charger, self._charger_waited_s = charger, 0.0
        elif charger is self._connected_charger:
            if self._charger_waited_s >= charger[2]:
                self.charger = self._connected_charger = None
            else:
                self.fine_step_us = _FINE_STEP_US

    def _fill_capacitor(self, link: Link) -> float:
        """Returns the inrush current."""
        if self.on and not self._was_on:
            self._gap_v = sum(cell.volts(0) for cell in self.cells) - link.volts
        self._was_on, self._inrush_a = self.on, 0.0
        if self.on and abs(self._gap_v) > _SETTLED_V:
            self._inrush_a, step_s = link.inrush(self._gap_v, sum(cell.series_ohm for cell in self.cells))
            self.fine_step_us = round(step_s * 1e6)
        else:
            self._gap_v = 0.0
            if link.volts and not (self.on or self.charger):
                self.fine_step_us = _FINE_STEP_US
        return self._inrush_a

    def _sensed(self) -> "list[float]":
        """The loose wire floats between its two neighbours: what one cell gains, the other loses."""
        assert self.loose_wire
        above, volts = self.loose_wire
        sensed = list(self.cells_v)
        volts = max(-sensed[above - 1], min(volts, sensed[above]))
        sensed[above - 1] += volts
        sensed[above] -= volts
        return sensed

    def _amps(self) -> float:
        if not self.charger:
            return -self.load_a
        most_a, volts = self.charger[0], self.charger[1]
        open_v = sum(cell.volts(0) for cell in self.cells)
        at_voltage_a = (volts - open_v) / sum(cell.series_ohm for cell in self.cells)
        return min(max(at_voltage_a + self.load_a, 0), most_a) - self.load_a
