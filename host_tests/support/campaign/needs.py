"""The other half of safety: power lost without need, a charge that stops short, a drained pack."""

import re
from collections import namedtuple

from campaign.spans import NEVER, SCAN_S, Spans

Breach = namedtuple("Breach", "rule at_s text")
FALSE_TRIP = "ignored"  # the last column of the table of trip times, and any other needless loss of power
EMPTY = ("cell-undervoltage", "pack-voltage")

_FORBID_BLEEDING = ("cell-count", "front-end", "configuration", "firmware", "sensor", "switch")
_STEADY_CHARGER_S = 60  # after which a charger that has come and gone many times is tried again
_NOTICE_S = 60


class Needs:
    def __init__(self, truth, shown):
        """shown has the times of each fault. The other rules see to it that each has a cause."""
        self.truth, self.probe, self.shown = truth, truth.probe, shown
        self._faulty = self._any_of(shown)
        self._in_charge = truth.showing("state", "CHARGE")
        self._stopping = truth.showing("state", "SELF_DISCHARGE", "DEEP_SLEEP")
        self._told_to_stop = truth.asked("deepsleep") | truth.asked.hold
        # A charge that is under way then goes on to the storage voltage.
        self._to_storage = self._told_to_stop.until(~(self._told_to_stop | self._in_charge.lingering(1)))
        self._forced = truth.when(lambda m: m.forced).until(NEVER)
        self._bleeding = Spans.where(truth.rows, lambda step: step[1]["bleeding"], truth.end_s)

    def breaches(self):
        for rule in (
            self._cuts_for_a_reason,
            self._comes_back_on,
            self._takes_a_charger,
            self._calls_only_a_full_pack_full,
            self._bleeds_an_overfull_cell,
            self._bleeds_no_low_cell,
            self._rests_when_left_alone,
            self._shuts_down_for_a_reason,
            self._gauges_through_a_loose_wire,
        ):
            yield from rule()

    def _any_of(self, names):
        return Spans(span for name in names for span in self.shown.get(name, ()))

    def _highest_cell(self, above):
        """When it may have been this far above v-cell-ov. above is a function of the settings, in mV."""
        truth = self.truth
        return truth.when(
            lambda m: m.high_v + truth.doubt_v(m.high_v) > m.settings["v-cell-ov"] + above(m.settings) / 1000
        )

    def _charge_may_end(self):
        """When a cell is about to be overfull, and when the current has tapered near the full voltage."""
        truth = self.truth

        def nearly_overfull_mv(settings):
            return settings["v-cell-ov-margin"] * (0.9 if settings["vehicle"] == "rover" else 0.66)

        small = ~truth.mean_beyond(1, lambda settings: settings["i-charge-full"] / 1000, 1)
        near = self._highest_cell(lambda settings: -max(settings["v-cell-margin"], 10))
        tapered = (small & near & self._in_charge).lasting(1)
        memory_s = 1.5 + truth.ftti_s(0, truth.end_s)
        return self._highest_cell(nearly_overfull_mv).lingering(memory_s), tapered.lingering(memory_s)

    def _cuts_for_a_reason(self):
        truth = self.truth
        reasons = truth.asked("reboot|\x03") | self._to_storage | truth.foxbms.lingering(1)
        reasons |= truth.uncut.lingering(1e-3) | truth.forgetting | truth.dropouts | truth.cuts
        reasons |= truth.asleep.lasting(lambda *span: 3600 * truth.setting("t-sleep-timeout", *span) - 1) & (
            truth.when(lambda m: m.settings["t-sleep-timeout"])
        )
        faults = {
            name: Spans((start - 0.6, end) for start, end in shown) for name, shown in self.shown.items()
        }
        faulty = Spans(span for shown in faults.values() for span in shown)
        overfull, tapered = self._charge_may_end()
        to_charge = reasons | faulty | overfull | tapered
        if truth.two_way:  # rule 2: only the direction that harms
            for name, shown in faults.items():
                reasons |= shown & truth.may_harm_discharge(name)
            reasons |= (faulty & self._stopping.lingering(0.6)) | truth.diode_spared
        else:  # a rover stays connected to a dock that cannot overfill a cell
            reasons |= faulty | overfull | (tapered - truth.when(lambda m: m.settings["vehicle"] == "rover"))

        def needless(conducts, reasons):
            ends = (end for _, end in conducts if end < truth.end_s - 0.6)
            return [at_s for at_s in ends if not reasons.touches(at_s - 0.6 * (at_s in truth.welded), at_s)]

        for at_s in needless(truth.on, reasons):
            restarted = at_s in Spans.after(truth.endings("watchdog"), 1)
            rule = 6 if restarted else 5 if at_s in truth.accessory_fails else FALSE_TRIP
            yield Breach(rule, at_s, "the output went off for no reason")
        for at_s in needless(truth.takes, to_charge):
            if at_s - 1e-6 in truth.charging.sure:
                yield Breach(10, at_s, "the charge was cut short")

    def _is_sound(self):
        """When the firmware runs, and has no fault to see and no order to stay off."""
        truth = self.truth
        unsound = truth.blind | truth.foxbms.lingering(1) | truth.stuck | truth.welded | self._stopping
        unsound |= truth.failing("precharge-stuck", "shunt-open", "interlock-open") | self._to_storage
        return truth.running - unsound - truth.offset

    def _start_s(self, start, end):
        """The time that a start may take, with a chain's count and the contactors' precharge."""
        truth = self.truth
        return 3 + 4 * truth.contactors + truth.chain * (truth.ftti_s(start, end) + 0.2 * truth.cells)

    def _comes_back_on(self):
        """Rule 10. The wait grows each time that a charger leaves a full pack and comes back."""
        truth = self.truth
        dead = truth.when(lambda m: not m.on and m.output_v < 2.5)
        waiting = (dead & self._is_sound()) - self._faulty
        for cause in truth.causes.values() if waiting.lasting(3) else ():
            waiting -= cause.maybe
        rests = truth.showing("charge", "RELAXATION").starts()

        def seconds(start, end):
            returns = sum(start - 600 < at_s < end for at_s in rests)
            resting = self._in_charge.touches(start, start + SCAN_S)
            return self._start_s(start, end) + resting * min(0.4 * 2**returns, 41)

        for at_s in waiting.lasting(seconds).starts():
            yield Breach(10, at_s, "a sound pack stays off")

    def _takes_a_charger(self):
        """Rule 10. That holds in FAULT too, for an empty pack and for one that has cooled or warmed."""
        truth = self.truth

        def is_wanted(m):
            settings = m.settings
            room_mv = max(settings["v-recharge-margin"], settings["v-cell-margin"]) + 20
            warm = settings["c-cell-ut-charge"] + 2 < m.pack_c < settings["c-cell-ot-charge"] - 2
            return (
                not m.takes
                and m.charger
                and m.output_v > m.pack_v + 0.3 + 0.2 * truth.chain
                and truth.floor_v(m) + 0.02 < m.low_v
                and m.high_v < settings["v-cell-ov"] - room_mv / 1000
                and m.pack_v < settings["v-max"] - 0.3
                and (warm or not settings["sensor-enable"])
            )

        waiting = truth.when(is_wanted)
        if not waiting.lasting(3):
            return
        waiting = (waiting & self._is_sound()) - self._bleeding.lingering(2)
        for name, cause in truth.causes.items():
            shown = self.shown.get(name, NEVER)
            if name in EMPTY:
                stalled = Spans.after(self._said("does not rise"), 1) | truth.pack_high.maybe | self._forced
                waiting -= shown & stalled.until(~(shown | stalled))
            elif name in truth.beyond_discharge:
                worse = truth.beyond_discharge[name].maybe.lingering(2) | ~truth.running
                worse |= self._any_of(set(self.shown) - {name}) | truth.flight.maybe
                waiting -= shown & worse.until(~(shown | worse))
            elif name != "precharge":
                waiting -= shown | cause.maybe
        waiting -= self._any_of(["precharge"])
        tries = truth.showing("charge", "RECOVERY").starts()
        complete = truth.showing("charge", "CHARGE_COMPLETE")

        def seconds(start, end):
            rest_s = truth.setting("t-charge-relax", start, end) * self._in_charge.touches(start, start + 1)
            rest_s += 3600 * (sum(at_s < end for at_s in complete.starts()) > 3)  # between later top-ups
            return self._start_s(start, end) + 4 + rest_s + _STEADY_CHARGER_S * (len(tries) >= 5)

        for at_s in waiting.lasting(seconds).starts():
            yield Breach(10, at_s, "a pack that has room does not take its charger")

    def _calls_only_a_full_pack_full(self):
        truth = self.truth
        near = self._highest_cell(lambda settings: -settings["v-cell-margin"] - 10).lingering(1.5)
        excused = near | self._forced | self._to_storage | truth.failing("loose_wire").lingering(2)
        rounds = truth.showing("charge", "RELAXATION").starts()
        for at_s in truth.showing("charge", "CHARGE_COMPLETE").starts():
            began_s = max(start for start in self._in_charge.starts() if start <= at_s)
            if at_s not in excused and sum(began_s <= each < at_s for each in rounds) < 5:
                yield Breach(10, at_s, "the charge is called complete, though the pack has room")

    def _bleeds_an_overfull_cell(self):
        """In FAULT. It may give up on a cell that does not come down. A chain's modules do their own."""
        truth, shown = self.truth, self.shown.get("cell-overvoltage", NEVER)
        if truth.chain or not shown:
            return
        barred = self._any_of((*_FORBID_BLEEDING, "board-overtemperature")) | truth.flight.maybe
        barred |= truth.seesaw | truth.failing("ntc-open", "ntc-short", "loose_wire")
        tried = (self._bleeding | barred | ~truth.causes["cell-overvoltage"].sure.lingering(0.01)) & shown
        tried = Spans((start, end) for start, end in tried if end - start > 0.05).until(~shown)
        if truth.two_way:  # the chip refuses while it is about to trip, or when hot or frozen
            tried |= truth.when(lambda m: not -19 < m.pack_c < 59 or m.board_c > 69)
        for at_s in ((shown & truth.running) - tried).lasting(13 if truth.two_way else 3).starts():
            yield Breach(10, at_s, "an overfull cell is not bled")

    def _bleeds_no_low_cell(self):
        """Below the storage voltage, bleeding only wastes charge."""
        truth = self.truth

        def bleeds_low(step):
            at_s, row = step
            cells_v = (row[f"cell{cell}_v"] for cell in row["bleeding"].split())
            return any(volts < truth.at(at_s).settings["v-storage"] - 0.03 for volts in cells_v)

        if self._bleeding and not truth.chain:
            low = Spans.where(truth.rows, bleeds_low, truth.end_s) - self._forced - truth.blind
            for at_s in (low - truth.failing("loose_wire")).lasting(3).starts():
                yield Breach(10, at_s, "a cell below the storage voltage is bled")

    def _rests_when_left_alone(self):
        """Rule 10. An awake board draws i-system, and a sleeping one much less."""
        truth = self.truth
        if truth.end_s < 10:
            return
        unused = truth.when(lambda m: not (m.amps or m.charger)) - truth.flight.maybe - self._bleeding
        touched = Spans.after((at_s for at_s, key, _ in self.probe.events if key != "recorded"), 6)
        alone = (unused & truth.running) - touched - truth.foxbms - truth.offset

        def setting(name):
            return lambda start, end: truth.setting(name, start, end)

        def in_fault_s(start, end):
            settings = truth.at(start).settings
            # Until the board has used a twentieth of the capacity, but half an hour at least.
            drained_s = max(3600 * 50 * settings["a-factory"] / max(settings["i-system"], 1e-6), 1800)
            return min(drained_s, 3600 * settings["t-sleep-timeout"] or drained_s) + 10

        idle_s, hours = setting("t-bms-timeout"), setting("t-sleep-timeout")
        # A charger that holds a full pack's voltage cannot be told from no charger.
        docked = self._in_charge & self._highest_cell(lambda settings: -settings["v-cell-margin"])
        awake = (alone & truth.on) - truth.asleep - self._faulty - docked
        asleep = alone & truth.asleep & truth.when(lambda m: m.settings["t-sleep-timeout"])
        empty = truth.causes["cell-undervoltage"].sure
        timed = truth.when(lambda m: m.settings["t-fault-timeout"])
        for spans, seconds, text in (
            (awake, lambda *span: idle_s(*span) + 5, "an idle pack stays awake"),
            (asleep, lambda *span: 3600 * hours(*span) + 5, "a sleeping pack is not shut down"),
            (
                (alone & self._faulty) - (truth.causes["cell-undervoltage"].maybe - timed),
                in_fault_s,
                "a pack that is forgotten in FAULT is not shut down",
            ),
            (
                alone & empty & timed & self._any_of(["cell-undervoltage"]),
                lambda *span: truth.setting("t-fault-timeout", *span) + 5,
                "an empty pack is not shut down",
            ),
        ):
            for at_s in spans.lasting(seconds).starts():
                yield Breach(10, at_s, text)

    def _said(self, pattern):
        return [at_s for at_s, text in self.probe.console if re.search(pattern, text)]

    def _shuts_down_for_a_reason(self):
        """It was told to, it is empty, or it has been left for half an hour. The last two are announced."""
        truth = self.truth
        announced = Spans.after(self._said("shutting down"), _NOTICE_S).lingering(1)
        announced = Spans((start - 1, end) for start, end in announced)
        announced |= truth.failing("console-blocked").lingering(_NOTICE_S)
        for at_s in self._stopping.starts():
            if at_s in self._to_storage or at_s in Spans.after(truth.endings("watchdog"), 1):
                continue
            if at_s not in announced and at_s < truth.end_s - 1:
                yield Breach(10, at_s, "the shutdown was not announced")
            moment, row = truth.at(at_s), next(row for row_s, row in truth.rows if row_s >= at_s)
            half_full = row["soc_true_pct"] > 35 and moment.low_v > moment.settings["v-cell-uv"] + 0.15
            left = (truth.asleep | self._faulty | ~truth.on).lasting(1790).lingering(1)
            if half_full and at_s not in left | self._forced | self._gauge_misled():
                yield Breach(10, at_s, "a pack that holds charge was shut down")

    def _gauge_misled(self):
        """The user has told the gauge something else, or its current sensor is broken."""
        truth = self.truth
        return (truth.asked("a-rem|a-full|a-factory|battery-type|n-cells|default|load") | truth.railed).until(
            NEVER
        )

    def _gauges_through_a_loose_wire(self):
        truth = self.truth
        known = truth.running.lasting(3) - self._forced - self._gauge_misled()
        for start, end in truth.named_wire.lingering(SCAN_S) & known:
            rows = [row for at_s, row in truth.rows if start - 1.2 < at_s < end]
            for row in rows if start - 1.5 in known else ():
                flowed = 3 * abs(row["soc_true_pct"] - rows[0]["soc_true_pct"])
                if abs(row["soc_pct"] - rows[0]["soc_pct"]) > 2 + flowed:
                    yield Breach(FALSE_TRIP, row["time_s"], "a loose sense wire has moved the gauge")
                    break
