"""Records what instruments on the simulated board would see. It judges nothing.

Two things come from the firmware, and the rules check both instead of trusting them: the settings that it
has accepted, and the state and faults that it shows.
"""

import json
import sys
from binascii import crc32
from collections import namedtuple

from boards.sim.catalog import columns
from boards.sim.chips.bq769x2_map import CHG
from boards.sim.clock import CLOCK, NEVER
from boards.sim.disk import PowerLoss
from boards.sim.simulation import Simulation

# With a MOSFET for each direction, `on` is that for discharge and `takes` that for charge. low_v and high_v
# are what the sense wires carry, and seesaw_v is by how much two neighbours differ from the rest both ways.
Moment = namedtuple(
    "Moment",
    "at_s amps low_v high_v pack_v output_v pack_c board_c seesaw_v "
    "on takes charger load_a emergency failures forced settings",
)
_EXACT = slice(Moment._fields.index("on"), -1)
# ending is "power", "watchdog" (by an event), "sbc" (its watchdog, for want of its bus), "hang", "purpose",
# or None if the run ended first.
Life = namedtuple("Life", "start_s end_s ending saved settings on bleeding")
_APART_S = 1e-8  # keeps the order of what happens within one microsecond
_STEP_V = 0.001
_STEP_A = 0.005
_STEP_C = 0.05
_SBC_RETRY_S = 1.5


def saved_settings(files):
    """By the format in docs/internals/architecture.md: the readable copies, or None on a new board."""
    records = [files[name] for name in ("settings.a", "settings.b") if name in files]
    whole = [record[11:] for record in records if record[:11] == b"1 %08x " % crc32(record[11:])]
    return [copy for copy in map(_parsed, whole) if isinstance(copy, dict)] if records else None


def _parsed(text):
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


class Probed(Simulation):
    """It takes one more event: ("power_for", n) cuts the power after n more steps of writing to the disk."""

    def __init__(self, job, emit):
        self.job = job
        self.moments, self.lives, self.events, self.rows, self.console = [], [], [], [], []
        self.changes = []  # (at_s, the settings before, after)
        self.writes = []  # (start_s, end_s)
        self.disks = []  # (at_s, saved_settings, whether an event did it)
        self.blind_feeds = []  # (at_s, seconds since the last measurement was tried)
        self.bleed_timers = []  # (at_s, seconds for which the chip would bleed on by itself)
        self.power_losses = []
        self._names = columns(job["pack"]["cells"])
        self._listener = emit
        self._failing = self._forced = frozenset()
        self._two_way = job["rig"].startswith("bq")
        self._sbc_mended_s = -NEVER
        self._settings = self._life = self._applying = None
        self._last_s = self._measured_s = 0.0
        super().__init__(job, self._hear)
        self._attach()
        self.disks.append((0.0, saved_settings(self.hardware.disk.files), True))

    def _now(self):
        self._last_s = max(CLOCK.us / 1e6, self._last_s + _APART_S)
        return self._last_s

    def _hear(self, record):
        if record[0] == "row":
            self.rows.append(dict(zip(self._names, record[1], strict=True)))
        elif record[0] == "console":
            self.console.append((record[1], record[2]))
        self._listener(record)

    def _attach(self):
        hardware = self.hardware
        _follow(hardware.circuit, "solve", self._look)
        _follow(hardware.monitor, "on_bleed", self._bled)
        self._sbc_reset = False
        if hardware.sbc:
            expire = hardware.sbc.expire

            def expired():
                self._sbc_reset = True
                expire()  # it raises if it resets the MCU
                self._sbc_reset = False

            hardware.sbc.expire = expired
        erase = hardware.disk.on_write

        def write():
            start_s = self._now()
            try:
                erase()
            finally:
                self.writes.append((start_s, self._now()))

        hardware.disk.on_write = write
        self.senses_current = hardware.rig != "cell-chain" or bool(hardware.adcs[0])
        if self.senses_current:
            _follow(hardware.watchdog, "feed", self._fed)
            self._await_measurement()

    def _await_measurement(self):
        """The tap removes itself, so that it costs one call for each feed and not for each frame."""
        hardware = self.hardware
        if hardware.rig == "cell-chain":
            part, name = hardware.adcs[0], "_volts"
        elif hardware.rig.startswith("bq"):  # the switch uses the bus too, but only the meas task reads this
            part, name = hardware.monitor.adc, "cc2"
        else:
            part, name = hardware.spi, "_transfer"
        inner = getattr(part, name)

        def tap(*arguments):
            self._measured_s, self._tapped = CLOCK.us / 1e6, False
            if getattr(part, name) is tap:
                setattr(part, name, inner)
            return inner(*arguments)

        self._tapped = True
        setattr(part, name, tap)

    def _fed(self):
        if self._tapped:
            self.blind_feeds.append((self._now(), CLOCK.us / 1e6 - self._measured_s))
        else:
            self._await_measurement()

    def _bled(self):
        ends_us = [us for us in getattr(self.hardware.monitor, "_bleed_ends_us", ()) if us != NEVER]
        if ends_us:
            self.bleed_timers.append((self._now(), (max(ends_us) - CLOCK.us) / 1e6))

    def _look(self):
        if self._settings is None:
            return
        circuit = self.hardware.circuit
        low_v, high_v = min(circuit.sensed_v), max(circuit.sensed_v)
        now = Moment(
            0,
            circuit.current_a,
            low_v,
            high_v,
            circuit.stack_v,
            circuit.output_v,
            circuit.temp_c + circuit._rise_k,
            circuit.die_c,
            _seesaw_v(circuit.sensed_v) if high_v - low_v > 0.1 else 0,
            circuit.on,
            bool(circuit.fets & CHG) if self._two_way else circuit.on,
            circuit.charger,
            circuit.load_a,
            self.hardware.emergency.level,
            self._failing,
            self._forced,
            self._settings,
        )
        if not self.moments or _differs(now, self.moments[-1]):
            self.moments.append(now._replace(at_s=self._now()))

    def _apply(self, key, value):
        if key != "recorded":
            self.events.append((self._now(), key, value))
        if key in ("fail", "mend"):
            self._failing = self._failing | {value} if key == "fail" else self._failing - {value}
        elif key == "loose_wire":
            self._failing = self._failing | {key} if value else self._failing - {key}
        elif key in ("force_cell", "release_cell"):
            self._forced = self._forced | {value[0]} if key == "force_cell" else self._forced - {value}
        if (key, value) == ("mend", "sbc-silent"):
            self._sbc_mended_s = CLOCK.us / 1e6
        self._applying = value if key in ("fail", "reset") else None
        if key == "power_for":
            self.hardware.disk.power_for = value
        else:
            super()._apply(key, value)
        self._applying = None

    def _file_changed(self, name):
        super()._file_changed(name)
        if name in ("settings.a", "settings.b"):
            saved = saved_settings(self.hardware.disk.files)
            self.disks.append((self._now(), saved, self._applying == "settings-corrupt"))

    def started(self, app):
        super().started(app)
        store = app.store
        self._end_life("hang")  # it is still open if the application has died of an exception
        self._settings = dict(store.values)
        self._life = (self._now(), self.disks[-1][1], self._settings)
        self._measured_s = CLOCK.us / 1e6
        self._look()

        def accepted():
            before, self._settings = self._settings, dict(store.values)
            self.changes.append((self._now(), before, self._settings))
            self._look()

        _follow(store, "apply", accepted)

    def _stop(self, state):
        hardware = self.hardware
        ending = "watchdog" if self._applying else "purpose"
        if not self._applying and CLOCK.us >= hardware.watchdog.expires_us:
            ending = "hang"
        elif self._sbc_reset:
            unreachable = "sbc-silent" in self._failing or CLOCK.us / 1e6 < self._sbc_mended_s + _SBC_RETRY_S
            ending = "sbc" if unreachable else "hang"
        cut = isinstance(sys.exception(), PowerLoss)
        self._end_life("power" if cut else ending)
        if cut:
            self.power_losses.append(self._now())
        self._applying, self._sbc_reset = None, False
        super()._stop(state)

    def _end_life(self, ending):
        if self._life:
            start_s, saved, settings = self._life
            on, bleeding = self.hardware.circuit.on, self.hardware.monitor.bleeding
            self.lives.append(Life(start_s, self._now(), ending, saved, settings, on, bleeding))
        self._life = None

    def run(self):
        super().run()
        self._end_life(None)
        self.end_s = self._now()


def _follow(part, name, note):
    """Calls note after each call of the method."""
    inner = getattr(part, name)

    def followed(*arguments):
        result = inner(*arguments)
        note()
        return result

    setattr(part, name, followed)


def _seesaw_v(cells_v):
    low_v, *others_v, high_v = sorted(cells_v)
    if not others_v:
        return 0
    usual_v = sum(others_v) / len(others_v)
    steps_v = (abs(one - other) for one, other in zip(cells_v, cells_v[1:], strict=False))
    return min(high_v - usual_v, usual_v - low_v) if max(steps_v) > high_v - low_v - 0.005 else 0


def _differs(now, before):
    return (
        now[_EXACT] != before[_EXACT]
        or now.settings is not before.settings
        or abs(now.seesaw_v - before.seesaw_v) > 5 * _STEP_V
        or abs(now.board_c - before.board_c) > _STEP_C
        or abs(now.amps - before.amps) > _STEP_A
        or abs(now.low_v - before.low_v) > _STEP_V
        or abs(now.high_v - before.high_v) > _STEP_V
        or abs(now.pack_v - before.pack_v) > 10 * _STEP_V
        or abs(now.output_v - before.output_v) > 20 * _STEP_V
        or abs(now.pack_c - before.pack_c) > _STEP_C
    )
