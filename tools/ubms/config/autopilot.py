"""The parameters that an autopilot needs for a pack, as a file for its ground station.

docs/guides/ardupilot.md and docs/guides/px4.md give the reason for each.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bms.config import vehicles

Settings = Mapping[str, Any]  # the parameter table gives the type of each
Parameters = dict[str, int | float]  # PX4 refuses a value of the wrong type

_WARN_PCT = 35  # PX4 only
_RETURN_PCT = 25
_LAND_PCT = 5  # below the 6 % that calls an aircraft home, or it would land on the spot
_RETURN_MARGIN_V = 0.2  # of each cell, above v-cell-uv
_LAST_PX4_SUBJECT = 6143
_SILENCE_MS = 5000  # after which a battery is unhealthy
_SMBUS_MOST_A = 32.767
_SMBUS_MOST_AH = 65.535
_SMBUS_ADDRESS = 11
# ArduPilot's actions for a low and a critical battery. Each of its firmwares numbers them differently.
_ACTIONS = {
    vehicles.MULTIROTOR: (2, 1),  # Copter: return, land
    vehicles.FIXED_WING: (1, 2),  # Plane: return, land
    vehicles.ROVER: (1, 2),  # Rover: return, hold
}
_NOTES = {
    ("px4", "dronecan"): ["if the ESCs are on DroneCAN too, change UAVCAN_ENABLE to 3"],
    ("ardupilot", "dronecan"): ["the file is for the first CAN port and the first battery monitor"],
    ("ardupilot", "smbus"): ["set BATT_I2C_BUS to the bus that the pack is wired to"],
}
_MAV_PARAM_TYPES = {int: 6, float: 9}


@dataclass(frozen=True)
class Setup:
    text: str
    warnings: list[str]  # of what will not work
    notes: list[str]  # of what the pack's settings cannot tell


def _link(autopilot: str, pack: Settings) -> str:
    """The best that the pack has turned on. With none, DroneCAN, which a warning then asks for."""
    if pack["can-mode"] != "dronecan" and pack["smbus-enable"]:
        return "smbus"
    return "cyphal" if (autopilot, pack["can-mode"]) == ("px4", "cyphal") else "dronecan"


def _ardupilot(pack: Settings, link: str) -> Parameters:
    found: Parameters
    if link == "smbus":
        found = {"BATT_MONITOR": 7, "BATT_I2C_ADDR": pack["smbus-address"]}
    else:
        found = {
            "CAN_P1_DRIVER": 1,
            "CAN_P1_BITRATE": pack["uavcan-bitrate"],
            "CAN_D1_PROTOCOL": 1,
            "CAN_LOGLEVEL": 2,
            "BATT_MONITOR": 8,
            "BATT_SERIAL_NUM": -1,
        }
    mah, cells, empty_v = 1000 * pack["a-full"], pack["n-cells"], pack["v-cell-uv"]
    found |= {
        "BATT_CAPACITY": round(mah),
        "BATT_LOW_MAH": math.ceil(mah * _RETURN_PCT / 100),
        "BATT_CRT_MAH": math.ceil(mah * _LAND_PCT / 100),
        "BATT_LOW_VOLT": round(cells * (empty_v + _RETURN_MARGIN_V), 2),
        "BATT_CRT_VOLT": round(cells * empty_v, 2),
    }
    if pack["vehicle"] in _ACTIONS:
        found["BATT_FS_LOW_ACT"], found["BATT_FS_CRT_ACT"] = _ACTIONS[pack["vehicle"]]
    return found


def _px4(pack: Settings, link: str) -> Parameters:
    found: Parameters
    if link == "smbus":
        found = {
            "SENS_EN_BATT": 1,
            "BAT1_SMBUS_MODEL": 0,
            "BAT1_C_MULT": float(pack["smbus-scale"]),
            "BAT1_N_CELLS": pack["n-cells"] if pack["n-cells"] <= 4 else 0,
        }
    elif link == "cyphal":
        found = {"CYPHAL_ENABLE": 1, "CYPHAL_BAUD": pack["uavcan-bitrate"], "COM_FLTT_LOW_ACT": 0}
        ports = {"BMS_ES_SUB": "es", "BMS_BS_SUB": "bs", "BMS_BP_SUB": "bp", "READ_PUB": "rd"}
        for name, port in ports.items():
            if (subject := pack[f"uavcan-{port}-sub-id"]) <= _LAST_PX4_SUBJECT:
                found["UCAN1_" + name] = subject
    else:
        found = {
            "UAVCAN_ENABLE": 2,
            "UAVCAN_BITRATE": pack["uavcan-bitrate"],
            "UAVCAN_SUB_BAT": 1,
            "UAVCAN_PUB_ARM": 1,
            "COM_FLTT_LOW_ACT": 0,
        }
    return found | {
        "BAT1_SOURCE": 1,
        "BAT1_CAPACITY": float(round(1000 * pack["a-full"])),
        "BAT_LOW_THR": _WARN_PCT / 100,
        "BAT_CRIT_THR": _RETURN_PCT / 100,
        "BAT_EMERGEN_THR": _LAND_PCT / 100,
        "COM_LOW_BAT_ACT": 3,
    }


def _of_vehicle(autopilot: str, pack: Settings) -> Iterator[str]:
    if pack["vehicle"] == vehicles.NONE:
        yield "no vehicle is set, so a ground station's reset erases the pack's settings; set vehicle"
        if autopilot == "ardupilot":
            yield "the file has no failsafe actions, since their numbers depend on the vehicle"
    if pack["vehicle"] == vehicles.ROVER:
        return
    if not pack["flight-mode-enable"]:
        yield "flight-mode-enable is 0, so any fault cuts the power in the air; make it 1"
    elif pack["fault-action"] == "none":
        yield "fault-action is none, so the autopilot flies on after a fault; make it return or land"


def _of_dronecan(autopilot: str, pack: Settings) -> Iterator[str]:
    if pack["can-mode"] != "dronecan":
        yield f"can-mode is {pack['can-mode']}, so the autopilot hears no battery; make it dronecan"
    if not pack["dronecan-bat-info"]:
        yield "dronecan-bat-info is 0, so the autopilot gets no BatteryInfo; make it 1"
    if autopilot == "ardupilot" and not pack["dronecan-bat-info-aux"]:
        yield "dronecan-bat-info-aux is 0, so ArduPilot's failsafe ignores the pack's charge; make it 1"
    if 0 < pack["dronecan-node-static-id"] < 128:
        if autopilot == "ardupilot":
            harm = "ArduPilot will not arm with a second pack that has the same ID"
        else:
            harm = "two packs that have the same ID cannot share a bus"
        yield f"dronecan-node-static-id is fixed, and {harm}; if packs are swapped, make it 255"
    if not pack["batt-id"]:
        harm = "later PX4 shows as 255" if autopilot == "px4" else "does not tell this pack from another"
        yield f"batt-id is 0, which {harm}; number the packs from 1"


def _of_cyphal(pack: Settings) -> Iterator[str]:
    yield "on Cyphal, PX4 has no low-battery warning or failsafe, and few builds listen; use dronecan"
    if not pack["uavcan-invert-current"]:
        yield "uavcan-invert-current is 0, so PX4 takes a discharge for a charge; make it 1"
    if pack["uavcan-nxp-layout"]:
        yield "uavcan-nxp-layout is 1, so PX4 misreads the cells; make it 0"
    if pack["uavcan-es-sub-id"] > _LAST_PX4_SUBJECT:
        yield f"uavcan-es-sub-id is above {_LAST_PX4_SUBJECT}, so PX4 hears no battery"
    if pack["t-meas"] >= _SILENCE_MS:
        yield f"t-meas is {pack['t-meas']} ms, so PX4 calls the battery unhealthy; make it 1000"


def _of_smbus(autopilot: str, pack: Settings) -> Iterator[str]:
    scale = pack["smbus-scale"]
    if autopilot == "ardupilot" and scale != 1:
        yield "ArduPilot does not undo smbus-scale, so its failsafe comes at the wrong charge; make it 1"
    if autopilot == "px4" and pack["smbus-address"] != _SMBUS_ADDRESS:
        yield f"PX4 looks for the pack at address {_SMBUS_ADDRESS}; change smbus-address"
    advice = "raise smbus-scale" if autopilot == "px4" else "use DroneCAN"
    if pack["i-out-max"] > _SMBUS_MOST_A * scale:
        yield f"SMBus shows no current above {int(_SMBUS_MOST_A * scale)} A; {advice}"
    if pack["a-full"] > _SMBUS_MOST_AH * scale:
        yield f"SMBus shows no capacity above {int(_SMBUS_MOST_AH * scale)} Ah; {advice}"


def _mission_planner(heading: str, parameters: Parameters) -> list[str]:
    return [f"# {heading}", *(f"{name},{value}" for name, value in parameters.items())]


def _qgroundcontrol(heading: str, parameters: Parameters) -> list[str]:
    rows = (f"1\t1\t{name}\t{value}\t{_MAV_PARAM_TYPES[type(value)]}" for name, value in parameters.items())
    return [f"# {heading}", "# Vehicle-Id Component-Id Name Value Type", *rows]


def setup(autopilot: str, pack: Settings) -> Setup:
    """pack holds every parameter of the board. autopilot is "ardupilot" or "px4"."""
    link = _link(autopilot, pack)
    heading = f"From ubms, for {pack['n-cells']} cells of {pack['a-full']:.4g} Ah on {link}"
    if autopilot == "ardupilot":
        lines = _mission_planner(heading, _ardupilot(pack, link))
    else:
        lines = _qgroundcontrol(heading, _px4(pack, link))
    of_link = {
        "dronecan": _of_dronecan(autopilot, pack),
        "cyphal": _of_cyphal(pack),
        "smbus": _of_smbus(autopilot, pack),
    }
    warnings = [*_of_vehicle(autopilot, pack), *of_link[link]]
    return Setup("\n".join(lines) + "\n", warnings, _NOTES.get((autopilot, link), []))
