"""A simulated board behind a serial port that only moves while it is read, and can be made unreliable."""

import queue
import threading

import serial

from boards.sim.simulation import Simulation
from patience import PATIENCE_S
from rig import job


class Wire:
    """Takes the arguments of rig.job, less the duration. `incoming` and `outgoing` may spoil the bytes."""

    def __init__(self, *arguments, **options):
        self.sent = b""
        self.incoming = self.outgoing = lambda data: data
        self.plugged = lambda: True
        self.seconds = 0.0
        self._typed = self._printed = b""
        self._go, self._done = queue.Queue(), queue.Queue()
        self.simulation = Simulation(
            job(1e5, *arguments, **options) | {"sync_ms": 50}, self._take, self._sync
        )
        self.disk = self.simulation.hardware.disk
        self._thread = threading.Thread(target=self.simulation.run, daemon=True)
        self._thread.start()
        self._done.get(timeout=PATIENCE_S)

    @property
    def store(self):
        return self.simulation.app.store

    def _take(self, record):
        if record[0] == "raw":
            self._printed += bytes.fromhex(record[1])

    def _sync(self, seconds):
        self._done.put(seconds)
        return self._go.get()

    def step(self, *events):
        self._go.put(list(events))
        self.seconds = self._done.get(timeout=PATIENCE_S)

    def run_until(self, seconds):
        while self.seconds < seconds:
            self.step()

    def stop(self):
        self._go.put([["quit", True]])
        self._thread.join(PATIENCE_S)

    def write(self, data):
        self.sent += data
        self._typed += self.outgoing(data)

    def read(self, _size):
        typed, self._typed = self._typed, b""
        self.step(["keys", typed.hex()])
        printed, self._printed = self._printed, b""
        if not self.plugged():
            raise serial.SerialException("device disconnected")
        return self.incoming(printed)

    def close(self):
        pass
