"""The BQ769x2 model on a simulated bus and pack, and its driver. It runs on MicroPython too."""

from bms.base.errors import NoData
from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.config.ratings import BMS772
from bms.drivers.bq769x2 import Bq769x2
from bms.drivers.bq769x2_config import Setup
from bms.drivers.bq769x2_link import Link
from bms.drivers.bq769x2_switch import Mosfets
from boards.sim.chips.bq769x2 import ADDRESS, Bq769x2Model
from boards.sim.clock import CLOCK
from boards.sim.i2c import I2c
from boards.sim.peripherals import Wire
from boards.sim.two_way_circuit import TwoWayCircuit

try:
    from ubms.host import asyncio
except ImportError:  # MicroPython has its own
    import asyncio

C1 = {
    "shunt_uohm": 300,
    "short_a": 340,
    "pack_pins": ("TS1", "TS3"),
    "mosfet_pin": "DCHG",
    "shunt_pin": "DFETOFF",
    "predischarge_ms": 90,
}


class Chip:
    """`switched` has the time and FET Status of every change."""

    def __init__(self, cells=4, quirks=(), inputs=16, channels=(), seed=1):
        CLOCK.restart(self._due, lambda: None)
        pack = {"cells": cells, "chemistry": "lipo", "capacity_ah": [50] * cells, "temp_c": 25}
        pack.update(soc_pct=[40 + 2 * cell for cell in range(cells)], self_heating=False)
        self.circuit = TwoWayCircuit(pack, channels or tuple(range(1, cells)) + (inputs,))
        self.model = Bq769x2Model(CLOCK, self.circuit, seed, quirks, inputs)
        self.model.on_switch = self._switch
        self.switched = []
        self.i2c = I2c(2000)
        self.i2c.devices[ADDRESS] = self.model

    def _due(self):
        self.model.catch_up()
        CLOCK.due_us = self.model.due_us

    def _switch(self):
        self.circuit.fets = self.model.fets
        self.circuit.solve()
        self.switched.append((CLOCK.us, self.model.fets))

    def change(self, force=None, **values):
        self.model.catch_up()
        for name, value in values.items():
            setattr(self.circuit, name, value)
        for cell, volts in (force or {}).items():
            self.circuit.cells[cell - 1].forced_v = volts
        self.circuit.solve()
        self.model.catch_up()

    def wait(self, ms):
        CLOCK.sleep_us(round(1000 * ms))


class Bench(Chip):
    def __init__(self, cells=4, quirks=(), inputs=16, channels=(), seed=1, off_pin=False, setup=None):
        super().__init__(cells, quirks, inputs, channels, seed)
        self.setup = C1.copy()
        self.setup.update(setup or {})
        self._off_pin = Wire(self.model.off_pin) if off_pin else None
        self.values = BMS772.defaults(0)
        self.set({"n-cells": cells, "v-max": 70, "sensor-enable": 1})
        self.sample = Sample()
        self.restart_mcu()

    def set(self, values):
        self.values.update(values)
        self.limits = Limits(self.values)

    def restart_mcu(self):
        self.link = Link(self.i2c)
        self.switch = Mosfets(self.link, self._off_pin)
        self.front_end = Bq769x2(self.switch, Setup(**self.setup))

    def run(self, coroutine):
        return asyncio.run(coroutine)

    def start(self):
        self.run(self.front_end.start())
        self.front_end.configure(self.limits)
        return self

    def scan(self):
        self.front_end.scan(self.sample, self.limits, self.front_end.current_ma())
        return self.sample

    def first_scan(self, within_ms=500):
        end_us = CLOCK.us + 1000 * within_ms
        while True:
            try:
                return self.scan()
            except NoData:
                if CLOCK.us > end_us:
                    raise
                self.wait(10)

    def turn_on(self):
        self.start().first_scan()
        self.switch.set(True)
        self.wait(self.switch.turn_on_ms)
        self.switched.clear()
        return self


def life(quirks=(), setup=None):
    """From power-up through a flight with a restart, a short circuit and deep sleep: what was seen."""
    bench = Bench(12, quirks, setup=setup).turn_on()
    model, seen = bench.model, {}
    bench.change(load_a=30)
    bench.wait(600)
    sample = bench.scan()
    seen["cell_error_mv"] = max(
        abs(1000 * v - sample.cells_mv[at]) for at, v in enumerate(bench.circuit.cells_v)
    )
    seen["measured"] = [sample.cells_found, round(sample.mean_ma, -2), round(sample.current_ma, -2)]
    seen["temperatures"] = [sample.pack_dc] + sample.board_dc
    bench.restart_mcu()
    bench.set({"i-peak-max": 100.0})
    bench.start().scan()
    bench.switch.allow(False, True)
    bench.wait(600)
    bench.switch.set(True)
    bench.wait(300)
    seen["flight_cut"] = any(not fets & 4 for _, fets in bench.switched)
    bench.front_end.bleed(1 << 11)
    bench.wait(1100)
    seen["bleeding"] = model.bleeding
    bench.change(load_a=900)
    bench.wait(1)
    seen["short"] = [model.fets, bench.switch.tripped()]
    bench.change(load_a=0)
    for _ in range(16):
        bench.wait(250)
        bench.switch.tripped()
    seen["after_short"] = [model.fets, bench.switch.tripped()]
    bench.first_scan()
    seen["pending"] = bench.front_end.pending
    bench.front_end.power_down()
    seen["resting"] = model.state
    bench.restart_mcu()
    bench.start().first_scan(700)
    seen["woken"] = model.fets
    bench.turn_on()
    seen["again"] = [model.fets, model.configurations, model.misuse]
    return seen
