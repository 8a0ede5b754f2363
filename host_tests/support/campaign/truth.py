"""What was the case in a run: which limits were broken, and whether the vehicle flew.

No instrument is exact, so each comes as two sets of times. The firmware must act within `sure`, and may act
within `maybe`. Between them lies the band in which either is right.
"""

from bisect import bisect_right
from functools import cached_property

import numpy as np

from campaign import vehicle
from campaign.asked import Asked
from campaign.spans import ALWAYS, NEVER, SCAN_S, Band, Spans

CUT_IN_FLIGHT = ("peak-overcurrent", "short-circuit", "emergency-stop")
_ACCESSORIES = {
    *("display-gone", "nfc-gone", "authenticator-gone", "i2c-stuck", "smbus-hang"),
    *("can-no-ack", "can-short", "console-blocked", "disk-full", "sbc-silent"),
}
_FLOOR_V = (2.5, 2.0, 2.0, 2.5, 1.0, 2.5)  # of the recovery charge, by battery-type
_MODULE_ALARMS_V = {
    "lipo": (2.5, 4.3),
    "lifepo4": (2.0, 3.7),
    "lifeypo4": (2.0, 3.7),
    "nmc": (2.5, 4.3),
    "sodium": (1.0, 4.2),
    "lihv": (2.5, 4.45),
}
_MODULE_DEAD_V = 1.8
_DOUBT_C = 0.6
_OF_CHARGING = ("cell-overvoltage", "charge-overcurrent")
_DIODE_A = 0.45  # with more than this in one direction, a BQ769x2 turns the other MOSFET on too
_BQ_MEAN_AGE_S = 0.39  # at most: the chip's 250 ms, and a scan
_SHORT_A = {"bq76952": 330, "bq76952evm": 9.9}


class Truth:
    def __init__(self, probe):
        self.probe, self.asked, self.end_s = probe, Asked(probe.events, probe.end_s), probe.end_s
        self.rig = rig = probe.job["rig"]
        self.chain, self.two_way = rig == "cell-chain", rig.startswith("bq")
        self.contactors = rig in ("contactors", "cell-chain")
        self.cells = probe.job["pack"]["cells"]
        self._times = [moment.at_s for moment in probe.moments]
        self.on = self.when(lambda m: m.on)
        self.takes = self.when(lambda m: m.takes)
        self.running = Spans((life.start_s, life.end_s) for life in probe.lives)
        # While no firmware runs, its last word stands. A row has its time rounded down to a millisecond.
        alive = Spans((int(start * 1000) / 1000, int(end * 1000) / 1000) for start, end in self.running)
        rows = (row for row in probe.rows if row["state"] != "STOPPED" and row["time_s"] in alive)
        self.rows = [(row["time_s"], row) for row in rows]
        self.stuck = NEVER if rig == "frdm33772" else self.failing("switch-stuck")
        self.welded = self.failing("plus-welded") if self.contactors else NEVER
        self.accessory_fails = self.failing(*_ACCESSORIES)
        self.foxbms = self.when(lambda m: m.settings["can-mode"] == "foxbms")
        self._means = self._one_second_means()
        self._senses()
        self._limits_of_the_hardware()
        self.braking = vehicle.braking(self)
        self.causes = self._limits() | self._currents() | self._failures()
        self._recovery()
        self.flight = vehicle.flight(self)

    def when(self, test):
        return Spans.where(self.probe.moments, test, self.end_s)

    def showing(self, column, *words):
        """When the firmware showed one of these words. That is never evidence that something was safe."""
        return Spans.where(
            self.rows, lambda step: not set(words).isdisjoint(step[1][column].split()), self.end_s
        )

    def failing(self, *names):
        if not any(key in names or (key == "fail" and value in names) for _, key, value in self.probe.events):
            return NEVER
        return self.when(lambda m: not m.failures.isdisjoint(names))

    def at(self, seconds):
        return self.probe.moments[max(bisect_right(self._times, seconds) - 1, 0)]

    def setting(self, name, first_s, last_s):
        """Its highest value in that time."""
        later = [after[name] for at_s, _, after in self.probe.changes if first_s < at_s < last_s]
        return max([self.at(first_s).settings[name], *later])

    def ftti_s(self, first_s, last_s):
        return self.setting("t-ftti", first_s, last_s) / 1000

    def endings(self, *kinds):
        return [life.end_s for life in self.probe.lives if life.ending in kinds]

    # The doubt of each instrument: noise, one step of its converter, and a calibration that the user gave.

    def doubt_v(self, volts):
        return 0.004 + (volts * volts / 1200 if self.chain else 0)

    def miscalibration_a(self, m):
        drain_ma = self.probe.job["pack"].get("board_drain_ma") or [40]
        system_ma = 0 if self.chain or self.rig == "bq76952evm" else drain_ma[0]
        return (abs(m.settings["i-batt-offset"]) + abs(m.settings["i-system"] - system_ma)) / 1000

    def _doubt_a(self, m, amps):
        settings = m.settings
        floor_a, gain = 0.06 + 0.04 * self.two_way, settings["f-i-batt-gain"]
        if self.chain:  # its sensor gives 5 mV/A around 1650 mV
            floor_a = 0.45 + abs(settings["current-sensor-zero"] - 1650) / 5
            gain *= 5 / settings["current-sensor-scale"]
        return floor_a + self.miscalibration_a(m) + amps * (0.01 + abs(gain - 1))

    def _beyond(self, excess, doubt):
        return Band(self.when(lambda m: excess(m) > doubt(m)), self.when(lambda m: excess(m) > -doubt(m)))

    def current_beyond(self, sign, limit):
        """sign is 1 for current into the pack. limit is a function of the settings."""
        return self._beyond(
            lambda m: sign * m.amps - limit(m.settings), lambda m: self._doubt_a(m, abs(m.amps))
        )

    def _one_second_means(self):
        """(time, mean current) at the corners. Between them the mean is a straight line."""
        times, moments, charges = self._times, self.probe.moments, [0.0]
        for before, after in zip(moments, moments[1:], strict=False):
            charges.append(charges[-1] + before.amps * (after.at_s - before.at_s))

        def charge(at_s):
            index = bisect_right(times, at_s) - 1
            return charges[index] + moments[index].amps * (at_s - times[index]) if index >= 0 else 0.0

        corners = sorted({*times, *(at_s + 1 for at_s in times if at_s + 1 < self.end_s), self.end_s})
        return [(at_s, charge(at_s) - charge(at_s - 1), self.at(at_s)) for at_s in corners]

    def _highest_a(self, first_s, last_s):
        first, last = bisect_right(self._times, first_s), bisect_right(self._times, last_s)
        return max(abs(m.amps) for m in self.probe.moments[max(first - 1, 0) : last + 1])

    def mean_beyond(self, sign, limit, side):
        """The same for the one-second mean. side is 1 for surely, and -1 for maybe."""
        pairs, settings, level = [], None, 0
        for (start, first, moment), (end, last, _) in zip(self._means, self._means[1:], strict=False):
            if moment.settings is not settings:
                settings = moment.settings
                level = limit(settings) + side * self._doubt_a(moment, 2 * limit(settings))
            # A chain's mean is made of single readings, and each stands for a whole t-current.
            gap = side * self._highest_a(start - 1.3, end) * settings["t-current"] / 1000 if self.chain else 0
            first, last = sign * first - level - gap, sign * last - level - gap
            if first > 0 or last > 0:
                crossing = start + (end - start) * first / (first - last) if first * last < 0 else None
                pairs.append((start if first >= 0 else crossing, end if last >= 0 else crossing))
        # A new limit is first held against the BQ769x2's latest mean, which is from before the change.
        for at_s, _, after in self.probe.changes if self.two_way and side < 0 else ():
            level = limit(after) - self._doubt_a(self.at(at_s), 2 * limit(after))
            if max(sign * amps for amps in self._means_between(at_s - _BQ_MEAN_AGE_S, at_s)) > level:
                pairs.append((at_s, at_s + SCAN_S))
        return Spans(pairs)

    def _means_between(self, first_s, last_s):
        first, last = (bisect_right(self._means, s, key=lambda mean: mean[0]) for s in (first_s, last_s))
        times, means, _ = zip(*self._means[max(first - 1, 0) : last + 1], strict=True)
        return np.interp([first_s, last_s, *(s for s in times if first_s < s < last_s)], times, means)

    def _senses(self):
        """When the firmware could not see the cells, and when not the current."""
        silent = self.failing("front-end-silent", "front-end-corrupt", *["chain-broken"] * self.chain)
        resets = [at_s for at_s, *event in self.probe.events if event == ["fail", "front-end-reset"]]
        self.chip_resets = Spans.after(resets, 0.001)
        unsure = NEVER
        if self.chain:
            silent |= self.when(lambda m: m.low_v < _MODULE_DEAD_V - 0.01)
            unsure = self.when(lambda m: m.low_v < _MODULE_DEAD_V + 0.01)
        self.silent = Band(silent, silent | unsure | self.chip_resets)
        # A chip that has been given up is started again once a second; a ring is counted and read again.
        long_s = 0.1 if self.chain else 0.05
        back_s = 3.5 + 0.2 * self.cells if self.chain else 1.1
        given_up = self.silent.maybe.lasting(long_s) | self.chip_resets
        starting = ~self.running.lasting(1 + 0.2 * self.cells if self.chain else 0.1)
        self.blind = self.silent.maybe.lingering(0.03) | given_up.lingering(back_s) | starting
        if self.two_way:  # with the output off, the chip takes new settings and starts measuring again
            self.blind |= Spans.after((at_s for at_s, *_ in self.probe.changes if at_s not in self.on), 0.5)
        self.unsensed = self.railed = self.offset = NEVER
        if self.chain:
            sensed = self.when(lambda m: self.probe.senses_current and m.settings["current-sensor-enable"])
            self.unsensed = ~sensed
            self.railed = self.failing("shunt-open") & sensed  # it reads full scale
            self.offset = self.railed | self.when(lambda m: m.settings["current-sensor-zero"] != 1650)
        elif self.two_way:  # a BQ769x2 cannot find an open shunt wire, and measures no current through one
            self.railed = self.offset = self.failing("shunt-open")
        self.no_current = self.railed | (~self.running.lasting(0.01) if self.chain else self.blind)
        self.no_current |= self.unsensed
        self.idle = self.when(lambda m: abs(m.amps) < m.settings["i-sleep-oc"] / 1000 + self._doubt_a(m, 0))
        self.charging = Band(
            self.when(lambda m: m.amps > 0.03 + self._doubt_a(m, 0)), self.when(lambda m: m.amps > 0)
        )
        self.asleep = (self.showing("state", "SLEEP", "OCV") & self.idle.lingering(1.1)).lingering(0.5)

    def _limits_of_the_hardware(self):
        """What no firmware can prevent. docs/known-limits.md lists it."""
        # When nothing can turn the output off. A BMS C1 reaches its MOSFETs only through the chip's bus.
        self.uncut = ALWAYS if self.rig == "frdm33772" else self.stuck
        self.uncut |= self.silent.sure.lingering(SCAN_S) if self.rig == "bq76952" else NEVER
        # The SBC's reset clears the backup words, as a loss of power does. The next start is a cold one.
        self.cold_starts = sorted(self.probe.power_losses + self.endings("sbc"))
        self.forgetting = Spans.after(self.probe.power_losses, 0.1) | Spans.after(self.endings("sbc"), 0.3)
        # Contactors drop out when the MCU resets, and a BQ769x2 opens its MOSFETs when it resets.
        self.dropouts = Spans.after(self.endings("watchdog") * self.contactors, 1e-3)
        self.dropouts |= self.chip_resets if self.two_way else NEVER
        self.reclosing = self.chip_resets.lingering(3) if self.two_way else NEVER  # a flight then goes on

    def _limits(self):
        def temperature(sign, limit, reading="pack_c"):
            return self._beyond(
                lambda m: sign * (getattr(m, reading) - m.settings[limit]), lambda m: _DOUBT_C
            )

        def pack_temperature(fault, sign, name):
            always, charge = temperature(sign, name), temperature(sign, name + "-charge")
            self.beyond_discharge[fault] = always
            sure = always.sure | (charge.sure & (self.charging.sure - self.no_current - self.braking.maybe))
            maybe = always.maybe | (charge.maybe & may_charge)
            return Band((sure & fitted) - broken, maybe & fitted)

        def packdoubt_v(m):
            return 0.01 + self.cells * self.doubt_v(m.high_v)

        fitted, broken = (
            self.when(lambda m: m.settings["sensor-enable"]),
            self.failing("ntc-open", "ntc-short"),
        )
        self.beyond_discharge = {}  # for each fault of the pack's temperature, without the charge limits
        self.charger_waits = self.when(lambda m: not m.takes and m.output_v > m.pack_v)
        may_charge = ((self.charging.maybe - self.braking.sure) | self.charger_waits).lingering(SCAN_S)
        over = self._beyond(
            lambda m: m.high_v - m.settings["v-cell-ov"] - m.settings["v-cell-ov-margin"] / 1000,
            lambda m: self.doubt_v(m.high_v),
        )
        under = self._beyond(lambda m: m.settings["v-cell-uv"] - m.low_v, lambda m: self.doubt_v(m.low_v))
        self.pack_low = self._beyond(lambda m: m.settings["v-min"] - m.pack_v, packdoubt_v)
        self.pack_high = self._beyond(lambda m: m.pack_v - m.settings["v-max"], packdoubt_v)
        clipped = self.when(lambda m: m.high_v > 4.99 and not self.chain)  # so the sum reads low
        self.pack_high = Band(self.pack_high.sure - clipped, self.pack_high.maybe)
        miscounted = self.when(lambda m: m.settings["n-cells"] != self.cells)
        # An unused channel is shorted, so a dead cell there looks like the smaller pack that n-cells names.
        mimics = self.when(lambda m: not self.chain and m.low_v < 0.6 and m.settings["n-cells"] < self.cells)
        dead = self.when(lambda m: m.low_v < 0.6)
        # With a dead cell a larger n-cells may look right, and the missing cell then counts as dead.
        hidden = NEVER if self.chain else (dead & miscounted).until(~(miscounted & self.running))
        miscounted = Band(miscounted - hidden - mimics, miscounted | dead)
        under = Band(under.sure - mimics, under.maybe)
        if self.chain:
            low_v, high_v = _MODULE_ALARMS_V[self.probe.job["pack"]["chemistry"]]
            given = self.asked("bms module").until(NEVER)
            over = Band(over.sure, over.maybe | given | self.when(lambda m: m.high_v > high_v - 0.02))
            under = Band(under.sure, under.maybe | given | self.when(lambda m: m.low_v < low_v + 0.02))
        # A loose sense wire is named as such. The readings of its two cells are then not judged.
        self.seesaw = self.when(lambda m: m.seesaw_v > 0.07)
        loose = self.failing("loose_wire")
        self.named_wire = named = loose & self.when(
            lambda m: m.seesaw_v > max(0.45, (m.high_v - m.low_v) / 2.4) and not m.forced and m.low_v > 0.7
        )
        inside = self.when(
            lambda m: m.settings["v-cell-uv"] + 0.2 < m.pack_v / self.cells < m.settings["v-cell-ov"] - 0.2
        )
        misread = NEVER if self.chain or self.two_way else named & inside  # these raise alarms of their own
        over, under = (Band(band.sure - loose, band.maybe - misread) for band in (over, under))
        no_board = Band(NEVER, NEVER) if self.chain else None
        found = {
            "cell-overvoltage": over,
            "cell-undervoltage": under,
            "pack-voltage": Band(
                *(low | high for low, high in zip(self.pack_low, self.pack_high, strict=True))
            ),
            "cell-overtemperature": pack_temperature("cell-overtemperature", 1, "c-cell-ot"),
            "cell-undertemperature": pack_temperature("cell-undertemperature", -1, "c-cell-ut"),
            "board-overtemperature": no_board or temperature(1, "c-pcb-ot", "board_c"),
            "board-undertemperature": no_board or temperature(-1, "c-pcb-ut", "board_c"),
            "cell-count": miscounted,
            "sensor": Band(
                (broken & fitted) | (named - miscounted.maybe),
                (broken & fitted)
                | self.seesaw
                | self.failing("shunt-open", "loose_wire")
                | self.offset
                | self.when(
                    lambda m: m.high_v > 4.99 or not -40 < m.pack_c < 120 or not -40 < m.board_c < 120
                ),
            ),
        }
        self.raw = {name: band.sure for name, band in found.items()}  # whether or not it could be seen
        cold_starts = Spans.after([0, *self.cold_starts], 1e-6).until(self.on.lasting(1e-6))
        if not self.two_way:  # the self-test looks for it
            self.raw["sensor"] |= (self.failing("shunt-open") - self.unsensed) & cold_starts
        return {name: Band(band.sure - self.blind, band.maybe) for name, band in found.items()}

    def _currents(self):
        def mean(sign, name, excused):
            sure, maybe = (self.mean_beyond(sign, lambda settings: settings[name], side) for side in (1, -1))
            # In SLEEP and after a reset of the chip, single readings stand for what was not seen.
            guessed = self.chip_resets.lingering(1) | self.asleep
            if guessed:
                maybe |= (guessed & self.current_beyond(sign, lambda each: each[name]).maybe).lingering(1.3)
            sure -= (self.no_current | self.blind).lingering(1) | excused.maybe
            return Band(sure, (maybe - excused.sure) | offered | tripped | self.railed.lingering(1))

        shorted = self.when(lambda m: -m.amps >= _SHORT_A.get(self.rig, 500))
        shorted |= self.stuck if self.two_way else NEVER  # until it is configured, the chip trips far lower
        offered = self.foxbms & self.when(lambda m: m.settings["foxbms-sof-check"] and m.amps)
        peak = self._beyond(
            lambda m: abs(m.amps) - m.settings["i-peak-max"], lambda m: self._doubt_a(m, abs(m.amps))
        )
        clipped = self.when(lambda m: abs(m.amps) > 305)
        # On a chain the readings that confirm a peak weigh in the mean, whose fault may then show too.
        tripped = (peak.maybe.lingering(1.3) - self.on) if self.chain else NEVER
        return {
            "discharge-overcurrent": mean(-1, "i-out-max", Band(NEVER, NEVER)),
            "charge-overcurrent": mean(1, "i-charge-max", self.braking),
            "peak-overcurrent": Band(
                peak.sure - self.no_current,
                peak.maybe | clipped | self.railed,
            ),
            "short-circuit": Band(NEVER, shorted),
        }

    def _failures(self):
        probe = self.probe
        stop = self.when(lambda m: m.emergency and m.settings["emergency-button-enable"])
        unreadable = Spans((life.start_s, life.end_s) for life in probe.lives if life.saved == [])
        mended = Spans.after([at_s for at_s, saved, _ in probe.disks if saved], 1e-9)
        lost = Spans.after(unreadable.starts(), 1e-9).until(mended | ~self.running)
        interlock = self.failing("interlock-open") if self.contactors else NEVER
        follows_v = 0.5 if self.chain else 0.05
        follows = self.when(
            lambda m: m.settings["gate-check-enable"] and not m.on and abs(m.output_v - m.pack_v) < follows_v
        )
        noisy = self.failing("front-end-noisy") if self.chain else NEVER
        tight = noisy & self.when(lambda m: m.settings["t-ftti"] < 1000 + 160 * self.cells)
        unmatched = self.when(lambda m: m.settings["n-cells"] != self.cells) if self.chain else NEVER
        # A ring is given 3 s and nine sweeps to come up, while the output is still off.
        counting = (
            ~(self.running.lasting(3.2 + 0.2 * self.cells) | (self.on - self.stuck)) if self.chain else NEVER
        )
        if self.two_way:  # and a BQ769x2 0.7 s for its first measurement
            counting = ~(self.running.lasting(0.8) | self.on)
        self.raw["front-end"] = self.silent.sure
        # The detector's brief signal is lost on an MCU that is starting, which then finds the output dead.
        shorted = self.when(lambda m: self.rig == "bms772" and m.amps <= -500)
        unheard = (shorted.lingering(0.12) - self.running).until(self.on - shorted)
        unheard |= self.silent.maybe if self.two_way else NEVER  # nothing confirms that the output is off
        unheard |= self.when(lambda m: m.pack_v < 1)  # a pack that was flown to nothing gives no output
        restarts = self.endings("watchdog")
        return {
            "emergency-stop": Band(stop, stop | self.asked("^stop$")),
            "front-end": Band(self.silent.sure - counting, self.silent.maybe | tight | unmatched),
            "configuration": Band(lost, lost),
            "interlock": Band(interlock - self.foxbms, interlock),
            "switch": Band(NEVER, self.stuck | self.failing("plus-welded") | follows | self.offset | unheard),
            "precharge": Band(
                NEVER, self.failing("precharge-stuck") | self.stuck | self.when(lambda m: m.charger)
            ),
            "request-timeout": Band(NEVER, self.foxbms),
            "firmware": Band(NEVER, Spans.after(restarts[4:], 1)),  # five restarts in a row count as a crash
        }

    @cached_property
    def cuts(self):
        """When something may cut a flight. A BQ769x2 opens one MOSFET, and the firmware the other."""
        spans = (span for name in CUT_IN_FLIGHT for span in self.causes[name].maybe)
        return Spans(spans).lingering(SCAN_S if self.two_way else 0.05)

    def chip_trips(self, at_s):
        """Whether the current is beyond a BQ769x2's own level, which is rounded up, and may be old."""
        limit_a, amps = self.setting("i-peak-max", 0, at_s), self.at(at_s).amps
        return abs(amps) > limit_a + (7 if self.rig == "bq76952" else 2.1) and at_s not in self.stuck

    def paths(self, name):
        """For each direction: when it conducts, when it went on, and when this fault forbids it."""
        if not self.two_way:
            return [(self.on, self.on.starts(), ALWAYS)]
        out, into = ALWAYS, ALWAYS
        if name in _OF_CHARGING:
            out = NEVER
        elif name == "discharge-overcurrent":
            into = NEVER
        elif name == "pack-voltage":
            out = self.pack_low.sure
        elif name in self.beyond_discharge:
            out = self.beyond_discharge[name].sure
        return [(*path, harm) for path, harm in zip(self._directions, (out, into), strict=True)]

    @cached_property
    def _directions(self):
        found = []
        for conducts, sign in ((self.on, 1), (self.takes, -1)):
            spared = self.when(lambda m, sign=sign: sign * m.amps > _DIODE_A).lingering(SCAN_S)
            found.append((conducts - spared, [at_s for at_s in conducts.starts() if at_s not in spared]))
        return found

    @cached_property
    def diode_spared(self):
        """When the discharge MOSFET may be on only for the sake of a charge current that a fault allows."""
        return self.when(lambda m: m.amps > _DIODE_A).lingering(SCAN_S) & self.recovery.lingering(SCAN_S)

    def may_harm_discharge(self, name):
        restarted = Spans.after(self.endings("watchdog"), 1)  # it keeps the fault, but not which limit it was
        if name in self.beyond_discharge:
            return (self.beyond_discharge[name].maybe | restarted).until(NEVER)
        if name == "pack-voltage":
            return (self.pack_low.maybe | restarted).until(NEVER)
        return NEVER if name in _OF_CHARGING else ALWAYS

    def floor_v(self, m):
        """Below this, a cell is not charged again."""
        return _FLOOR_V[m.settings["battery-type"]]

    def _recovery(self):
        """From an output that goes on, with a charger, for a pack that was found empty."""
        empty = self.causes["cell-undervoltage"].maybe | self.pack_low.maybe
        self.recovery = self.may_recover = NEVER
        if not empty:
            return
        above_floor = self.when(lambda m: m.low_v > self.floor_v(m) - self.doubt_v(m.low_v))
        charger = self.when(lambda m: m.charger or (not m.takes and m.output_v > m.pack_v + 0.1))
        # A fault of a flight stays latched while the output is on.
        in_service = (self.on - self.when(lambda m: m.settings["flight-mode-enable"])).lasting(20) - empty
        ready = (charger & above_floor).lingering(1.5) & empty.until(in_service)
        self.may_recover = ready
        recovered = self.when(
            lambda m: m.low_v > m.settings["v-cell-uv"] + 0.12 and m.pack_v > m.settings["v-min"] + 0.1
        )
        begun = Spans.after([at_s for at_s in self.takes.starts() if at_s in ready], 1e-6)
        under_way = begun.until(
            ~self.takes | (recovered & self.takes).lasting(lambda *span: 6 + self.ftti_s(*span))
        )
        # It has to stop when current flows out, the charger goes, or a cell is below the floor.
        supervised = (self.charging.maybe & above_floor) | begun | self.blind | self.no_current
        self.recovery = under_way & supervised.lingering(1.5)
