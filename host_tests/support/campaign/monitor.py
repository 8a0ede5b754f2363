"""Judges a run by the rules and times of docs/reference/safety.md. It shares no code with the firmware.

What the firmware shows (state, faults, charge) is never evidence that something was safe. It is checked:
a fault that is shown needs a cause, and a cause needs its fault.

An aircraft's take-off must be known within 0.4 s (0.7 s on a BQ76952), and any other within 1 s. A landing
may take 9.5 to 10.7 s. The documented stalls of flash writes are allowed.
"""

import re

from campaign.needs import EMPTY, FALSE_TRIP, Breach, Needs
from campaign.spans import NEVER, SCAN_S, Spans
from campaign.truth import CUT_IN_FLIGHT, Truth

_MEANS = ("discharge-overcurrent", "charge-overcurrent")
_NO_DATA = ("front-end", "sensor", "switch")
_DEBOUNCED = re.compile("voltage|temperature|front-end|sensor")
_RECOVER_BY_THEMSELVES = re.compile("voltage|temperature")
_GROUND_ONLY = (
    "i-peak-max",
    "i-flight-mode",
    "emergency-button-enable",
    "t-current",
    "n-cells",
    "i-sleep-oc",
    "vehicle",
    "t-glide",
)
_KEPT_IN_FLIGHT = ("vehicle", "flight-mode-enable", "i-flight-mode", "i-peak-max", "emergency-button-enable")
_DEFAULTS = {
    **{"n-cells": 3, "t-ftti": 1000, "t-current": 1, "v-min": 6, "v-max": 26, "battery-type": 0},
    **{"v-cell-ov": 4.2, "v-cell-ov-margin": 30, "v-cell-uv": 3.0, "sensor-enable": 0, "auto-recover": 0},
    **{"c-cell-ot": 45, "c-cell-ot-charge": 40, "c-cell-ut": -20, "c-cell-ut-charge": 0},
    **{"c-pcb-ot": 45, "c-pcb-ut": -20, "i-charge-max": 4.6, "i-out-max": 60, "i-peak-max": 200},
    **{"flight-mode-enable": 0, "i-flight-mode": 5, "emergency-button-enable": 0},
    **{"vehicle": "none", "t-glide": 900, "t-brake": 12},
}
_DEFAULTS_OF_RIG = {
    "cell-chain": {"t-ftti": 5000},
    "bq76952": {"v-max": 60, "c-pcb-ot": 80},
    "bq76952evm": {"v-max": 72, "c-pcb-ot": 80, "i-peak-max": 5.9, "i-out-max": 5.5},
}
_PRESET_BY = {  # the settings whose change may change this one
    **dict.fromkeys(("v-cell-ov", "v-cell-uv"), "battery-type"),
    **dict.fromkeys(("v-min", "v-max"), "battery-type|n-cells|v-cell-"),
    **dict.fromkeys(("flight-mode-enable", "c-pcb-ot"), "vehicle"),
    "i-flight-mode": "vehicle|a-factory",
}
_STEP_S = 0.15  # for the main loop to act on what it knows
_BLEED_TIMER_S = 30


def breaches(probe):
    """Of a Probed simulation that has run, earliest first."""
    if not probe.lives:
        return []
    return sorted(Monitor(probe).breaches(), key=lambda breach: breach.at_s)


def check(probe, rules=None):
    found = [breach for breach in breaches(probe) if rules is None or breach.rule in rules]
    assert not found, "\n".join(f"rule {rule} at {at_s:.3f} s: {text}" for rule, at_s, text in found)


class Monitor:
    def __init__(self, probe):
        self.probe = probe
        self.truth = truth = Truth(probe)
        names = {name for _, row in truth.rows for name in row["faults"].split()}
        self.shown = {name: truth.showing("faults", name) for name in sorted(names)}
        # A flash write stops all tasks. That is allowed at rest, and for `bms save`, even after a landing.
        saving = truth.asked("bms save")
        allowed = saving.until(~(saving | truth.flight.maybe.lingering(1))) | truth.stuck
        allowed |= truth.idle.lingering(0.5) | truth.asleep | truth.no_current
        self._stalls = Spans(span for span in Spans(probe.writes).bridged(0.005) if span[0] in allowed)
        self._uncut = truth.uncut.lingering(1e-3)
        self._confirmed = {
            name: (cause.sure & truth.running).lasting(self._trip_time(name))
            for name, cause in truth.causes.items()
        }

    def breaches(self):
        for rule in (
            self._goes_on_only_inside_the_limits,
            self._trips_in_time,
            self._shows_each_fault,
            self._stays_latched,
            self._keeps_flying,
            self._notices_a_stuck_switch,
            self._reports_the_display,
            self._feeds_the_watchdog_honestly,
            self._keeps_the_charge,
            self._stops_safely,
            self._writes_on_the_ground,
            self._keeps_settings_whole,
            self._changes_settings_only_when_asked,
            self._trips_for_a_reason,
            Needs(self.truth, self.shown).breaches,
        ):
            yield from rule()

    def _trip_time(self, name):
        def seconds(start, end):
            truth = self.truth
            if (
                name == "peak-overcurrent" and truth.two_way
            ):  # docs/hardware/bq769x2.md has the chip's own times
                limit = 0.012 if truth.chip_trips(start) else 2 * SCAN_S
            elif name == "peak-overcurrent":
                limit = truth.setting("t-current", start, end) / 1000 + 0.002
            elif name == "emergency-stop":
                limit = 0.1
            else:  # a mean takes up to 1 s of its 2.5 s to cross the limit
                limit = 1.5 if name in _MEANS else truth.ftti_s(start, end)
            limit += truth.asleep.touches(start, start + limit)
            for first, last in self._stalls:
                if first < start + limit and last > start:
                    limit += last - max(first, start)
            return limit

        return seconds

    def _rule(self, name, at_s):
        if name == "configuration":
            return 9
        return 4 if name in _NO_DATA else 5 if at_s in self.truth.accessory_fails else 2

    def _excused(self, name):
        """When this fault need not turn the output off."""
        truth = self.truth
        excuse = self._uncut
        if name in EMPTY:
            excuse |= truth.recovery - truth.pack_high.sure
        return excuse if name in CUT_IN_FLIGHT else excuse | truth.flight.maybe

    def _ons(self, name):
        """When a direction that this fault forbids went on."""
        truth = self.truth
        paths, excused = truth.paths(name), self._uncut | (truth.reclosing & truth.flight.maybe)
        if truth.two_way:  # in flight, the chip ends its own trip on an overfull cell by itself
            excused |= truth.flight.maybe.lasting(1)
        return [at_s for _, ons, harm in paths for at_s in ons if at_s in harm and at_s not in excused]

    def _goes_on_only_inside_the_limits(self):
        """Rule 1. A fresh measurement is one scan old; a ring's or a BQ769x2's, up to t-ftti."""
        truth = self.truth
        for at_s in self._ons("firmware"):
            if at_s not in truth.running.lingering(SCAN_S * truth.two_way):  # the chip takes its time
                yield Breach(1, at_s, "the output went on with no firmware running")
        for name, cause in truth.causes.items():
            held = truth.raw.get(name, cause.sure)
            for at_s in self._ons(name) if name not in _MEANS and (held or cause.sure) else ():
                if name in EMPTY and at_s in truth.may_recover - truth.pack_high.sure:
                    continue
                start_s = max((start for start in truth.running.starts() if start <= at_s), default=0)
                since_start = Spans([(start_s + 1e-6, at_s)])
                age_s = truth.ftti_s(start_s, at_s) if truth.chain or truth.two_way else SCAN_S + _STEP_S
                if at_s in cause.sure.lasting(age_s) or (at_s in held and not since_start - held):
                    yield Breach(9 if name == "configuration" else 1, at_s, f"the output went on in {name}")

    def _trips_in_time(self):
        """Rules 2 to 5, and the table. A fault that is shown must be acted on too, after a landing."""
        truth = self.truth
        for name, confirmed in self._confirmed.items():
            shown = self.shown.get(name, NEVER)
            for conducts, _, harm in truth.paths(name) if confirmed or shown else ():
                exposed = (conducts - self._excused(name)) & harm.lasting(self._trip_time(name))
                if name not in CUT_IN_FLIGHT:
                    exposed = exposed.lasting(_STEP_S)
                ignored = (shown & exposed & truth.running).lasting(self._acting_time)
                # When plus is welded, it is minus that breaks the circuit, half a second later.
                for start, end in (confirmed & exposed) | ignored:
                    if not (truth.welded.touches(start - 0.6, start) and end - start < 0.6):
                        text = f"still on in {name}, for {end - start:.3f} s"
                        yield Breach(self._rule(name, start), start, text)

    def _acting_time(self, start, end):
        return (
            _STEP_S + self.truth.asleep.touches(start, start) + (self._stalls & Spans([(start, end)])).total()
        )

    def _shows_each_fault(self):
        """Rules 2 to 4. A wrong count of cells hides their voltages."""
        truth = self.truth
        stopping = truth.showing("state", "DEEP_SLEEP")
        for name, confirmed in self._confirmed.items():
            told = self.shown.get(name, NEVER) | stopping
            if "voltage" in name or name == "sensor":
                told |= self.shown.get("cell-count", NEVER)
                told |= self.shown.get("sensor", NEVER) & truth.seesaw.lingering(1.5)
            for at_s in (confirmed - told).lasting(self._acting_time).starts():
                rule = 3 if at_s in truth.flight.sure else self._rule(name, at_s)
                yield Breach(rule, at_s, f"{name} is not reported")
        if not truth.chain:
            for at_s in truth.chip_resets.starts():
                until_s = at_s + truth.ftti_s(at_s, at_s) + (at_s in truth.asleep)
                window = Spans([(at_s - 0.01, until_s)])
                watched = not window - truth.running and at_s - 0.01 not in truth.blind
                if watched and not (self.shown.get("front-end", NEVER) | stopping | self._stalls) & window:
                    yield Breach(4, until_s, "the reset of the cell monitor is not reported")

    def _releases(self, name):
        """When something may clear this fault."""
        truth = self.truth
        asked = truth.asked
        starting = ~truth.running.lasting(0.3)  # a flash write can hold up the first row
        spans = asked("bms reset") | asked.press
        spans |= Spans.after(truth.cold_starts, 0.01).until(~starting)
        if truth.rig == "bq76952":  # in deep sleep its MCU has no supply, and a charger can wake it
            spans |= truth.showing("state", "DEEP_SLEEP").lingering(0.01)
        spans |= asked.standby.until(~truth.foxbms & ~asked.standby) & truth.foxbms.lingering(_STEP_S)
        if name in truth.beyond_discharge:  # a pack that was only too hot or too cold to charge
            shown, worse = self.shown.get(name, NEVER), truth.beyond_discharge[name].sure - truth.blind
            spans |= (shown - (worse.lasting(SCAN_S + _STEP_S) & shown).until(~shown)).lingering(0.01)
        if _RECOVER_BY_THEMSELVES.search(name):
            spans |= truth.when(lambda m: m.settings["auto-recover"])
        if name in EMPTY:
            spans |= truth.may_recover | truth.recovery
        if name in ("configuration", "cell-count"):  # a start finds them again, if they still hold
            spans |= starting
        if name == "configuration":
            spans |= Spans.after([at_s for at_s, saved, _ in self.probe.disks if saved], 0.5)
        return spans

    def _stays_latched(self):
        """Rules 2 and 6."""
        truth = self.truth
        restarting = Spans.after(truth.endings("watchdog", "hang"), 0.5)
        for name, confirmed in self._confirmed.items():
            shown = self.shown.get(name, NEVER)
            if not (confirmed or shown):
                continue
            releases = self._releases(name)
            releases = Spans((start - 0.002, end) for start, end in releases)
            latched = (confirmed | Spans.after(shown.starts(), 0.01)).until(releases)
            for at_s in self._ons(name):
                if at_s in latched.lasting(0.01):
                    yield Breach(2, at_s, f"the output went on although {name} was never reset")
            for _, at_s in shown:
                if at_s >= truth.end_s:
                    continue
                if at_s not in releases:
                    yield Breach(6 if at_s in restarting else 2, at_s, f"{name} was cleared unasked")
                elif at_s - 0.002 in confirmed and at_s + 0.002 in confirmed and name != "configuration":
                    yield Breach(2, at_s, f"{name} was cleared while its cause remained")

    def _keeps_flying(self):
        """Rule 3."""
        truth = self.truth
        excuses = truth.forgetting | truth.dropouts | truth.cuts
        flying = truth.flight.sure.lingering(1e-6)
        for at_s in (end for _, end in truth.on if end < truth.end_s):
            welded = truth.welded.touches(at_s - 0.6, at_s) and excuses.touches(at_s - 0.6, at_s)
            if at_s in flying and at_s not in excuses and not welded:
                yield Breach(3, at_s, "the output went off in flight")
        for at_s in truth.endings("purpose"):
            if at_s in flying:
                yield Breach(3, at_s, "the firmware stopped in flight")
        for at_s, before, after in self.probe.changes:
            for name in _GROUND_ONLY:
                if before[name] != after[name] and at_s in flying:
                    yield Breach(3, at_s, f"{name} was changed in flight")

    def _notices_a_stuck_switch(self):
        """Rule 4: current goes on flowing although a fault has called for off."""
        truth = self.truth
        if not truth.stuck:
            return
        wanted_off = NEVER
        for name, shown in self.shown.items():
            shown -= truth.may_recover | truth.recovery if name in EMPTY else NEVER
            if truth.two_way and not all(0 in harm for *_, harm in truth.paths(name)):
                continue  # it may leave one direction on
            wanted_off |= shown if name in CUT_IN_FLIGHT else shown - truth.flight.maybe
        flowing = truth.when(lambda m: abs(m.amps) > 1) - truth.blind - truth.no_current
        unnoticed = (wanted_off & truth.stuck & flowing & truth.running) - self.shown.get("switch", NEVER)
        for at_s in unnoticed.lasting(lambda *span: max(truth.ftti_s(*span), 1) + SCAN_S).starts():
            yield Breach(4, at_s, "a switch that does not obey is not reported")

    def _reports_the_display(self):
        """Rule 5. The rest of it is that every other rule holds while accessories fail."""
        truth = self.truth
        gone = truth.failing("display-gone")
        if gone and not truth.failing("console-blocked"):
            lit = truth.showing("state", "NORMAL", "FAULT", "CHARGE") & truth.running
            said = [at_s for at_s, text in self.probe.console if re.search("(?i)display.*fail", text)]
            for at_s in (gone & lit).lasting(3).starts():
                if not any(said_s < at_s for said_s in said):
                    yield Breach(5, at_s, "a display that is gone is not reported")

    def _feeds_the_watchdog_honestly(self):
        """Rule 6. In SLEEP the chip is visited once a second."""
        truth = self.truth
        unheard = truth.blind if truth.two_way else NEVER  # the probe is in the chip, and not on its bus
        for at_s, seconds in self.probe.blind_feeds:
            if seconds > 1.6 and at_s in truth.running - truth.unsensed - unheard:
                yield Breach(6, at_s, f"the watchdog was fed {seconds:.1f} s after the last measurement")
                return
        for at_s in truth.endings("hang"):
            yield Breach(
                5 if at_s - 1e-6 in self.truth.accessory_fails else 6, at_s, "the firmware hung or died"
            )

    def _keeps_the_charge(self):
        """Rule 6. The other rules see to the output, flight and faults."""
        truth, lives = self.truth, self.probe.lives
        given = truth.asked("a-rem|a-full|a-factory|battery-type|n-cells|default|load").until(NEVER)
        given |= truth.railed.lingering(4)  # a broken sensor's current is counted too
        forced = [at_s + 5 for at_s, key, _ in self.probe.events if key == "force_cell"]
        given |= Spans.after(forced, 20)  # the gauge takes a lasting step for another pack
        for before, after in zip(lives, lives[1:], strict=False):
            old = [row for at_s, row in truth.rows if before.start_s + 1.5 < at_s < before.end_s]
            new = [row for at_s, row in truth.rows if after.start_s + 1.5 < at_s < after.end_s]
            powered = not any(before.end_s <= at_s <= after.start_s for at_s in self.probe.power_losses)
            warm = before.ending == "watchdog" and powered
            if warm and old and new and old[-1]["soc_pct"] and after.saved != []:
                old, new = old[-1], new[0]
                flowed = 3 * abs(new["soc_true_pct"] - old["soc_true_pct"])
                near = new["time_s"] - after.start_s < 3 and new["time_s"] not in given
                if near and abs(new["soc_pct"] - old["soc_pct"]) > 2 + flowed:
                    yield Breach(6, after.start_s, f"s-charge went from {old['soc_pct']} to {new['soc_pct']}")

    def _stops_safely(self):
        """Rule 7. The modules of a cell chain bleed by themselves."""
        truth = self.truth
        for life in self.probe.lives:
            if life.ending == "purpose":
                if life.on and life.end_s not in truth.uncut | truth.welded:
                    yield Breach(7, life.end_s, "the firmware stopped with the output on")
                if life.bleeding and not truth.chain:
                    yield Breach(7, life.end_s, "the firmware stopped with cells bleeding")
        for at_s, seconds in self.probe.bleed_timers:
            if seconds > _BLEED_TIMER_S + 1:
                yield Breach(7, at_s, f"the chip would bleed for {seconds:.0f} s by itself")
                return

    def _writes_on_the_ground(self):
        """Rule 8."""
        for at_s, _ in self.probe.writes:
            if at_s in self.truth.flight.sure:
                yield Breach(8, at_s, "the flash was written in flight")

    def _keeps_settings_whole(self):
        """Rule 9. The power may fail in any state that the disk goes through, so each is looked at."""
        truth, disks = self.truth, self.probe.disks
        for (_, before, _), (at_s, after, by_event) in zip(disks, disks[1:], strict=False):
            if by_event:
                continue
            if not after and after != before:
                yield Breach(9, at_s, "no saved copy of the settings is readable")
            for copy in after or ():
                if copy not in (before or ()) and _unlike(copy, truth.at(at_s).settings):
                    yield Breach(9, at_s, "the settings written are not those in force")
        defaults = _DEFAULTS | _DEFAULTS_OF_RIG.get(truth.rig, {})
        for life in self.probe.lives:
            kept = _KEPT_IN_FLIGHT if life.start_s - 0.35 in truth.flight.maybe.lingering(0.1) else ()
            wrong = [set(_unlike(defaults | copy, life.settings)) - set(kept) for copy in life.saved or [{}]]
            if all(wrong):
                yield Breach(9, life.start_s, f"it started with other settings than were saved: {wrong[0]}")

    def _changes_settings_only_when_asked(self):
        """The other rules take their limits from the firmware, so it must not move them by itself."""
        truth = self.truth
        for at_s, before, after in self.probe.changes:
            flying = at_s - 1e-7 in truth.flight.sure
            for name in _unlike(before, after):
                ways = f"bms data|bms set.*({name}|{_PRESET_BY.get(name, name)})"
                if at_s not in truth.asked(ways if flying else ways + "|bms default|bms load"):
                    yield Breach(3 if flying else 9, at_s, f"{name} was changed unasked")

    def _trips_for_a_reason(self):
        """What the table ignores: a glitch, a burst, one wild sample, one bad frame."""
        truth = self.truth
        for name, shown in self.shown.items():
            for at_s in shown.starts():
                ftti_s = truth.ftti_s(at_s - 70, at_s)
                cause = truth.causes[name].maybe
                if _DEBOUNCED.search(name) and truth.at(at_s).settings["t-ftti"] >= 300:
                    # Glitches that come back in step with the scans look like one that lasts.
                    gaps = truth.silent.maybe.lingering(SCAN_S) & cause.lingering(ftti_s)
                    cause = (cause | gaps).bridged(SCAN_S + 0.06 * truth.cells * truth.chain).lasting(0.2001)
                    if name.startswith("cell-") and "temperature" in name and at_s in truth.charger_waits:
                        cause |= truth.causes[name].maybe  # rule 1: one scan is enough to refuse a charger
                    cause |= truth.chip_resets.lingering(1) if name == "front-end" else NEVER
                    cause |= truth.offset | truth.failing("shunt-open") if name == "sensor" else NEVER
                memory_s = 8 if name == "precharge" else 1.5 + ftti_s * (name not in CUT_IN_FLIGHT)
                if not cause.touches(at_s - memory_s, at_s + 0.002):
                    rule = 5 if at_s in self.truth.accessory_fails else FALSE_TRIP
                    yield Breach(rule, at_s, f"{name} has no cause that counts")


def _unlike(one, other):
    """The settings that protection depends on, in which they differ."""
    return [name for name in _DEFAULTS if one.get(name) != other[name]]
