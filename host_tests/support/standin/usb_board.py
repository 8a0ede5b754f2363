"""A whole board: it boots what is installed on its disk, and its USB port is a socket on loopback.

Standard input brings the job, and then [key, value] lines: an event, or "set" with attributes of this board.
Virtual time runs at up to ten times the wall clock's rate.
"""

import builtins
import errno
import json
import os
import select
import socket
import struct
import sys
from binascii import unhexlify

import vfs

from boards.sim import virtual_time

virtual_time.install()

import standin.machine_can  # noqa: E402, F401 - nothing can be imported from the PC after the mount
from boards.sim.clock import CLOCK  # noqa: E402
from boards.sim.disk import PowerLoss  # noqa: E402
from standin.bench import Bench  # noqa: E402
from standin.flash_disk import FlashDisk  # noqa: E402
from standin.repl import Repl, traceback  # noqa: E402

_INSTALLED = ("bms", "firmware", "boards", "adafruit_ssd1306", "adafruit_bus_device")
_TCP, _NO_DELAY, _QUICK_ACK = 6, 1, 12
_print = print


def _installed(name):
    return name.startswith("ubms_") or name.split(".")[0] in _INSTALLED


class _Usb:
    def __init__(self):
        self._listener, self._peer = socket.socket(), None
        while True:  # MicroPython cannot ask which port the system chose
            self.port = 20_000 + struct.unpack("H", os.urandom(2))[0] % 10_000
            try:
                self._listener.bind(socket.getaddrinfo("127.0.0.1", self.port)[0][-1])
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
        self._listener.listen(4)
        self.poller = select.poll()
        self.poller.register(self._listener, select.POLLIN)

    def unplug(self):
        if self._peer:
            self.poller.unregister(self._peer)
            self._peer.close()
            self._peer = None

    def receive(self, ready):
        if self._peer in ready:
            try:
                data = self._peer.recv(16384)
                if sys.platform == "linux":  # or each command waits 40 ms for an acknowledgement
                    self._peer.setsockopt(_TCP, _QUICK_ACK, 1)
            except OSError:
                data = b""
            if not data:
                self.unplug()
            return data
        if self._listener in ready:
            self.unplug()
            self._peer = self._listener.accept()[0]
            self._peer.setsockopt(_TCP, _NO_DELAY, 1)
            self.poller.register(self._peer, select.POLLIN)
        return b""

    def send(self, data):
        try:
            if self._peer:
                self._peer.write(data)
        except OSError:
            self.unplug()


class UsbBoard(Bench):
    def __init__(self, job):
        self._usb = _Usb() if job["sync_ms"] else None
        super().__init__(job["board"], job, self._record, self._synchronise)
        self.cut = None  # [kind of change, how many of them to let pass, "power" or "cable"]
        self.version, self.mpy = sys.implementation.version, sys.implementation._mpy
        self._at_prompt = self._drive = self._wants_drive = False
        self._orders = []
        self.disk = FlashDisk(job.get("disk", "folder"), os.getcwd(), self._opening, self._changing)
        home = "/" if self.chip.port["name"] == "rp2" else "/flash"
        vfs.umount("/")  # or mpremote would act on the PC's own root
        vfs.mount(self.disk, home)
        os.chdir(home)
        self._path = ["", ".frozen", home.rstrip("/") + "/lib"]
        builtins.print = self._print
        if self._usb:
            self._usb.poller.register(sys.stdin, select.POLLIN)
            self._record(["port", self._usb.port])

    def _record(self, record):
        if record[0] == "raw":
            self._usb.send(unhexlify(record[1]))
        elif not (self._usb and record[0] in ("live", "led", "display", "can")):
            _print(json.dumps(record))

    def _print(self, *values, sep=" ", end="\n"):
        data = (sep.join(str(value) for value in values) + end).replace("\n", "\r\n").encode()
        (self._usb.send if self._at_prompt else self.hardware.serial.write)(data)

    def _listen(self):
        ready = [entry[0] for entry in self._usb.poller.poll(5)]
        self.hardware.serial.typed += self._usb.receive(ready)
        if sys.stdin in ready:
            self._orders.append(json.loads(sys.stdin.readline() or '["quit", true]'))

    def _synchronise(self, seconds):
        if not self._at_prompt:
            self._listen()
        orders, self._orders = self._orders, []
        for key, value in orders:
            for name in value if key == "set" else ():
                setattr(self.disk if hasattr(self.disk, name) else self, name, value[name])
            self._record(["obeyed", seconds])
        return [order for order in orders if order[0] != "set"]

    def _opening(self, path):
        if self.interrupt_key == 3 and not (self._at_prompt or path.endswith(".py")):
            self.chip.misuse.append("Ctrl-C could stop the start at " + path)

    def _changing(self, kind):
        if not self._at_prompt:
            return
        self._record(["change", self._trace.row(), kind, self._drive])
        if self.cut and self.cut[0] == kind:
            self.cut[1] -= 1
            if self.cut[1] < 0:
                what, self.cut = self.cut[2], None
                self._usb.unplug()
                if what == "power":
                    raise PowerLoss

    def _usb_mode(self, mode=None):
        if mode:
            self._wants_drive = "MSC" in mode
        return "VCP+MSC" if self._drive else "VCP"

    def _execute(self, name):
        if name in os.listdir():
            self.interrupt_key = 3
            try:
                with open(name) as file:
                    exec(file.read(), {"__name__": "__main__"})
            except Exception as error:
                self._print(traceback(error).decode())

    def _soft_reset(self):
        for name in list(sys.modules):
            if _installed(name):
                del sys.modules[name]
        sys.path[:] = self._path
        system, port = self._modules["sys"], self.chip.port["name"]
        system.implementation.version, system.implementation._mpy = tuple(self.version), self.mpy
        if port == "stm32":
            self._modules["pyb"].usb_mode = self._usb_mode
        self._execute("boot.py")

    def started(self, app):
        super().started(app)
        modules = [module for name, module in sys.modules.items() if _installed(name)]
        modules = [each for each in modules if type(each) is type(sys)]  # not those that wait for an old name
        self._record(["started", sorted({getattr(module, "BUILD", "new") for module in modules})])

    def main(self):
        self._at_prompt, self._wants_drive = False, self.chip.port["name"] == "stm32"
        try:
            self._soft_reset()
            self._drive = self._wants_drive  # USB starts here, and keeps its mode until a hard reset
            self._execute("main.py")
            if self._usb:
                self._serve()
        finally:
            self._at_prompt = False
            if self._usb:
                self._usb.unplug()
                self.hardware.serial.typed = b""

    def _serve(self):
        watchdog, serial = self.hardware.watchdog, self.hardware.serial
        expires_us = watchdog.expires_us
        self._stop("STOPPED")
        watchdog.expires_us = expires_us  # an armed one goes on counting at the prompt
        self._record(["prompt", self._trace.row()])
        self._at_prompt = True
        repl = Repl(self._usb.send, self._soft_reset)
        while True:
            self._listen()
            typed, serial.typed = serial.typed, b""
            repl.feed(typed)
            CLOCK.idle(10 if typed else 50)


def main():
    board = UsbBoard(json.loads(sys.stdin.readline()))
    board.run()
    _print(json.dumps(["misuse", board.chip.misuse, sorted(board.chip.driven)]))
