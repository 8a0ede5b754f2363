"""The emulated Pico, wired to the simulator's chip models as docs/hardware/wiring.md shows for `pico2`."""

import multiprocessing
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from boards.sim.chips.mc33772 import Mc33772Model
from boards.sim.clock import CLOCK
from boards.sim.disk import Disk
from boards.sim.hardware import Hardware
from boards.sim.peripherals import DeepSleep, Reset
from ubms.base.errors import JobFailed
from ubms.bench._rp2040 import emulator, flash
from ubms.sim import job_for

Found = TypeVar("Found")

# Each pin is its bit in a word of levels.
_GATE_DATA, _GATE_CLOCK, _OVERCURRENT = 1 << 2, 1 << 3, 1 << 14
_SDA, _SCL, _SMBUS = 1 << 4, 1 << 5, 1 << 6 | 1 << 7
_CAN_INTERRUPT, _SBC_SELECT, _CAN_SELECT = 1 << 8, 1 << 9, 1 << 13
_MONITOR_SELECT, _MONITOR_RESET, _MONITOR_FAULT = 1 << 17, 1 << 20, 1 << 21
_BUTTON, _USB_POWER = 1 << 15, 1 << 24
_DISPLAY_ADDRESS = 0x3C
_PULLED_UP = _GATE_DATA | _SDA | _SCL | _SBC_SELECT | _CAN_SELECT | _MONITOR_SELECT
_URGENT = _GATE_CLOCK | _SCL | _CAN_SELECT  # a change of these can change an input at once
_WIRING = {
    "watched": _PULLED_UP | _GATE_CLOCK | _MONITOR_RESET,
    "pulledUp": _PULLED_UP,
    "urgent": _URGENT,
    "i2cAddress": _DISPLAY_ADDRESS,
}
_STEP_NS = 2_000_000  # the chip models are brought up to date at least this often


def _starts_conversion(frame: bytes) -> bool:
    """An MC33772 frame that writes ADC_CFG with its SOC bit set."""
    return len(frame) == 5 and frame[2] == 0x06 and frame[3] & 3 == 2 and bool(frame[0] & 0x08)


def _reads_mcp2515(sent: bytes) -> bool:
    """READ with its address, READ STATUS or READ RX BUFFER."""
    return (sent[0] == 0x03 and len(sent) > 1) or sent[0] == 0xA0 or sent[0] & 0xF9 == 0x90


class Board:
    """Times are emulated milliseconds since power-up. The chip models' clock allows one board at a time."""

    def __init__(self, chip: emulator.Emulator, cells: int) -> None:
        self.chip = chip
        self.ms = self.idle_ms = 0.0
        self.conversions: list[float] = []  # when the cell monitor was told to start one
        self.switchings: list[float] = []  # when the output went on or off
        self.resets: list[float] = []
        self.can_frames: list[float] = []
        self.display_writes = 0
        self.console = bytearray()
        CLOCK.restart(lambda: None, lambda: None)
        job = job_for({"duration_s": 1, "pack": {"cells": cells}})
        self._hardware = Hardware(job, Disk({}), self._emitted, lambda: None)
        self._hardware.can.controller = self._hardware.can.chip
        assert self._hardware.sbc and isinstance(self._hardware.monitor, Mc33772Model)
        self._sbc, self._monitor = self._hardware.sbc, self._hardware.monitor
        self._ns = self._next_step_ns = 0.0
        self._levels, self._inputs = _PULLED_UP, 0
        self._sent = dict.fromkeys((_MONITOR_SELECT, _SBC_SELECT, _CAN_SELECT), b"")  # since each select fell
        self._i2c_bits: list[bool] = []
        self._sda = _SDA

    @property
    def on(self) -> bool:
        return bool(self._hardware.circuit.on)

    def load(self, amps: float) -> None:
        self._hardware.catch_up()
        self._hardware.circuit.load_a = amps
        self._hardware.settle()

    def type(self, data: bytes) -> None:
        self.chip.queue("type", list(data))

    def said(self, since: int = 0) -> str:
        """The console's output from that byte on, without its escape sequences."""
        text = re.sub(rb"\x1b\[[0-9;]*[A-Za-z]|\r", b"", self.console[since:])
        return text.decode(errors="replace")

    def files(self) -> dict[str, bytes]:
        return flash.stored_files(self.chip.read("flash", flash.DISK_AT, flash.DISK_BYTES))

    def run(self, ms: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns whether `until`, which is asked every 2 ms, ended the run."""
        end_ns = self._ns + ms * 1e6
        while self._ns < end_ns:
            self._set_inputs()
            self._ns, idle_ns, events = self.chip.call("run", min(end_ns, self._next_step_ns))
            self.idle_ms = idle_ns / 1e6
            for kind, ns, *details in events:
                self._attend(ns, getattr(self, f"_on_{kind}"), *details)
            stepping = self._ns >= self._next_step_ns
            self._attend(self._ns, self._step if stepping else lambda: None)
            if stepping and until():
                return True
        return False

    def trial(self, work: Callable[[], Found]) -> Found:
        """Does the work, and then puts the whole board back to where it was."""

        def in_child() -> None:
            try:
                outcome: Found | JobFailed = work()
                self.chip.call("restore")
            except JobFailed as failure:
                outcome = failure
            sender.send(outcome)

        self.chip.call("save")
        receiver, sender = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(target=in_child)  # it has a copy of the models
        child.start()
        sender.close()
        with receiver:
            found: Found | JobFailed = receiver.recv()
        child.join()
        if isinstance(found, JobFailed):
            raise found
        return found

    def _attend(self, ns: float, handler: Callable[..., None], *details: object) -> None:
        self.ms, CLOCK.us = ns / 1e6, int(ns / 1000)
        try:
            handler(*details)
        except Reset:  # the SBC pulls the reset pin
            self.chip.queue("pullReset")
        except DeepSleep:
            raise JobFailed(f"the firmware cut its own supply:\n{self.said()[-1000:]}") from None

    def _step(self) -> None:
        self._next_step_ns = (self._ns // _STEP_NS + 1) * _STEP_NS
        self._hardware.catch_up()
        self._hardware.can.catch_up()
        if CLOCK.us >= self._sbc.expires_us:
            self._sbc.expire()

    def _set_inputs(self) -> None:
        hardware = self._hardware
        inputs = _BUTTON | _USB_POWER | _SMBUS | _SCL | self._sda
        inputs |= _CAN_INTERRUPT * hardware.can.interrupt.level | _OVERCURRENT * hardware.overcurrent.level
        inputs |= _MONITOR_FAULT * bool(self._monitor.fault_pin())
        if inputs != self._inputs:
            self._inputs = inputs
            self.chip.queue("inputs", inputs)

    def _emitted(self, record: list[object]) -> None:
        if record[0] == "can":
            self.can_frames.append(self.ms)

    def _on_reset(self) -> None:
        self.resets.append(self.ms)

    def _on_console(self, data: list[int]) -> None:
        self.console += bytes(data)

    def _on_i2c(self, data: list[int]) -> None:
        self._hardware.panel.write(bytes(data))
        self.display_writes += 1

    def _on_pins(self, levels: int) -> None:
        hardware, was_on = self._hardware, self.on
        changed, self._levels = levels ^ self._levels, levels
        for pin, wire in (
            (_MONITOR_SELECT, self._monitor.select),
            (_MONITOR_RESET, self._monitor.reset_pin),
            (_SBC_SELECT, self._sbc.select),
            (_GATE_DATA, hardware.gate_data.value),
            (_GATE_CLOCK, hardware.gate_clock.value),
        ):
            if changed & pin:
                wire(int(bool(levels & pin)))
        for select, sent in self._sent.items():
            if changed & levels & select and sent:
                self._sent[select] = b""
                self._end_frame(select, sent)
        if changed & (_SDA | _SCL):
            self._follow_i2c(changed)
        if self.on != was_on:
            self.switchings.append(self.ms)

    def _end_frame(self, select: int, sent: bytes) -> None:
        if select == _MONITOR_SELECT and _starts_conversion(sent):
            self.conversions.append(self.ms)
        elif select == _CAN_SELECT and not _reads_mcp2515(sent):
            self._hardware.can.catch_up()
            self._hardware.can.chip.transfer(sent)
            self._hardware.can.kick()

    def _follow_i2c(self, changed: int) -> None:
        """MicroPython makes an I2C write of no bytes with plain pins. The display acknowledges that too."""
        if not self._levels & _SCL:
            addressed = self._i2c_bits == [bit == "1" for bit in f"{_DISPLAY_ADDRESS << 1:08b}"]
            self._sda = 0 if addressed else _SDA
        elif changed & _SCL:
            self._i2c_bits.append(bool(self._levels & _SDA))
        else:  # a start or a stop
            self._i2c_bits = []

    def _on_spi(self, bus: int, mode: int, data: list[int]) -> None:
        selects = (_SBC_SELECT, _CAN_SELECT) if bus else (_MONITOR_SELECT,)
        low = [select for select in selects if not self._levels & select]
        if len(low) != 1 or mode != (0 if low == [_CAN_SELECT] else 1):
            raise JobFailed(f"at {self.ms:.1f} ms SPI{bus} ran in mode {mode} with {len(low)} chips selected")
        self._sent[low[0]] += bytes(data)
        sent, answer = self._sent[low[0]], bytearray(data)
        if low == [_MONITOR_SELECT]:
            self._monitor.transfer(bytes(data), answer)
        elif low == [_SBC_SELECT]:
            answer = bytearray(sent)  # its model takes whole frames, and the first byte is an echo
            if len(sent) > 1:
                self._sbc.transfer(sent, answer)
        elif _reads_mcp2515(sent):  # so does this model, but reading again from the start does no harm
            self._hardware.can.catch_up()
            answer = bytearray(self._hardware.can.chip.transfer(sent))
        self.chip.queue("answer", bus, list(answer[-len(data) :].rjust(len(data), b"\0")))


@contextmanager
def powered(flash_contents: bytes, cells: int) -> Iterator[Board]:
    with emulator.started(flash_contents, _WIRING) as chip:
        yield Board(chip, cells)
