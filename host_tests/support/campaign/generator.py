"""Short random scenarios, each the arguments of rig.Run. A scenario depends on its seed and nothing else.

Each lasts about 9 s, on any rig but the BQ76952EVM. It mixes loads, chargers, failures, loose wires, resets,
commands, CAN and settings. test_findings.py has a named test for each thing that they have found.
"""

from random import Random

from boards.sim.catalog import FAILURES
from peers import NODE, Cyphal, Dronecan

CHEMISTRIES = {  # battery-type, v-cell-uv, v-cell-ov
    "lipo": (0, 3.0, 4.2),
    "lifepo4": (1, 2.5, 3.6),
    "lifeypo4": (2, 2.8, 3.6),
    "nmc": (3, 3.0, 4.2),
    "sodium": (4, 1.5, 4.1),
    "lihv": (5, 3.0, 4.35),
}
VEHICLES = ("none", "multirotor", "fixed-wing", "rover")
_ON_BY_S = {"bms772": 0.5, "contactors": 2.0, "cell-chain": 2.6, "bq76952": 1.0, "frdm33772": 0.5}
_RIGS = (*["bms772"] * 8, *["bq76952"] * 6, *["contactors"] * 3, *["cell-chain"] * 2, "frdm33772")
_CELLS = {"cell-chain": (4, 3, 6, 5, 8), "bq76952": (4, 3, 6, 10, 13)}
# Timers are short, so that a few seconds reach every state.
_SETTINGS = [
    (name, value)
    for name, values in {
        "flight-mode-enable": (0, 1),
        "sensor-enable": (0, 1),
        "emergency-button-enable": (0, 1),
        "auto-recover": (1,),
        "balance-at-rest": (1,),
        "self-discharge-enable": (0,),
        "gate-check-enable": (0,),
        "smbus-enable": (1,),
        "can-read-only": (1,),
        "t-bms-timeout": (1, 2),
        "t-ocv-cyclic0": (1,),
        "t-fault-timeout": (1, 3),
        "t-ftti": (300, 600, 2000, 3000),
        "t-meas": (100, 10_000),
        "t-current": (10, 50),
        "i-peak-max": (80.0, 300.0),
        "i-out-max": (15.0, 40.0),
        "i-charge-max": (1.0, 10.0),
        "i-flight-mode": (2, 12),
        "c-cell-ot": (30.0, 60.0),
        "c-pcb-ot": (22.0, 70.0),
        "v-cell-ov-margin": (5, 150),
        "v-max": (14, 30),
        "v-min": (9,),
        "t-brake": (1, 3),
        "t-glide": (10,),
        "foxbms-timing-check": (0,),
        "foxbms-sof-check": (1,),
    }.items()
    for value in values
]
_WRITES = [
    *_SETTINGS,
    *[("flight-mode-enable", 0)] * 3,
    *(("n-cells", 3), ("n-cells", 5), ("battery-type", 1), ("v-cell-uv", 3.7), ("v-cell-ov", 3.9)),
    *(("vehicle", vehicle) for vehicle in VEHICLES),
    *(("can-mode", mode) for mode in ("off", "cyphal", "dronecan", "ergocub", "foxbms")),
    *(("v-cell-ov", 9.0), ("i-peak-max", -1.0), ("no-such", 1)),
]
_LINES = (
    *("bms reset", "bms save", "bms sleep", "bms wake", "bms deepsleep", "bms load", "bms default", "reboot"),
    *(
        "\x03",
        "\x04",
        "bms reset",
        "bms get all",
        "bms log",
        "bms show all 1",
        "bms help parameters",
        "bms ?",
    ),
)
_REQUESTS = {
    "standby": "120#0008000000000000",
    "normal": "120#0003000000000000",
    "charge": "120#0004000000000000",
}
_LENGTHS_S = (1.3, 3.0, 0.002, 0.02, 0.12, 0.2, 0.6, 6.0, 99)
_GAPS_MS = (300, 0, 20, 100, 700, 700, 1500)


def arming(settings, armed):
    """What an autopilot, node 10, sends: Cyphal's Readiness or DroneCAN's ArmingStatus."""
    if settings["can-mode"] == "cyphal":
        return f"{0x0C60000A | settings['uavcan-rd-sub-id'] << 8:08X}#{3 if armed else 2:02X}E0"
    return f"{0x1000000A | 1100 << 8:08X}#{255 if armed else 0:02X}C0"


class _Story:
    """Each move appends its events from the time `at_s` on, and may overlap with those before it."""

    def __init__(self, dice, rig, cells, chemistry, settings):
        self.dice, self.cells, self.settings = dice, cells, settings
        _, self.empty_v, self.full_v = CHEMISTRIES[chemistry]
        self.peer = (Dronecan if settings["can-mode"] == "dronecan" else Cyphal)()
        self.rig, self.at_s, self.events, self.base_a = rig, _ON_BY_S[rig], [], 0

    def pick(self, *choices):
        return self.dice.choice(choices)

    def add(self, key, value, after_s=0):
        self.events.append((round(self.at_s + after_s, 4), key, value))

    def move(self):
        # Round gaps make events coincide, and odd ones find every phase of the firmware's tasks.
        self.at_s += (self.pick(*_GAPS_MS) + self.pick(0, self.dice.randint(0, 250))) / 1000
        getattr(self, self.pick(*_MOVES))()

    def episode(self, begin, end):
        self.add(*begin)
        length_s = self.pick(*_LENGTHS_S)
        self.add(*end, length_s)
        if self.pick(False, True):  # or the rest of the story would be spent in FAULT
            self.add("console", "bms reset", length_s + self.pick(0.6, 0.05, 1.5))

    def load(self):
        self.base_a = self.pick(0, 20, 1, 5, 8, 55, -2)
        self.add("load_a", self.base_a)

    def burst(self):
        amps = self.pick(70, 59, 62, 110, 190, 210, 400, 700, 0, -3, -10, -250)
        self.episode(("load_a", amps), ("load_a", self.base_a))

    def pulses(self):
        amps, period_s = self.pick(30, 100, -8), self.pick(0.25, 0.1, 0.5, 1.0)
        for count in range(4):
            self.add("load_a", amps, count * period_s)
            self.add("load_a", self.base_a, (count + 0.4) * period_s)

    def charger(self):
        source = [
            self.pick(2.0, 4.5, 8.0, 0.1),
            round(self.cells * (self.full_v + self.pick(0, 0.2, -0.3)), 2),
            *self.pick((), (), (0.5,)),  # it gives up
        ]
        self.episode(("charger", source), ("charger", False))

    def cell(self):
        low, high, cell = self.empty_v, self.full_v, self.dice.randint(1, self.cells)
        volts = self.pick(
            low - 0.1, high + 0.1, low - 0.02, low + 0.02, high + 0.01, high + 0.05, low - 0.7, 0, 5.5
        )
        self.episode(("force_cell", [cell, round(volts, 3)]), ("release_cell", cell))

    def loose_wire(self):
        wire = [self.dice.randint(1, self.cells - 1), self.pick(0.5, -0.6, 0.12, -0.05, 2.0)]
        self.episode(("loose_wire", wire), ("loose_wire", False))

    def arm(self):
        end_s = round(self.at_s + self.pick(0.6, 3, 14), 3)
        self.add("can", [arming(self.settings, True), 500, end_s])
        if self.pick(False, True):
            self.add("can", arming(self.settings, False), end_s - self.at_s)

    def temperature(self):
        key = self.pick("temp_c", "board_temp_c")
        self.episode((key, self.pick(50, -25, 42, -5, 44, 46, 90)), (key, 25))

    def failure(self):
        name = self.pick(*FAILURES, "front-end-silent", "switch-stuck")
        self.episode(("fail", name), ("mend", name))

    def emergency(self):
        self.episode(("emergency", True), ("emergency", False))

    def button(self):
        self.add("button_s", self.pick(0.3, 0.01, 5.3))

    def reset(self):
        self.add("reset", self.pick("watchdog", "power", "watchdog"))

    def command(self):
        line = self.pick(*_LINES)
        self.add("console", line)
        if line == "\x03":
            self.add("console", "\x04", self.pick(*_LENGTHS_S))

    def release(self):
        self.add("console", "bms reset")

    def setting(self):
        self.add("console", "bms set {} {}".format(*self.pick(*_WRITES)))

    def bad_save(self):
        self.setting()
        self.add(*self.pick(("power_for", self.dice.randint(0, 5000)), ("fail", "settings-corrupt")))
        self.add(*self.pick(("console", "bms save"), ("reset", "watchdog"), ("console", "reboot")), 0.3)

    def _send(self, frames):
        for can_id, data in frames:
            self.add("can", f"{can_id:08X}#{data.hex()}")

    def remote_write(self):
        self._send(self.peer.write(*self.pick(*_WRITES)))

    def remote_command(self):
        cyphal_only = ("stop", "off") if isinstance(self.peer, Cyphal) else ()
        self._send(self.peer.command(self.pick("reset", "save", "erase", "restart", *cyphal_only)))

    def traffic(self):
        can_id = self.pick("107D552A", "123", "120", f"{self.dice.randint(0, 2**29 - 1):08X}")
        frame = can_id + "#" + self.dice.randbytes(self.dice.randint(0, 8)).hex()
        self.add("can", [frame, self.pick(20, 2, 100), self.at_s + self.pick(0.2, 1)])

    def accessory(self):
        self.add(*self.pick(("nfc_tap", True), ("smbus_read", [0x09, 3])))

    # Openings bring the pack into the state in which the moves then find it.

    def rest(self):
        pass

    def fly(self):
        if self.settings["vehicle"] in ("none", "rover"):
            self.settings["flight-mode-enable"] = 1
        self.base_a = self.pick(20, 14, 35)
        self.add("load_a", self.base_a)
        self.at_s += 2.1 if "flight-mode-enable" in self.settings else self.pick(0, 0.3, 1)

    def sleep(self):
        self.settings["t-ocv-cyclic0"] = self.pick(1, 300)
        self.add("console", "bms sleep")
        self.at_s += 1

    def shut_down(self):
        self.sleep()
        self.add("console", "bms deepsleep")

    def charge(self):
        self.add("charger", [2.0, round(self.cells * self.full_v, 2)])
        self.at_s += 1.5

    def finish_charge(self):
        self.charge()
        self.add("force_cell", [1, self.full_v + 0.015])
        self.add(*self.pick(("release_cell", 1), ("force_cell", [1, self.full_v - 0.03])), 1.2)
        self.settings["v-cell-margin"] = self.pick(255, 50)  # with 255, nothing is left to balance
        self.at_s += 1.5

    def recover(self):
        self.add("force_cell", [1, round(self.empty_v - 0.1, 2)])
        self.at_s += 1.2
        self.charge()

    def jam_precharge(self):
        self.events.append((0, "fail", "precharge-stuck"))

    def requests(self, end_s):
        """What a foxBMS master sends: STANDBY, a line, and then perhaps something else."""
        change_s = round(self.dice.randint(0, 120) / 10 + 2.5, 1)
        first, second = self.pick("normal", "charge"), self.pick("same", "standby", "normal", "silence")
        plan = [
            (0, 2.5, "standby"),
            (2.5, change_s, first),
            (change_s, end_s, first if second == "same" else second),
        ]
        self.events += [
            (at, "can", [_REQUESTS[what], 100, to]) for at, to, what in plan if what in _REQUESTS and at < to
        ]


_OPENINGS = (
    "rest",
    *["fly"] * 6,
    "rest",
    "sleep",
    "sleep",
    "shut_down",
    "charge",
    "finish_charge",
    "recover",
)
_MOVES = (
    *(
        "load",
        "burst",
        "burst",
        "charger",
        "cell",
        "cell",
        "temperature",
        "temperature",
        "failure",
        "failure",
    ),
    *("failure", "emergency", "button", "reset", "reset", "command", "command", "release", "setting"),
    *("pulses", "bad_save", "remote_write", "remote_command", "traffic", "accessory", "loose_wire", "arm"),
)


def _pace(dice, story):
    """The default t-current costs most of a run's time, so it is kept mainly where a peak may trip."""
    peaks = any(key == "load_a" and abs(value) >= 200 for _, key, value in story.events)
    if story.rig == "bq76952" or (peaks and story.at_s < 6 and dice.random() < 0.2):  # the chip is the guard
        return {"t-current": 1}
    # A chain's mean current is made of these readings too.
    return {"t-current": 20 if peaks or story.rig == "cell-chain" else 100}


def _physics(dice, rig, cells):
    options = {
        "cold_resistance": True,
        "age_cycles": [dice.choice((200, 800))] * cells,
        "board_drain_ma": [40, 0.2, 0.08],
        "board_heating": True,
        "load_capacitor_uf": 470 if rig in ("bq76952", "contactors") else None,
    }
    return dict(dice.sample(list(options.items()), dice.choice((0, 0, 1, 2))))


def scenario(seed):
    dice = Random(seed)
    rig = dice.choice(_RIGS)
    cells = dice.choice(_CELLS.get(rig, (4, 3, 6, 5)))
    chemistry = dice.choice(("lipo", "lipo", *CHEMISTRIES))
    settings = {
        "battery-type": CHEMISTRIES[chemistry][0],
        "vehicle": dice.choice(("none", *VEHICLES)),
        "uavcan-rd-sub-id": 100,
        "can-mode": dice.choice(("cyphal", "dronecan") * 3 + ("off", "ergocub", "foxbms")),
        **{
            "uavcan-node-static-id": NODE,
            "dronecan-node-static-id": NODE,
            "t-cb-delay": 1,
            "t-charge-relax": 1,
        },
        **dict.fromkeys(("sensor-enable", "emergency-button-enable"), dice.choice((1, 1, 0))),
        **({"t-ftti": 1500, "v-max": 40} if rig == "cell-chain" else {}),
    } | dict(dice.sample(_SETTINGS, dice.randint(0, 5)))
    if rig == "cell-chain":
        settings["t-ftti"] = max(settings["t-ftti"], 1300)
    elif rig == "bq76952":
        settings["t-ftti"] = max(settings.get("t-ftti", 1000), 700)
    if cells * CHEMISTRIES[chemistry][1] >= settings.get("v-max", 99) - 1:  # it would be refused
        del settings["v-max"]
    story = _Story(dice, rig, cells, chemistry, settings)
    if settings["can-mode"] == "foxbms":
        story.at_s += 2.5
    jams = rig in ("contactors", "cell-chain") and dice.random() < 0.03
    opening = "jam_precharge" if jams else dice.choice(_OPENINGS)
    getattr(story, opening)()
    for _ in range(dice.choice((1, 2, 3, 4, 5, 6, 8, 10))):
        story.move()
    end_s = story.at_s + dice.choice((1.5, 2, 3))
    if opening == "jam_precharge":
        end_s = max(end_s, 22)
    elif opening == "fly" and dice.random() < 0.15:
        story.add("load_a", dice.choice((0, 0, 0.5, -2)), 1)
        story.at_s += dice.choice((10.5, 9.5, 11.3))
        for _ in range(dice.choice((0, 1, 2))):  # around the moment of landing
            story.move()
        end_s = story.at_s + 3
    if settings["can-mode"] == "foxbms":
        story.requests(round(end_s, 1))
    # Each of these doubles the cost of a run, so it is seldom left on where nothing uses it.
    for key, name, off in (("can", "can-mode", "off"), ("emergency", "emergency-button-enable", 0)):
        if all(event[1] != key for event in story.events) and dice.random() < 0.8:
            settings[name] = off
    soc_pct = dice.choice((80, 50, 97, 10))
    return {
        "duration_s": round(end_s, 3),
        "events": sorted((event for event in story.events if event[0] < end_s), key=lambda event: event[0]),
        "settings": _pace(dice, story) | settings,
        "rig": rig,
        "cells": cells,
        "chemistry": chemistry,
        "soc_pct": [soc_pct] * (cells - 1) + [soc_pct - dice.choice((0, 9))],
    } | _physics(dice, rig, cells)
