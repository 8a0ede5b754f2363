"""Whole days of ordinary use, each the arguments of rig.Run. A day depends on its seed and nothing else.

A second awake costs the simulator as much as ten asleep or five hundred in deep sleep. So the packs are
small, the timers short and the charges fast, and between two outings the user turns the pack off.

A day has 4 to 8 hours and two outings, on the BMS772, contactors or the BQ76952. Each vehicle in turn flies,
glides, brakes, docks or runs flat, and then meets a correct, weak, pulsed or wrongly set charger.
"""

from random import Random

from campaign.generator import CHEMISTRIES, VEHICLES, arming

_OUTINGS = {
    "none": ("work", "work", "run_flat"),
    "multirotor": ("hover", "hover", "hover", "run_flat"),
    "fixed-wing": ("soar", "soar", "soar", "run_flat"),
    "rover": ("drive", "drive", "dock", "run_flat"),
}
_CHARGES = (
    "top_off",
    "top_off",
    "solar",
    "pulse",
    "wait_for_temperature",
    "wrong_voltage",
    "start_on_charger",
)
_MISHAPS = ("nothing", "nothing", "nothing", "watchdog", "loose_wire", "hot_board", "blind")


class _Day:
    """Each activity appends its events from the time `at_s` on. Currents are multiples of the capacity."""

    def __init__(self, dice, vehicle, pack, settings):
        self.dice, self.vehicle, self.settings = dice, vehicle, settings
        self.ah, self.temp_c = min(pack["capacity_ah"]), pack["temp_c"]
        self.full_v = round(pack["cells"] * CHEMISTRIES[pack["chemistry"]][2], 2)
        self.cells, self.at_s, self.events = pack["cells"], 5.0, []
        self.pct = min(pack["soc_pct"])  # a rough count, so that an outing does not take more than there is
        self.standby_a = self.pick(0, 0.02, 0.2, 0.3) if vehicle in ("none", "rover") else self.pick(0.2, 0.5)

    def pick(self, *choices):
        return self.dice.choice(choices)

    def between(self, low, high):
        return round(self.dice.uniform(low, high), 2)

    def add(self, key, value, then_s=0):
        self.events.append((round(self.at_s, 3), key, value))
        self.at_s += then_s

    def load(self, amps, seconds):
        self.add("load_a", round(amps, 2), seconds)
        self.pct -= amps * seconds / self.ah / 36

    def plug(self, rate, seconds, volts=None):
        gives_up = self.pick([], [], [], [self.between(0.5, 5)])
        self.add("charger", [round(rate * self.ah, 3), volts or self.full_v, *gives_up], seconds)
        self.pct = min(self.pct + rate * seconds / 36, 100)

    def unplug(self):
        self.add("charger", False, self.between(3, 8))

    def press(self):
        self.add("button_s", 0.3, 6)

    def mishap(self, amps):
        """It lasts a few seconds, under this load."""
        kind, seconds = self.pick(*_MISHAPS), self.between(1, 5)
        begin, end = {
            "watchdog": (("reset", "watchdog"), None),
            "loose_wire": (
                ("loose_wire", [self.dice.randint(1, self.cells - 1), self.pick(0.15, 0.5, -0.6, -1.2)]),
                ("loose_wire", False),
            ),
            "hot_board": (("board_temp_c", 95), ("board_temp_c", 25)),
            "blind": (("fail", "front-end-silent"), ("mend", "front-end-silent")),
        }.get(kind, (None, None))
        if begin:
            self.add(*begin)
        self.load(amps, seconds)
        if end:
            self.add(*end)

    # Outings

    def work(self):
        for _ in range(self.dice.randint(2, 4)):
            self.load(self.between(0.5, 6) * self.ah, self.between(1, 10))
            self.load(self.standby_a, self.between(0.5, 8))
        self.mishap(self.ah)

    def _fly(self, legs):
        """legs is called with the motors' usual current, between the take-off and the landing."""
        self.load(self.standby_a, self.between(1, 6))
        first_s, motor_a = self.at_s, max(self.between(4, 10) * self.ah, 6)
        self.load(self.standby_a, self.pick(0, 2))
        self.load(min(self.between(1, 3) * motor_a, 90), self.between(0.5, 4))
        legs(motor_a)
        self.load(self.standby_a, self.between(0, 3))
        if self.pick(False, True) and self.settings["can-mode"] != "off":
            self.events.append((round(first_s, 3), "can", [arming(self.settings, True), 500, self.at_s]))
            self.add("can", arming(self.settings, False))
        self.load(self.standby_a, self.between(1, 14))

    def hover(self):
        def legs(motor_a):
            for _ in range(self.dice.randint(1, 3)):
                self.load(self.between(0.8, 1.5) * motor_a, self.between(2, 10))
                self.load(self.pick(self.standby_a, -0.3 * motor_a), self.between(0.2, 6))  # a dive
            self.mishap(motor_a)
            self.load(motor_a, self.between(1, 5))

        self._fly(legs)

    def soar(self):
        def legs(motor_a):
            for _ in range(self.dice.randint(1, 2)):
                self.mishap(motor_a)
                self.load(self.pick(self.standby_a, -self.between(0.3, 2) * self.ah), self.between(8, 35))
                self.load(self.between(1, 2) * motor_a, self.between(1, 6))

        self._fly(legs)

    def drive(self):
        for _ in range(self.dice.randint(2, 4)):
            self.load(self.between(1, 6) * self.ah, self.between(2, 10))
            self.load(-self.between(0.3, 7) * self.ah, self.pick(0.5, 2, 4, 9, 16))
            self.load(self.standby_a, self.between(0, 4))
        self.mishap(self.ah)

    def dock(self):
        """It drives off at any moment of the charge."""
        self.load(self.pick(0.1, 0.3) * self.ah, 2)
        self.plug(self.between(2, 4), self.between(20, 200))
        self.add("charger", False, self.pick(0, 2))
        self.load(2 * self.ah, 6)

    def run_flat(self):
        """Until the pack cuts it, or is empty in the air. Then a charger comes, sooner or later."""
        amps = min(max(25 * self.ah, 6), 55)
        self.load(amps, min((self.pct + self.between(-1, 1)) * 36 * self.ah / amps, 120))
        self.load(0, self.pick(12, 15, 75))
        self.pct = max(self.pct, 0)
        if self.pick(False, True):
            self.press()
        for _ in range(self.pick(0, 0, 7)):  # a loose plug
            self.plug(1, self.between(0.5, 3))
            self.add("charger", False, self.between(0.5, 2))
        self.plug(self.between(2, 4), self.between(30, 80))
        self.unplug()

    # Charges

    def top_off(self):
        rate = self.between(2.5, 4)
        self.plug(rate, min((100 - self.pct) * 36 / rate + self.between(60, 200), 330))

    def solar(self):
        for _ in range(self.dice.randint(2, 3)):
            self.plug(self.between(0.5, 3), self.between(5, 20))
            self.plug(self.pick(0.005, 0.05, 0.1), self.between(2, 15))

    def pulse(self):
        on_s, off_s = self.between(0.3, 3), self.between(0.3, 3)
        for _ in range(self.dice.randint(5, 12)):
            self.plug(3, on_s)
            self.add("charger", False, off_s)

    def wait_for_temperature(self):
        self.add("temp_c", self.pick(42, 43, -3, -12), 1)
        self.plug(2, self.between(5, 25))
        self.add("temp_c", self.pick(30, 20, 5), self.between(15, 30))

    def wrong_voltage(self):
        self.plug(3, self.between(30, 120), round(self.full_v * self.pick(0.98, 0.995, 1.01, 1.05), 2))

    def start_on_charger(self):
        self.plug(2, 0, self.pick(None, round(self.full_v * self.between(0.9, 1), 2)))
        self.add("reset", "power", self.between(10, 25))

    def outing(self):
        getattr(self, self.pick(*_OUTINGS[self.vehicle]) if self.pct > 25 else "run_flat")()
        self.load(0, 12)
        if self.pick(False, True, True):
            self.press()  # it resets a fault, and is harmless without one
        self.at_s += self.pick(0, 0, 5, 60, 400)
        if self.pick(False, True, True):
            getattr(self, self.pick(*_CHARGES))()
            self.unplug()

    def put_away(self, seconds):
        self.add("temp_c", self.temp_c, 2)
        self.press()
        self.add("button_s", 5.5, seconds)


def _pack(dice, rig):
    cells = dice.choice((3, 4, 7, 12) if rig == "bq76952" else (3, 4, 4, 5, 6))
    ah, pct = dice.choice((0.3, 0.45, 0.85, 1.3, 2.2)), dice.choice((100, 100, 97, 90, 60, 30))
    spread = dice.choice((0, 0, 2, 8))
    pack = {
        "cells": cells,
        "chemistry": dice.choice(("lipo", "lihv", *CHEMISTRIES)),
        "capacity_ah": [round(ah * (1 + dice.uniform(0, spread / 100)), 3) for _ in range(cells)],
        "soc_pct": [round(pct - dice.uniform(0, spread), 1) for _ in range(cells)],
        "temp_c": dice.choice((25, 25, 15, 5, -8, 35)),
        "age_cycles": [dice.choice((0, 0, 300))] * cells,
        "board_drain_ma": dice.choice((None, [40, 0.2, 0.08])),
    }
    pack |= {
        name: dice.choice((False, True)) for name in ("cold_resistance", "board_heating", "self_heating")
    }
    # Without a precharge resistor, a capacitor is a short circuit to any but the smallest pack.
    fitted = rig != "bms772" or ah < 0.5
    return pack | {"load_capacitor_uf": dice.choice((None, 220, 1000)) if fitted else None}


def day(seed):
    dice = Random(seed)
    vehicle = VEHICLES[seed % len(VEHICLES)]
    rig = dice.choice(("bms772", "bms772", "bq76952", "bq76952", "contactors"))
    pack = _pack(dice, rig)
    ah = min(pack["capacity_ah"])
    settings = {
        "vehicle": vehicle,
        "battery-type": CHEMISTRIES[pack["chemistry"]][0],
        "a-factory": ah,
        "i-charge-max": round(4.2 * ah, 2),
        "i-charge-full": round(ah * dice.choice((100, 300, 500))) + 60,
        "sensor-enable": dice.choice((1, 1, 0)),
        "can-mode": dice.choice(("off", "off", "dronecan", "cyphal")),
        "uavcan-rd-sub-id": 100,
        "t-current": 250,
        "t-bms-timeout": dice.choice((5, 10, 20)),
        "t-cb-delay": dice.choice((2, 20)),
        "t-charge-relax": dice.choice((5, 20)),
        "t-glide": dice.choice((20, 40, 900)),
        "self-discharge-enable": 0,  # it would keep the board awake for hours
    }
    if vehicle != "rover":
        settings["t-sleep-timeout"] = 1
    story = _Day(dice, vehicle, pack, settings)
    story.outing()
    story.put_away(dice.randint(1, 4) * 3600)
    story.press()
    story.outing()
    if dice.random() < 0.1 and vehicle != "rover":  # it is left on, and has to shut down by itself
        story.press()
        story.at_s += 3 * 3600
    else:
        story.put_away(3 * 3600)
    return {"duration_s": round(story.at_s), "events": story.events, "settings": settings, "rig": rig} | pack
