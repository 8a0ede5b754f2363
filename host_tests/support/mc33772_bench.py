"""The MC33772's driver on its model, with no firmware round them."""

from bms.base.sample import Sample
from bms.config.limits import Limits
from bms.config.parameters import TABLE
from bms.drivers.mc33772 import Mc33772
from boards.sim.chips.mc33772 import Mc33772Model
from boards.sim.circuit import Circuit
from boards.sim.clock import CLOCK
from boards.sim.peripherals import Wire
from rig import job
from ubms.host import asyncio


def limits_of(cells, **settings):
    return Limits({parameter.name: parameter.default for parameter in TABLE} | {"n-cells": cells} | settings)


def run(coroutine):
    asyncio.new_event_loop()
    return asyncio.run(coroutine)


class Bench:
    """The driver on the chip's model. `tamper(tx, rx)` may spoil an answer, and `drop(tx)` a command."""

    def __init__(self, cells=4, quirks=(), configured_cells=None):
        CLOCK.restart(lambda: None, lambda: None)
        self.circuit = Circuit(job(1, cells=cells, soc_pct=[30 + 10 * at for at in range(cells)])["pack"])
        self.chip = chip = Mc33772Model(CLOCK, self.circuit, 1, quirks)
        chip.noisy = False
        self.sent, self.tamper, self.drop = [], None, None
        self.driver = Mc33772(self, Wire(chip.select), Wire(chip.reset_pin), Wire(chip.fault_pin))
        self.limits = limits_of(configured_cells or cells)
        run(self.driver.start())
        self.driver.configure(self.limits)

    def write_readinto(self, tx, rx):
        CLOCK.sleep_us(12)
        self.sent.append(bytes(tx))
        self.chip.transfer(bytes(5) if self.drop and self.drop(tx) else tx, rx)
        if self.tamper:
            self.tamper(tx, rx)

    def set(self, **values):
        self.chip.catch_up()
        vars(self.circuit).update(values)
        self.circuit.solve()

    def wait(self, seconds):
        CLOCK.sleep_us(round(seconds * 1e6))
        self.chip.catch_up()

    def scan(self):
        sample = Sample()
        self.driver.scan(sample, self.limits, self.driver.current_ma())
        return sample
