"""Runs a board file on the chip models, and writes down all that `machine` answered, for replay.py.

Run it on MicroPython, after boards.sim.virtual_time.install(), with the job on standard input.
"""

import asyncio
import json
import sys
from array import array

from boards.sim.clock import CLOCK
from firmware.app import App
from standin.bench import Bench, _Proxy
from standin.machine import Module
from standin.replay import QuietCan

INTERRUPT = 255  # in the order of slices: the MCP2515's soft interrupt


class Recorder(Bench):
    def __init__(self, job):
        super().__init__(job["board"], job, self._note)
        self.tapes = {"spi0": bytearray(), "spi1": bytearray(), "keys": bytearray(), "order": bytearray()}
        self.tapes["ticks"], self.tapes["times"] = array("i"), array("i")
        self.tapes.update(uart=bytearray(), waiting=array("H"), adc=array("H"))
        self.levels, self.names, self.records = {"typed": bytearray()}, ["main_loop"], []
        self._handler = None
        self._idle = self._pending = False

    def _note(self, record):
        if record[0] in ("row", "console", "can"):
            self.records.append(record)

    def _slice(self, task):
        self.tapes["order"].append(task)
        self.tapes["times"].append(CLOCK.us // 1000)

    def _ticks_ms(self):
        self.tapes["ticks"].append(CLOCK.us // 1000)
        return CLOCK.us // 1000

    def _tagged(self, number, task):
        while True:
            self._idle = False
            self._slice(number)
            wait = task.send(None)
            self._idle = True
            if self._pending:
                self._interrupt(None)
            yield wait

    def _interrupt(self, pin):
        """Only between slices, where replay can put it too."""
        self._pending = not self._idle
        if self._idle:
            self._idle = False
            self._slice(INTERRUPT)
            self._handler(pin)
            self._idle = True

    def main(self):
        modules, keep_alive, named = self._modules, App._keep_alive, {}

        def naming(app, name, *arguments):
            task = keep_alive(app, name, *arguments)
            named[task] = name
            return task

        def create_task(task):
            self.names.append(named[task])
            asyncio.create_task(self._tagged(len(self.names) - 1, task))

        App._keep_alive = naming
        modules["asyncio"] = _Proxy(
            "asyncio", create_task=create_task, run=lambda task: asyncio.run(self._tagged(0, task))
        )
        modules["time"].ticks_ms = self._ticks_ms
        for name in list(sys.modules):  # these were imported with the simulator, and hold the plain ones
            if name.startswith("bms.") or name.startswith("firmware."):
                for module in ("time", "asyncio"):
                    if hasattr(sys.modules[name], module):
                        setattr(sys.modules[name], module, modules[module])
        self._tap_pins(modules["machine"])
        self._tap_spi(modules["machine"])
        self._tap_chain(modules["machine"])
        modules["machine"].CAN = QuietCan
        modules["sys"].platform = modules["sys"].implementation._machine = ""  # as in the replay
        self._tap_console(modules["select"], modules["sys"].stdin)
        super().main()

    def _tap_pins(self, machine):
        recorder, plain = self, machine.Pin

        class Pin(plain):
            def value(self, level=None):
                found = plain.value(self, level)
                if level is None:
                    recorder.levels.setdefault(str(self.name), bytearray()).append(found)
                return found

            def irq(self, handler=None, trigger=0, *, hard=False):
                if handler and not hard:
                    recorder._handler, handler = handler, recorder._interrupt
                plain.irq(self, handler, trigger, hard=hard)

        machine.Pin = Pin

    def _tap_spi(self, machine):
        make = machine.SPI

        def tapped(number, *arguments, **options):
            spi, tape = make(number, *arguments, **options), self.tapes["spi" + str(number)]
            exchange = spi.write_readinto

            def write_readinto(tx, rx):
                exchange(tx, rx)
                tape.extend(rx or b"")

            spi.write_readinto = write_readinto
            return spi

        machine.SPI = tapped

    def _tap_chain(self, machine):
        ring, make_adc, tapes = self.hardware.monitor, machine.ADC, self.tapes

        def noted(tape, value):
            tapes[tape].append(value)
            return value

        def readinto(buffer, count):
            ring.readinto(buffer, count)
            tapes["uart"].extend(buffer[:count])
            return count

        def adc(pin):
            read = make_adc(pin).read_u16
            return Module(read_u16=lambda: noted("adc", read()))

        machine.ADC = adc
        machine.UART = lambda *arguments, **options: Module(
            any=lambda: noted("waiting", ring.any()), readinto=readinto, write=ring.write, txdone=lambda: True
        )

    def _tap_console(self, select, stdin):
        make, read = select.poll, stdin.readinto

        def poll():
            poller = make()
            look = poller.ipoll

            def ipoll(ms):
                ready = look(ms)
                if poller._events == select.POLLIN:
                    self.levels["typed"].append(len(ready))
                return ready

            poller.ipoll = ipoll
            return poller

        def readinto(buffer):
            read(buffer)
            self.tapes["keys"].extend(buffer)

        select.poll, stdin.readinto = poll, readinto


def main():
    job = json.loads(sys.stdin.readline())
    recorder = Recorder(job)
    recorder.run()
    tapes = recorder.tapes
    tapes.update(recorder.levels)
    for name, tape in tapes.items():
        with open(job["tapes"] + "/" + name, "wb") as file:
            file.write(tape)
    facts = {"tasks": recorder.names, "records": recorder.records, "misuse": recorder.chip.misuse}
    print(json.dumps(facts))
