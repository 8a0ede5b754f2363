"""The parameters that an autopilot needs for a pack, as a file for its ground station.

docs/guides/ardupilot.md and docs/guides/px4.md give the reason for each.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bms.base.chemistry import CHEMISTRIES
from bms.config import vehicles
from ubms.base.errors import BadInput

Settings = Mapping[str, Any]  # the parameter table gives the type of each
Parameters = dict[str, int | float]  # PX4 refuses a value of the wrong type

_WARN_PCT = 35  # PX4 only
_RETURN_PCT = 25
_LAND_PCT = 5  # below the 6 % that calls an aircraft home, or it would land on the spot
# ArduPilot's backstop for a wrong gauge. At _USUAL_C, a cell passes this voltage with about half a minute
# left, and one that is a third full stays above it in a climb. A heavier hover lowers it by the extra sag.
_LAND_V = {"lipo": 3.53, "lihv": 3.53, "nmc": 3.15, "lifepo4": 2.8, "lifeypo4": 2.9, "sodium": 2.0}
_USUAL_C = 5  # capacities an hour
_CELL_OHM_AH = 0.023  # resistance times capacity, of a cell made for power
_HOVER_SHARE = 0.4  # of i-out-max, which has to allow for full throttle
_LAND_ABOVE_EMPTY_V = 0.1  # at least; empty is v-cell-uv
_RETURN_ABOVE_LAND_V = 0.04
_LOW_VOLTAGE_S = 5  # it outlasts a burst of throttle. ArduPilot's own 10 would take a third of the time left
_MOST_PACKS = {"ardupilot": 9, "px4": 3}  # for which the autopilot has parameters
_LAST_PX4_SUBJECT = 6143
_SILENCE_MS = 5000  # after which a battery is unhealthy
_SMBUS_MOST_A = 32.767
_SMBUS_MOST_AH = 65.535
_SMBUS_ADDRESS = 11
_LAST_SMBUS_ADDRESS = 119
# ArduPilot's actions for a low and a critical battery. Each of its firmwares numbers them differently.
_ACTIONS = {
    vehicles.MULTIROTOR: (2, 1),  # Copter: return, land
    vehicles.FIXED_WING: (1, 2),  # Plane: return, land
    vehicles.ROVER: (1, 2),  # Rover: return, hold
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


def _rated_ah(pack: Settings) -> float:
    """What the pack reports its charge against: see bms.protocols.reported_charge.rated_ah."""
    return float(pack["a-full" if pack["vehicle"] == vehicles.NONE else "a-factory"])


def _land_v(pack: Settings, hover_a: float) -> float:
    """Of one cell."""
    sag_v = _CELL_OHM_AH * max(hover_a / pack["a-factory"] - _USUAL_C, 0)
    land_v = _LAND_V[CHEMISTRIES[pack["battery-type"]].name] - sag_v
    return float(max(land_v, pack["v-cell-uv"] + _LAND_ABOVE_EMPTY_V))


def _ardupilot_failsafes(pack: Settings, hover_a: float) -> Parameters:
    """Those of one battery monitor, without its prefix."""
    mah, cells, land_v = 1000 * _rated_ah(pack), pack["n-cells"], _land_v(pack, hover_a)
    found: Parameters = {
        "CAPACITY": round(mah),
        "LOW_MAH": math.ceil(mah * _RETURN_PCT / 100),
        "CRT_MAH": math.ceil(mah * _LAND_PCT / 100),
        "LOW_VOLT": round(cells * (land_v + _RETURN_ABOVE_LAND_V), 2),
        "CRT_VOLT": round(cells * land_v, 2),
        "LOW_TIMER": _LOW_VOLTAGE_S,
        "FS_VOLTSRC": 0,  # as measured: ArduPilot overrates the sag of a pack that reports once a second
    }
    if pack["vehicle"] in _ACTIONS:
        found["FS_LOW_ACT"], found["FS_CRT_ACT"] = _ACTIONS[pack["vehicle"]]
    return found


def _ardupilot(pack: Settings, link: str, packs: int, hover_a: float) -> Parameters:
    failsafes = _ardupilot_failsafes(pack, hover_a)
    found: Parameters = {}
    if link == "dronecan":
        found = {
            "CAN_P1_DRIVER": 1,
            "CAN_P1_BITRATE": pack["uavcan-bitrate"],
            "CAN_D1_PROTOCOL": 1,
            "CAN_LOGLEVEL": 2,
        }
    for index in range(packs):
        monitor: Parameters
        if link == "smbus":
            monitor = {"MONITOR": 7, "I2C_ADDR": pack["smbus-address"] + index}
        else:  # each monitor takes the first pack that has none, so any of the fleet's will do
            monitor = {"MONITOR": 8, "SERIAL_NUM": -1}
        prefix = f"BATT{index + 1}_" if index else "BATT_"
        found |= {prefix + name: value for name, value in (monitor | failsafes).items()}
    return found


def _px4(pack: Settings, link: str, packs: int) -> Parameters:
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
    for number in range(1, packs + 1):
        found |= {f"BAT{number}_SOURCE": 1, f"BAT{number}_CAPACITY": float(round(1000 * _rated_ah(pack)))}
    return found | {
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
            yield "without a vehicle, the file suits only a pack of this very capacity"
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
    if max(pack["a-full"], pack["a-factory"]) > _SMBUS_MOST_AH * scale:
        yield f"SMBus shows no capacity above {int(_SMBUS_MOST_AH * scale)} Ah; {advice}"


def _notes(autopilot: str, pack: Settings, link: str, packs: int) -> Iterator[str]:
    if (autopilot, link) == ("ardupilot", "dronecan"):
        yield "the file is for the first CAN port"
        yield f"{packs} pack{' has' if packs == 1 else 's have'} failsafes; for more at once, use --packs"
    elif autopilot == "ardupilot":
        yield "set the I2C_BUS of each battery monitor to the bus that its pack is wired to"
        if packs > 1:
            first = pack["smbus-address"]
            yield f"give the packs an smbus-address each, from {first} to {first + packs - 1}"
    elif link == "dronecan":
        yield "if the ESCs are on DroneCAN too, change UAVCAN_ENABLE to 3"
        if packs > 1:
            yield "give each pack its own batt-id"
        if not pack["dronecan-cbat"] and pack["vehicle"] != vehicles.NONE:
            yield "later PX4 shows too long a time left for a worn pack, unless dronecan-cbat is 1"


def _check_packs(autopilot: str, pack: Settings, link: str, packs: int) -> None:
    if not 1 <= packs <= _MOST_PACKS[autopilot]:
        raise BadInput(f"--packs: must be from 1 to {_MOST_PACKS[autopilot]} for {autopilot}, not {packs}")
    if packs > 1 and autopilot == "px4" and link != "dronecan":
        raise BadInput(f"--packs: PX4 reads only one pack on {link}; make can-mode dronecan")
    if link == "smbus" and pack["smbus-address"] + packs - 1 > _LAST_SMBUS_ADDRESS:
        raise BadInput(f"--packs: their addresses would pass {_LAST_SMBUS_ADDRESS}; lower smbus-address")


def _mission_planner(heading: str, parameters: Parameters) -> list[str]:
    return [f"# {heading}", *(f"{name},{value}" for name, value in parameters.items())]


def _qgroundcontrol(heading: str, parameters: Parameters) -> list[str]:
    rows = (f"1\t1\t{name}\t{value}\t{_MAV_PARAM_TYPES[type(value)]}" for name, value in parameters.items())
    return [f"# {heading}", "# Vehicle-Id Component-Id Name Value Type", *rows]


def setup(autopilot: str, pack: Settings, packs: int = 1, hover_a: float | None = None) -> Setup:
    """autopilot is "ardupilot" or "px4". pack holds every parameter, and hover_a is one pack's current."""
    link = _link(autopilot, pack)
    _check_packs(autopilot, pack, link, packs)
    count = f"{packs} packs of " * (packs > 1)
    heading = f"From ubms, for {count}{pack['n-cells']} cells of {_rated_ah(pack):.4g} Ah on {link}"
    notes = list(_notes(autopilot, pack, link, packs))
    if autopilot == "ardupilot":
        if hover_a is None:
            hover_a = max(_HOVER_SHARE * pack["i-out-max"], _USUAL_C * pack["a-factory"])
            notes.append(f"the voltage failsafes suit a steady load of up to {hover_a:.3g} A; see --hover-a")
        lines = _mission_planner(heading, _ardupilot(pack, link, packs, hover_a))
    else:
        lines = _qgroundcontrol(heading, _px4(pack, link, packs))
    of_link = {
        "dronecan": _of_dronecan(autopilot, pack),
        "cyphal": _of_cyphal(pack),
        "smbus": _of_smbus(autopilot, pack),
    }
    warnings = [*_of_vehicle(autopilot, pack), *of_link[link]]
    return Setup("\n".join(lines) + "\n", warnings, notes)
