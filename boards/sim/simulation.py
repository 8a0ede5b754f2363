"""Runs the firmware on the simulated board through a list of events."""

import asyncio
from binascii import hexlify, unhexlify

from micropython import const

from boards.sim.board import Board
from boards.sim.clock import CLOCK, NEVER
from boards.sim.disk import Disk, PowerLoss
from boards.sim.hardware import Hardware
from boards.sim.peripherals import DeepSleep, Reset
from boards.sim.trace import Trace
from firmware import supervisor

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

    from firmware.app import App

_FLOWING_STEP_US = const(100_000)
_SECOND_US = const(1_000_000)
_BOOT_US = const(200_000)  # the interpreter starts, and makes the board with its guard
_IMPORT_US = const(100_000)  # it loads the rest of the firmware
_RECORDING_FROM_S = const(5)


class _Finished(BaseException):
    pass


class Simulation:
    """One at a time in a process, since the clock is the firmware's `time` module."""

    def __init__(
        self, job: dict, emit: "Callable[[list], None]", sync: "Callable[[float], list] | None" = None
    ) -> None:
        CLOCK.restart(self._due, self._observe)
        self._emit = emit
        self._sync = sync
        self._sync_period_us = 1000 * job["sync_ms"]
        self._sync_us = 0 if job["sync_ms"] else NEVER
        self._end_us = round(job["duration_s"] * 1e6)
        self._row_us = 0
        self._release_us = NEVER
        self._views: dict = {}
        self._events = _timeline(job)
        disk = Disk({name: unhexlify(data) for name, data in job["files"].items()})
        disk.on_change = self._file_changed
        self.hardware = _hardware_of(job["rig"])(job, disk, emit, self._observe)
        self._trace = Trace(self.hardware, emit)
        CLOCK.restart(self._due, self._trace.end_millisecond)
        self._starts = 0  # 0 s is the first start of the firmware
        self.app: App | None = None

    def run(self) -> None:
        CLOCK.due_us = 0
        try:
            while True:
                self._live_once()
        except _Finished:
            self._trace.write()
            self._trace.flush()
            self._emit(["display", hexlify(self.hardware.panel.pixels()).decode()])
        finally:
            CLOCK.due_us = CLOCK.timer_us = NEVER
            asyncio.new_event_loop()

    def _live_once(self) -> None:
        """From one start of the MCU to the next."""
        hardware = self.hardware
        try:
            try:
                self._starts += 1
                CLOCK.sleep_us(_BOOT_US * (self._starts > 1))
                asyncio.new_event_loop()
                self.boot()
                self._stop("STOPPED")
                self.maintain()
            except DeepSleep:
                self._stop("DEEP_SLEEP")
                hardware.forget()
                while not hardware.wakes():
                    _idle()
                hardware.serial.typed = b""  # nobody was listening
                self._stop("SELF_TEST")
        except Reset:
            self._stop("STOPPED")
        except PowerLoss:
            self._stop("STOPPED")
            hardware.lose_power()

    def boot(self) -> None:
        """What main.py does. It returns in maintenance mode."""
        board = Board(self.hardware)
        CLOCK.sleep_us(_IMPORT_US * (self._starts > 1))
        supervisor.run(board, self.started)

    def started(self, app: "App") -> None:
        self.app, self._trace.store = app, app.store

    def maintain(self) -> None:
        """Stands in for the REPL, which Ctrl-D leaves through main.py."""
        serial = self.hardware.serial
        while b"\x04" not in serial.typed:
            serial.typed = b""
            _idle()
        serial.typed = b""

    def _stop(self, state: str) -> None:
        trace = self._trace
        if trace.store:
            trace.stopped_soc_pct = trace.store["s-charge"]
        trace.store, trace.stopped_state = None, state
        self.hardware.stop_mcu()
        trace.observe()

    def _observe(self) -> None:
        self._trace.observe()

    def _file_changed(self, name: str) -> None:
        data = self.hardware.disk.files.get(name)
        self._emit(["file", name, None if data is None else hexlify(data).decode()])

    def _due(self) -> None:
        hardware, events, now = self.hardware, self._events, CLOCK.us
        hardware.catch_up()
        hardware.can.catch_up()
        if now >= self._release_us:
            self._release_us = NEVER
            hardware.set_button(1)
        if now >= self._sync_us and self._sync:
            self._sync_us += self._sync_period_us
            self._show()
            events.extend((now, key, value) for key, value in reversed(self._sync(now / 1e6)))
        while events and events[-1][0] <= now:
            _, key, value = events.pop()
            self._apply(key, value)
            hardware.settle()
        if now >= self._end_us:
            raise _Finished
        if now >= self._row_us:
            self._row_us = (now // _SECOND_US + 1) * _SECOND_US
            store = self._trace.store
            state = store.machine.state if store else self._trace.stopped_state
            hardware.circuit.pcb.enter(state)
            asleep = state in ("SLEEP", "DEEP_SLEEP")
            if not asleep or not now // _SECOND_US % 60:
                self._trace.write()
        if now >= hardware.watchdog.expires_us:
            raise Reset
        tend_us = hardware.tend()
        step_us = now + _FLOWING_STEP_US if hardware.circuit.current_a else NEVER
        if hardware.circuit.fine_step_us:
            step_us = now + hardware.circuit.fine_step_us
        step_us = min(step_us, tend_us)
        event_us = min(events[-1][0] if events else NEVER, hardware.can.due_us, hardware.watchdog.expires_us)
        CLOCK.due_us = min(step_us, event_us, self._row_us, self._sync_us, self._release_us, self._end_us)

    def _show(self) -> None:
        """Records for a live view."""
        panel = self.hardware.panel
        if self._changed("led", self.hardware.led()):
            self._emit(["led", self.hardware.led()])
        if self._changed("live", CLOCK.us // 100_000):
            self._emit(["live", self._trace.row()])
            if self._changed("display", panel.revision):
                self._emit(["display", hexlify(panel.pixels()).decode()])

    def _changed(self, view: str, value: object) -> bool:
        changed = self._views.get(view) != value
        self._views[view] = value
        return bool(changed)

    def _apply(self, key: str, value: "Any") -> None:  # from JSON; the key says what it is
        hardware = self.hardware
        circuit = hardware.circuit
        if key in ("load_a", "temp_c", "board_temp_c"):
            setattr(circuit, key, float(value))
        elif key in ("charger", "loose_wire"):
            setattr(circuit, key, list(value) if value else None)
        elif key == "force_cell":
            circuit.cells[value[0] - 1].forced_v = value[1]
        elif key == "release_cell":
            circuit.cells[value - 1].forced_v = None
        elif key == "recorded":
            circuit.load_a, circuit.temp_c = -value[1], value[3]
            for cell in circuit.cells:
                cell.forced_v = value[2]
        elif key == "button_s":
            hardware.set_button(0)
            self._release_us = CLOCK.us + max(1000, round(value * 1e6))
        elif key == "emergency":
            hardware.emergency.value(int(value))
        elif key == "console":
            hardware.serial.typed += value.encode() + (b"" if value == "\x03" else b"\r")
        elif key == "can":
            hardware.can.inject(*((value,) if isinstance(value, str) else value))
        elif key == "keys":
            hardware.serial.typed += unhexlify(value)
        elif key in ("smbus_read", "nfc_tap"):
            hardware.accessories.apply(key, value)
        elif key in ("fail", "mend"):
            hardware.set_failure(value, key == "fail")
        elif key == "call":  # for tests that reach into the running simulation
            value(self)
        elif key == "quit":
            self._end_us = CLOCK.us
        elif key != "reset":
            raise ValueError("unknown event " + key)
        elif value == "power":
            raise PowerLoss
        elif self._trace.stopped_state != "DEEP_SLEEP":  # an MCU without supply cannot be reset
            raise Reset


def _hardware_of(rig: str) -> "type[Hardware]":
    if rig.startswith("bq"):
        from boards.sim.bq_hardware import BqHardware

        return BqHardware
    return Hardware


def _idle() -> None:
    CLOCK.idle(max(1, (CLOCK.due_us - CLOCK.us + 999) // 1000))


def _timeline(job: dict) -> list:
    """(microseconds, key, value), latest first."""
    events = [(round(at_s * 1e6), key, value) for at_s, key, value in job["events"]]
    recording = job["pack"]["recording"]
    if recording:
        # Until it starts, the cells rest as its first row says. Each row is the mean up to its own time.
        first = recording[0]
        rows = [(0, "recorded", (0, 0.0, first[2], first[3]))]
        for at in range(1, len(recording)):
            rows.append(
                (
                    round((recording[at - 1][0] - first[0] + _RECORDING_FROM_S) * 1e6),
                    "recorded",
                    recording[at],
                )
            )
        last = recording[-1]
        rows.append(
            (round((last[0] - first[0] + _RECORDING_FROM_S) * 1e6), "recorded", (0, 0.0, last[2], last[3]))
        )
        events = _merged(rows, events)
    events.reverse()
    return events


def _merged(first: list, second: list) -> list:
    """MicroPython's sort is not stable."""
    merged, at = [], 0
    for event in first:
        while at < len(second) and second[at][0] < event[0]:
            merged.append(second[at])
            at += 1
        merged.append(event)
    return merged + second[at:]
