"""What ArduPilot and PX4 make of a battery's reports, given the file of `ubms config autopilot`.

The rules and defaults are from their source: AP_BattMonitor and AP_DroneCAN; PX4's uavcan, batt_smbus and
commander. ArduPilot's have been compared with a Copter SITL.
A model is armed from the start. It keeps the time of each thing that its pilot would notice.
"""

from bms.config.settings import resolve
from boards.ratings import RATINGS
from peers import BusRun, Dronecan
from smbus_hosts import Host, ardupilot, px4
from ubms.config import autopilot

ARMING_STATUS = 0x10044C0A  # from node 10


def armed(from_s, to_s, status=255, can_id=ARMING_STATUS):
    """The event of an autopilot that sends ArmingStatus twice a second."""
    return (from_s, "can", [f"{can_id:08X}#{status:02X}C0", 500, to_s])


def parameters(text):
    """Reads either ground station's file."""
    rows = [line for line in text.splitlines() if not line.startswith("#")]
    pairs = (row.split("\t")[2:4] if "\t" in row else row.split(",") for row in rows)
    return {name: float(value) for name, value in pairs}


class Pilot:
    def __init__(self, settings, rig="bms772", **options):
        defaults = RATINGS[rig].defaults(0)
        settings = {
            name: value for name, value in settings.items() if name != "a-full"
        }  # one file for a fleet
        text = autopilot.setup(
            self.name, defaults | resolve(defaults, settings, RATINGS[rig]), **options
        ).text
        self.p = self.defaults | parameters(text)
        self.noticed, self.texts = {}, []
        self.info = self._heard_s = None

    def notice(self, what, at_s):
        self.noticed.setdefault(what, at_s)

    def hear(self, frames, end_s):
        for at_s, can_id, _, message in Dronecan.transfers(it for it in frames if not it[1] & 0x80):
            self._wait(at_s)
            kind = can_id >> 8 & 0xFFFF
            if kind == 1092:
                self.info, self._heard_s = message, at_s
            self.take(at_s, kind, message)
        self._wait(end_s)
        return self

    def _wait(self, at_s):
        if self._heard_s is not None and at_s - self._heard_s > self.silence_s:
            self.notice("missing", self._heard_s + self.silence_s)


class ArduPilot(Pilot):
    """One battery monitor of Copter, or of Plane for a fixed wing."""

    name, silence_s = "ardupilot", 10
    monitor_defaults = {
        **{"MONITOR": 0, "SERIAL_NUM": -1, "CAPACITY": 3300, "LOW_TIMER": 10, "FS_VOLTSRC": 0},
        **{"LOW_MAH": 0, "LOW_VOLT": 10.5, "FS_LOW_ACT": 0, "CRT_MAH": 0, "CRT_VOLT": 0, "FS_CRT_ACT": 0},
    }
    defaults = {"CAN_P1_DRIVER": 0, "CAN_LOGLEVEL": 0}

    def __init__(self, settings, rig="bms772", monitor="BATT_", **options):
        super().__init__(settings, rig, **options)
        plane = settings.get("vehicle") == "fixed-wing"
        self._actions = {1: "return", 2: "land"} if plane else {1: "land", 2: "return"}
        self._monitor, self._low_since, self._smbus_mah = monitor, {}, 0
        self.cells_v, self.node_is_well, self.left_mah = {}, False, {}

    def _of_monitor(self, name):
        return self.p.get(self._monitor + name, self.monitor_defaults[name])

    def take(self, at_s, kind, message):
        p = self.p
        if (p["CAN_P1_DRIVER"], self._of_monitor("MONITOR")) != (1, 8):
            return
        if kind == 341:
            self.node_is_well = (message.health, message.mode) == (0, 0)
        elif kind == 16383 and p["CAN_LOGLEVEL"] >= 4 - message.level.value:
            line = "CAN[125] " + message.text.decode()  # a ground station gets it in parts of 50
            self.texts += [
                (at_s, line[at : at + 50].removeprefix(line[:9])) for at in range(0, len(line), 50)
            ]
        elif kind == 20004 and self._of_monitor("SERIAL_NUM") in (-1, message.battery_id):
            self.cells_v.update(enumerate(message.voltage_cell))  # those that are left out stay as they were
            used_wh = self.info.full_charge_capacity_wh - self.info.remaining_capacity_wh
            left_mah = self._of_monitor("CAPACITY") - 1000 * used_wh / message.nominal_voltage
            self._judge(at_s, left_mah, self.info.voltage)

    def poll(self, at_s, host):
        if self._of_monitor("MONITOR") == 7:
            self._smbus_mah = self._smbus_mah or host.word(0x10)  # it is read once, and replaces CAPACITY
            self._judge(at_s, min(self._smbus_mah, host.word(0x0F)), ardupilot(host)["mv"] / 1000)

    def _judge(self, at_s, left_mah, volts):
        assert not self._of_monitor("FS_VOLTSRC"), "the estimate of the sag is not modelled"
        self.left_mah[at_s] = left_mah
        for level in ("CRT", "LOW"):
            if not 0 < volts < self._of_monitor(level + "_VOLT"):
                self._low_since.pop(level, None)
            elif level not in self._low_since:
                self._low_since[level] = at_s
            sagging = at_s - self._low_since.get(level, at_s) > self._of_monitor("LOW_TIMER") > 0
            least_mah = self._of_monitor(level + "_MAH")
            if sagging or (least_mah and left_mah < least_mah):
                self.notice(self._actions.get(self._of_monitor(f"FS_{level}_ACT"), "warn"), at_s)
                return

    def may_arm(self):
        """A failsafe that has fired stays until the autopilot restarts."""
        return self.node_is_well and self.info is not None and not self.noticed


class Px4(Pilot):
    name, silence_s = "px4", 5
    defaults = {
        **{"UAVCAN_ENABLE": 0, "UAVCAN_SUB_BAT": 0, "SENS_EN_BATT": 0, "COM_LOW_BAT_ACT": 0},
        **{"BAT_LOW_THR": 0.15, "BAT_CRIT_THR": 0.07, "BAT_EMERGEN_THR": 0.05, "COM_FLTT_LOW_ACT": 3},
    }
    _cbat = None

    def take(self, at_s, kind, message):
        if self.p["UAVCAN_ENABLE"] < 2 or self.p["UAVCAN_SUB_BAT"] != 1:
            return
        if kind == 20004 and not self.info.status_flags & self.info.STATUS_FLAG_CHARGING:
            self._judge(at_s, self.info.state_of_charge_pct)
            self.later_left_mah = self._later_left_mah(message)
            if self.info.current <= 0 and self.p["COM_FLTT_LOW_ACT"] == 3:  # it takes that for no time left
                self.notice("return", at_s)
        elif kind == 20300:
            self._cbat = message
            if message.status_flags & (8 | 16 | 32 | 64):
                self.notice("Land now!", at_s)
        elif kind == 16383:
            assert b"%" not in message.text.to_bytes(), "PX4 uses the text as printf's format"

    def _later_left_mah(self, aux):
        """What later PX4 divides by the current for its time left."""
        if self._cbat:
            return self._cbat.state_of_charge / 100 * self._cbat.full_charge_capacity
        return self.info.state_of_charge_pct * 10 * self.info.full_charge_capacity_wh / aux.nominal_voltage

    def poll(self, at_s, host):
        if self.p["SENS_EN_BATT"]:
            self._judge(at_s, px4(host)["pct"])

    def _judge(self, at_s, pct):
        acts = self.p["COM_LOW_BAT_ACT"] == 3
        for threshold, action in (("EMERGEN", "land"), ("CRIT", "return"), ("LOW", "warn")):
            if pct / 100 < self.p[f"BAT_{threshold}_THR"]:
                self.notice(action if acts else "warn", at_s)
                return


class Flight(BusRun):
    """A 4S multirotor with a pack thermistor, which takes off at 2 s. `pilots` have heard all of it."""

    def __init__(self, duration_s, events=(), settings=None, amps=20, polls_s=(), **options):
        pack = (
            {"vehicle": "multirotor", "n-cells": 4, "sensor-enable": 1} | Dronecan.settings | (settings or {})
        )
        rig = options.get("rig", "bms772")
        self.pilots = self.ardupilot, self.px4 = ArduPilot(pack, rig), Px4(pack, rig)
        polls = [
            (at_s, "call", lambda simulation, at_s=at_s: self._poll(at_s, simulation)) for at_s in polls_s
        ]
        super().__init__(Dronecan(), duration_s, [(2, "load_a", amps), *events, *polls], pack, **options)
        if pack["can-mode"] == "dronecan":
            for pilot in self.pilots:
                pilot.hear(self.frames, duration_s)

    def _poll(self, at_s, simulation):
        for pilot in self.pilots:
            pilot.poll(at_s, Host(simulation.hardware.accessories.smbus))

    def sent(self, kind, from_s=0):
        return [it.payload for it in Dronecan().messages(self.frames, kind) if it.at_s >= from_s]
