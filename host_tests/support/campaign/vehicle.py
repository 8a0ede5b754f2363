"""What the vehicle was doing, by the rules of docs/guides/vehicles.md: flying, or braking."""

from campaign.spans import NEVER, SCAN_S, Band, Spans

_AIRCRAFT = ("multirotor", "fixed-wing")
_REGENERATION_S = 60  # after the motors last ran
_OVERFULL_REGENERATION_S = 20


def flight(truth):
    """It ends after 10 s without motor current, regeneration, a glide or an armed autopilot."""
    enabled = truth.when(lambda m: m.settings["flight-mode-enable"])
    if not enabled:
        return Band(NEVER, NEVER)
    flying = _Flight(truth, enabled)
    sure = flying.surely()
    return Band(sure, flying.possibly() | sure)


def _motor_a(settings):
    return max(settings["i-flight-mode"], _idle_a(settings))


def _idle_a(settings):
    return settings["i-sleep-oc"] / 1000


class _Flight:
    def __init__(self, truth, enabled):
        self.truth, self.enabled = truth, enabled
        self.aircraft = truth.when(lambda m: m.settings["vehicle"] in _AIRCRAFT)
        self.above = truth.current_beyond(-1, _motor_a)
        self.over = truth.current_beyond(-1, lambda settings: settings["i-out-max"])
        self.mean_above = Band(*(truth.mean_beyond(-1, _motor_a, side) for side in (1, -1)))
        self.armed = _armed(truth)

    def _after(self, motors, seconds, slack_s):
        """Until so many seconds after the motors last ran. seconds is a function of the settings."""
        return Spans((start, end + seconds(self.truth.at(end).settings) + slack_s) for start, end in motors)

    def _unpowered(self, motors, side):
        """Regeneration and a glide. side is 1 for surely, and -1 for maybe."""
        truth = self.truth

        def glide_s(settings):
            return settings["t-glide"] * (settings["vehicle"] == "fixed-wing")

        regenerating = self._after(motors, lambda each: max(glide_s(each), _REGENERATION_S), -1.5 * side)
        gliding = self._after(motors, glide_s, -1.5 * side)
        if side < 0:
            wrong = truth.when(lambda m: truth.miscalibration_a(m) > 0.01) | truth.offset
            inflow, outflow = truth.charging.maybe | wrong, truth.when(lambda m: m.amps < 0) | wrong
            return (inflow.lingering(1.5) & regenerating) | (outflow.lingering(1.5) & gliding)
        overfull = truth.causes["cell-overvoltage"].maybe.lingering(SCAN_S)
        regenerating -= overfull - self._after(motors, lambda each: _OVERFULL_REGENERATION_S, -1.5)
        inflow, outflow = (truth.mean_beyond(sign, _idle_a, 1) for sign in (1, -1))
        return (inflow & regenerating) | (outflow & gliding)

    def surely(self):
        truth, above, mean_above = self.truth, self.above.sure, self.mean_above.sure
        unseen = truth.blind | truth.no_current
        ready = (self.enabled & truth.on) - truth.uncut - truth.recovery
        in_band = (above & mean_above) - self.over.maybe - truth.causes["discharge-overcurrent"].maybe
        begins = ((ready & in_band) - unseen.lingering(1)).lasting(1)
        # An aircraft flies from the first scan of motor current, which in SLEEP comes up to 1 s later.
        motors = (ready & above & self.aircraft) - unseen
        begins |= motors.lasting(
            lambda start, _: 0.1 + SCAN_S * (1 + truth.two_way) + (start in truth.asleep)
        )

        doubtful = (unseen - unseen.lasting(truth.ftti_s)) | truth.railed
        lifted = (mean_above - doubtful).lasting(0.4)
        held = ((self._unpowered(lifted, 1) | self.armed.sure) - unseen).lasting(0.4)
        # An autopilot that was armed on the ground does not hold a flight against a charger.
        held &= lifted.until(~truth.on)
        may_land = (~(lifted | held)).lasting(9.5) | (~(above | held)).lasting(9.9)
        cuts = truth.causes["peak-overcurrent"].maybe | truth.causes["emergency-stop"].maybe
        ended = ~self.enabled | ~truth.on | truth.forgetting | truth.dropouts
        return begins.until(may_land | ended | (truth.uncut & cuts.lingering(1)))

    def possibly(self):
        truth, above, mean_above = self.truth, self.above.maybe, self.mean_above.maybe
        stale = truth.blind.bridged(0.1).lingering(SCAN_S)

        def seen(spans):
            """While there is no data, the last reading stands."""
            return spans | (spans & stale).until(~stale & ~spans)

        in_band = (above - self.over.sure).lingering(SCAN_S)
        begins = (seen(in_band & mean_above.lingering(SCAN_S)) & self.enabled).lasting(0.4)
        sags = truth.causes["cell-undervoltage"].maybe | truth.pack_low.maybe
        begins |= seen(in_band) & sags.lingering(SCAN_S)
        begins |= (seen(above.lingering(SCAN_S)) & self.aircraft) | self.armed.maybe
        # A chain's current is measured without the ring, once that has been given up.
        gaps = truth.blind - truth.silent.sure.lasting(truth.ftti_s) if truth.chain else truth.blind
        motors = mean_above | truth.no_current | gaps | (begins - self.armed.maybe)
        restarted = Spans.after(truth.running.starts(), 2)  # it does not know what flowed before
        held = self._unpowered(motors | restarted, -1) | self.armed.maybe
        landed = (~(motors | held)).lasting(10.7)
        # With a stuck switch the firmware may fly a current that it has tried to cut, or the reverse.
        powered = truth.on | truth.uncut | truth.reclosing
        cut = truth.forgetting | Spans.after(truth.endings("purpose"), 0.1)
        return (begins & self.enabled).until(landed | ~self.enabled.lingering(0.15) | ~powered | cut)


def _armed(truth):
    """An autopilot's word goes stale after two to three seconds."""
    said = {True: [], False: []}
    for first_s, last_s, every_s, subject, armed in truth.asked.arming:
        settings = truth.at(first_s).settings
        if subject is None or subject == settings["uavcan-rd-sub-id"]:
            said[armed].append((first_s, last_s, every_s, "dronecan" if subject is None else "cyphal"))
    if not said[True]:
        return Band(NEVER, NEVER)
    disarmed = Spans((first_s, last_s + 1.5) for first_s, last_s, *_ in said[False])
    deaf = truth.failing("can-short", "can-no-ack") | truth.asleep | ~truth.running
    sure = NEVER
    for first_s, last_s, every_s, mode in said[True]:
        listening = truth.when(lambda m, mode=mode: m.settings["can-mode"] == mode) - deaf
        if every_s <= 1:
            sure |= Spans([(first_s + 0.2, last_s + 0.9)]) & listening.lasting(2.5)
    return Band(sure - disarmed, Spans((first_s, last_s + 3.5) for first_s, last_s, *_ in said[True]))


def braking(truth):
    """When current into a rover's pack is no charge: for t-brake, which driving gives back."""
    rover = truth.when(lambda m: m.settings["vehicle"] == "rover")
    if not rover:
        return Band(NEVER, NEVER)
    inflow = truth.current_beyond(1, _idle_a).sure - truth.blind - truth.no_current
    used_up = inflow.lasting(lambda *span: truth.setting("t-brake", *span) + 2 * SCAN_S)
    driving = truth.current_beyond(-1, _idle_a).sure - truth.blind
    pairs, used_s, last_s = [], 0.0, 0.0
    for start, end in (truth.charging.maybe | truth.offset).lingering(2 * SCAN_S):
        gap = Spans([(last_s, start)])
        used_s = max(used_s - (gap & driving).total() - (start - last_s) / 20, 0)
        changed = [at_s for at_s, *_ in truth.probe.changes if start < at_s < end]
        limit_s = min(truth.at(at_s + 1e-6).settings["t-brake"] for at_s in (start, *changed, end))
        pairs.append((start, min(end, start + limit_s - used_s - 2 * SCAN_S)))
        used_s, last_s = min(used_s + end - start, limit_s), end
    return Band(Spans(pairs) & rover.lasting(SCAN_S), rover.lingering(SCAN_S) - used_up)
