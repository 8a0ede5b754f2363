"""Boots a real board file on real MicroPython, through the strict `machine`, onto the chip models.

Call boards.sim.virtual_time.install() first. The board's files are real ones, in the working directory.
"""

import builtins
import json
import sys

from boards.sim.can_port import Fdcan
from boards.sim.clock import CLOCK
from boards.sim.disk import PowerLoss
from boards.sim.peripherals import DeepSleep, Reset
from boards.sim.simulation import Simulation
from standin.machine import Chip, Module
from standin.machine_can import WeactFdcan
from standin.ports import BOARDS


class _Stdio:
    """sys.stdin and sys.stdout, and their poller."""

    def __init__(self, bench):
        self._bench, self._serial = bench, bench.hardware.serial
        self.buffer = self

    def register(self, stream, events):
        self._events = events

    def ipoll(self, ms):
        ready = self._serial.typed if self._events == 1 else self._bench.chip.cable.writable()
        return [self] if ready else []

    def readinto(self, buffer):
        if len(self._serial.typed) < len(buffer):
            self._bench.chip.misuse.append("a read of the console would block")
        elif self._serial.typed[0] == self._bench.interrupt_key:
            self._bench.chip.misuse.append("Ctrl-C would raise KeyboardInterrupt")
        return self._serial.readinto(buffer)

    def write(self, data):
        if not self._bench.chip.cable.write(data):
            self._bench.chip.misuse.append("a write to the console would block")


class Bench(Simulation):
    """Override `main` to start the firmware another way, and `maintain` to serve a REPL when it returns."""

    def __init__(self, board, job, emit, sync=None):
        super().__init__(job, emit, sync)
        self.board, self.demo = board, job.get("demo", False)
        self._source = job.get("source")  # of a user's copy of the board file
        self._fitted = job.get("fitted")
        if job.get("no_sbc"):
            self.hardware.sbc = None
        elif job.get("new_sbc"):
            self.hardware.sbc.make_new()
        self.chip = Chip(BOARDS[board], self.hardware, job.get("usb_s", [[0, 1e9]]))
        self.interrupt_key = 3
        self.starts = 0
        self._modules = {}
        for name, data in self.hardware.disk.files.items():
            with open(name, "wb") as file:
                file.write(data)

    def main(self):
        from firmware.launch import launch

        if self._source:
            with open("boards/" + self.board + ".py", "w") as file:
                file.write(self._source)
        if self._fitted is not None:
            __import__("boards." + self.board, None, None, ("Board",)).FITTED = tuple(self._fitted)
        launch(self.board, self.demo)

    def boot(self):
        self.starts += 1
        self.interrupt_key = -1  # no firmware runs yet
        self._read_names()
        self.interrupt_key = 3
        Fdcan.bus = self.hardware.can
        stdio, port, ours = _Stdio(self), self.chip.port, sys.implementation
        build = Module(name=ours.name, version=ours.version, _mpy=ours._mpy, _machine=port["board"])
        self._modules = {
            "machine": self.chip.machine(),
            "micropython": _Proxy("micropython", kbd_intr=self._kbd_intr),
            "gc": _Proxy("gc", threshold=id, collect=int),  # this heap is the simulator's too
            "select": Module(POLLIN=1, POLLOUT=4, poll=lambda: _Stdio(self)),
            "sys": _Proxy("sys", stdin=stdio, stdout=stdio, platform=port["platform"], implementation=build),
            "time": _Proxy("time", sleep_ms=lambda ms: CLOCK.idle(ms)),
        }
        if self.chip.port["name"] == "stm32":
            self._modules["pyb"] = Module(CAN=WeactFdcan, usb_mode=lambda mode: None)
        # These hold on to the last start's `machine`.
        for name in (
            "boards.mcu",
            "boards.rp2040_bus",
            "boards.timer",
            "boards.usb",
            "boards.pico2",
            "boards.teensy41",
            "boards." + self.board,
            "firmware.launch",
        ):
            sys.modules.pop(name, None)
        self.hardware.backup[0] = 1  # cleared by the reset pin, which is how a restart is told below
        builtins.__import__ = self._import
        try:
            self.main()
        except (Reset, PowerLoss, DeepSleep) as end:
            self.chip.restarted(not isinstance(end, Reset), not self.hardware.backup[0])
            raise
        finally:
            builtins.__import__ = _IMPORT

    def _kbd_intr(self, key):
        self.interrupt_key = key

    def _import(self, name, scope=None, local=None, names=(), level=0):
        if name in self._modules:
            return self._modules[name]
        module = _IMPORT(name, scope, local, names, level)
        if (name, names) == (self._app_module, (self._app,)):  # so that the trace shows the firmware's state
            make = getattr(module, self._app)
            return Module(**{self._app: lambda *arguments: self._watched(make(*arguments))})
        return module

    def _watched(self, app):
        self.started(_BySourceNames(app, self._attributes) if self._attributes else app)
        return app

    def _read_names(self):
        """What the installed build calls the things that the trace reads: builds.py adds that to it."""
        try:
            with open("ubms.json") as file:
                names = json.loads(file.read())["watched"]
        except (OSError, ValueError, KeyError):
            names = "firmware.app", "App", {}
        self._app_module, self._app, self._attributes = names


class _BySourceNames:
    """A linked object, and the blocks that it holds."""

    def __init__(self, linked, attributes):
        self._linked, self._attributes = linked, attributes

    def __getattr__(self, name):
        value = getattr(self._linked, self._attributes.get(name, name))
        if name in ("store", "machine", "charging", "faults", "output"):  # these are never replaced
            value = _BySourceNames(value, self._attributes)
            setattr(self, name, value)
        return value

    def __getitem__(self, key):
        return self._linked[key]


_IMPORT = builtins.__import__


class _Proxy(Module):
    def __init__(self, name, **names):
        super().__init__(**names)
        self._module = _IMPORT(name)

    def __getattr__(self, name):
        return getattr(self._module, name)


def main():
    """As boards.sim.pipe does, with the board's name in the job, and a last record about the MCU."""
    job = json.loads(sys.stdin.readline())
    bench = Bench(job["board"], job, lambda record: print(json.dumps(record)))
    bench.run()
    chip, hardware = bench.chip, bench.hardware
    facts = {"misuse": chip.misuse + list(hardware.can.chip.misuse), "driven": sorted(chip.driven)}
    facts.update(starts=bench.starts, naps=chip.naps, napped_s=chip.napped_us / 1e6, key=bench.interrupt_key)
    facts.update(armed=hardware.watchdog.expires_us < CLOCK.us + 200_000_000, modules=sorted(sys.modules))
    facts.update(naps_on_usb=chip.naps_on_usb, fd_searches=WeactFdcan.searches)
    print(json.dumps(["mcu", facts]))
