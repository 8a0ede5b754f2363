"""A ring of cell modules at 9600 bit/s, each running the real module program, behind the MCU's UART.

A message moves as a whole, when its last character has arrived. The ring is worked out only when
somebody looks, so call catch_up before the cells change.
"""

from micropython import const

from boards.cell_module.program import WAKE_MS, Module
from boards.sim.clock import CLOCK
from boards.sim.noise import Noise

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from boards.sim.circuit import Circuit

_CHARACTER_US = const(1042)
_TURN_US = const(1000)  # from a CR until the module sends
_SAVE_US = const(45_000)
_RECEIVE_BYTES = const(512)
_SUPPLY_V = 1.8  # below this a module is dead
_REFERENCE_V = 1.2
_SPREAD_PPM = const(20_000)  # of the references, so that a calibration used for the wrong cell shows


class Node:
    """One module's hardware."""

    def __init__(self, ring: "Ring", cell: int, reference_v: float, outbox: list) -> None:
        self._ring = ring
        self.cell = cell
        self.reference_v = reference_v
        self.steps = 1024
        self.turn_us = _TURN_US
        self.record = b""
        self.inbox: list[tuple[int, bytes]] = []  # with the time of arrival
        self.outbox = outbox
        self.tamper: Callable[[bytes], bytes] | None = None  # with what arrives here
        self.now_us = self.free_us = self.wake_us = 0
        self.program: Module | None = None

    def convert(self) -> int:
        return min(int(self.reference_v * self.steps / self._ring.cells_v[self.cell] + 0.5), self.steps - 1)

    def bleed(self, on: bool) -> None:
        ring = self._ring
        if on != bool(ring.bleeding >> self.cell & 1):
            ring.bleeding ^= 1 << self.cell

    def send(self, message: bytes) -> None:
        start_us = self.now_us + self.turn_us
        if start_us < self.free_us:
            start_us = self.free_us
        self.free_us = end_us = start_us + len(message) * _CHARACTER_US
        self.outbox.append((end_us, message))

    def load(self) -> bytes:
        return self.record

    def save(self, record: bytes) -> None:
        self.record = record
        self.now_us += _SAVE_US

    def run_until(self, now_us: int) -> None:
        inbox = self.inbox
        while True:
            if inbox and inbox[0][0] <= self.wake_us:
                if inbox[0][0] > now_us:
                    return
                self.now_us, data = inbox.pop(0)
                if self.tamper:
                    data = self.tamper(data)
                    if not data:
                        continue
            elif self.wake_us <= now_us:
                self.now_us, data = self.wake_us, b""
            else:
                return
            self.wake_us = self.now_us + WAKE_MS * 1000
            if self._ring.cells_v[self.cell] < _SUPPLY_V:
                self.program = None
                self.bleed(False)
                continue
            program = self.program = self.program or Module(self)
            if data:
                program.hear(data)
            else:
                program.wake()


def _record(constants: "tuple[int, ...]") -> bytes:
    """A module's memory, as it is after somebody has set it up."""
    text, check = b"%04X%04X%04X%04X" % constants, 0
    for byte in text:
        check = (check * 37 + byte) % 256
    return text + b"%02X" % check


def _cut(data: bytes) -> bytes:
    return b""


class Ring:
    """To the board it is a UART. To the hardware it is a cell monitor, like the model of the MC33772."""

    def __init__(self, circuit: "Circuit", seed: int) -> None:
        """The modules come calibrated, and set up for the cells' chemistry."""
        full_mv = round(circuit.chemistry.preset[0] * 1000)
        thresholds_mv = (full_mv + 100, circuit.chemistry.floor_mv, full_mv - 20)
        circuit.bleed_ohm = 8.2 if full_mv < 4000 else 10
        self._circuit = circuit
        self._noise = noise = Noise(seed)
        self.cells_v: list[float] = circuit.sensed_v
        self.bleeding = self.conducting = 0  # bit 0 is cell 1
        self.on_bleed: Callable[[], None] | None = None
        self.silent = False
        self.corrupt_every = 0
        self._arriving: list[tuple[int, bytes]] = []
        self._received = b""
        self._free_us = self._caught_up_us = 0
        self.nodes: list[Node] = []  # in the order of the ring: the most positive cell comes first
        for cell in range(len(self.cells_v)):
            reference_v = _REFERENCE_V * (1 + (noise.below(2 * _SPREAD_PPM) - _SPREAD_PPM) / 1e6)
            node = Node(self, cell, reference_v, self.nodes[0].inbox if cell else self._arriving)
            node.record = _record((round(reference_v * 1024 * 5),) + thresholds_mv)
            self.nodes.insert(0, node)

    def set_broken(self, broken: bool) -> None:
        """Cut the wire in the middle of the ring."""
        self.nodes[len(self.nodes) // 2].tamper = _cut if broken else None

    def power_cycle(self) -> None:
        for node in self.nodes:
            node.program = None

    def catch_up(self) -> None:
        now_us = CLOCK.us
        if now_us == self._caught_up_us:
            return
        self._caught_up_us, self.cells_v = now_us, self._circuit.sensed_v
        for node in self.nodes:
            node.run_until(now_us)
        arriving = self._arriving
        while arriving and arriving[0][0] <= now_us:
            message = arriving.pop(0)[1]
            if self.corrupt_every and not self._noise.below(self.corrupt_every):
                message = self._garbled(message)
            if not self.silent:
                self._received = (self._received + message)[:_RECEIVE_BYTES]
        if self.bleeding != self.conducting and self.on_bleed:
            self.conducting = self.bleeding
            self.on_bleed()

    def _garbled(self, message: bytes) -> bytes:
        """One character becomes a digit, which is the error that is hardest to see."""
        at = self._noise.below(len(message))
        digits = b"0123456789ABCDEF".replace(message[at : at + 1], b"")
        digit = self._noise.below(len(digits))
        return message[:at] + digits[digit : digit + 1] + message[at + 1 :]

    def write(self, data: "bytes | bytearray") -> int:
        if not self.txdone():  # as on a Teensy
            CLOCK.sleep_us(self._free_us - CLOCK.us)
        self._free_us = CLOCK.us + len(data) * _CHARACTER_US
        self.nodes[0].inbox.append((self._free_us, bytes(data)))
        return len(data)

    def txdone(self) -> bool:
        return CLOCK.us >= self._free_us

    def any(self) -> int:
        self.catch_up()
        return len(self._received)

    def readinto(self, buffer: bytearray, most: int) -> "int | None":
        count = min(most, self.any())
        if count < most:
            CLOCK.sleep_us(2 * _CHARACTER_US)  # timeout_char, which timeout=0 does not turn off
        buffer[:count] = self._received[:count]
        self._received = self._received[count:]
        return count or None
