"""`ubms config autopilot`, and the vehicle in first files. firmware/test_autopilots.py flies the results."""

import re
import tomllib
from pathlib import Path

import pytest

from autopilots import parameters
from places import ROOT

DRONE = {"vehicle": "multirotor", "n-cells": 6, "a-factory": 10.0, "batt-id": 1}
SMBUS = {"smbus-enable": 1, "can-mode": "off", "i-out-max": 30}


@pytest.fixture
def made(ubms):
    def make(autopilot, changes=None):
        lines = (f"{name} = {value!r}\n" for name, value in (DRONE | (changes or {})).items())
        Path("pack.toml").write_text("".join(lines))
        status, out, err = ubms("config", "autopilot", autopilot, "pack.toml")
        assert status == 0
        return out, [line for line in err.splitlines() if line.startswith("warning: ")]

    return make


def test_mission_planners_file_has_a_name_and_a_value_a_line(made):
    text, warnings = made("ardupilot")
    assert all(re.fullmatch(r"#.*|[A-Z0-9_]{1,16},-?[\d.]+", line) for line in text.splitlines())
    wanted = {"BATT_MONITOR": 8, "BATT_CAPACITY": 10_000, "BATT_LOW_MAH": 2500, "BATT_CRT_MAH": 500}
    wanted |= {"BATT_LOW_VOLT": 19.2, "BATT_CRT_VOLT": 18, "CAN_P1_DRIVER": 1, "CAN_D1_PROTOCOL": 1}
    assert wanted.items() <= parameters(text).items() and not warnings


def test_qgroundcontrols_file_gives_each_value_the_type_that_px4_has_for_it(made):
    text, warnings = made("PX4")
    rows = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    floats = {name for _, _, name, _, kind in rows if kind == "9"}
    assert floats == {"BAT1_CAPACITY", "BAT_LOW_THR", "BAT_CRIT_THR", "BAT_EMERGEN_THR"}
    assert all(
        row[:2] == ["1", "1"] and (row[2] in floats or row[3].isdigit() and row[4] == "6") for row in rows
    )
    assert parameters(text)["UAVCAN_PUB_ARM"] == 1 and not warnings


@pytest.mark.parametrize(
    ("vehicle", "low", "critical"), [("multirotor", 2, 1), ("fixed-wing", 1, 2), ("rover", 1, 2)]
)
def test_each_of_ardupilots_firmwares_gets_its_own_numbers_for_the_actions(made, vehicle, low, critical):
    found = parameters(made("ardupilot", {"vehicle": vehicle})[0])
    assert (found["BATT_FS_LOW_ACT"], found["BATT_FS_CRT_ACT"]) == (low, critical)


@pytest.mark.parametrize(("cells", "told"), [(4, 4), (6, 0)])
def test_px4_on_smbus_is_not_told_of_more_cells_than_it_reads(made, cells, told):
    text, warnings = made("px4", SMBUS | {"n-cells": cells})
    assert parameters(text)["BAT1_N_CELLS"] == told and not warnings


def test_px4_on_cyphal_gets_the_subjects_and_does_not_return_for_want_of_a_time(made):
    found = parameters(made("px4", {"can-mode": "cyphal", "uavcan-rd-sub-id": 20})[0])
    assert [found[name] for name in ("UCAN1_BMS_ES_SUB", "UCAN1_READ_PUB", "COM_FLTT_LOW_ACT")] == [
        4096,
        20,
        0,
    ]


@pytest.mark.parametrize(
    ("autopilot", "changes", "words"),
    [
        ("px4", {"flight-mode-enable": 0}, "cuts the power in the air"),
        ("px4", {"fault-action": "none"}, "flies on after a fault"),
        ("ardupilot", {"vehicle": "none"}, "no failsafe actions"),
        ("ardupilot", {"dronecan-node-static-id": 42}, "will not arm with a second pack"),
        ("px4", {"batt-id": 0}, "shows as 255"),
        ("ardupilot", {"batt-id": 0}, "number the packs from 1"),
        ("px4", {"can-mode": "cyphal"}, "on Cyphal, PX4 has no low-battery warning"),
        ("px4", {"can-mode": "cyphal", "t-meas": 5000}, "unhealthy"),
        ("ardupilot", {"can-mode": "cyphal"}, "make it dronecan"),
        ("px4", {"dronecan-bat-info": 0}, "no BatteryInfo"),
        ("ardupilot", {"dronecan-bat-info-aux": 0}, "ignores the pack's charge"),
        ("ardupilot", SMBUS | {"smbus-scale": 10}, "does not undo smbus-scale"),
        ("px4", SMBUS | {"smbus-address": 8}, "address 11"),
        ("px4", SMBUS | {"i-out-max": 60}, "no current above 32 A"),
    ],
)
def test_what_will_not_work_gets_a_warning(made, autopilot, changes, words):
    assert any(words in warning for warning in made(autopilot, changes)[1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.toml"], "missing.toml: "),
        (["bad.toml"], "n-cells must be from 3 to 6"),
        (["bad.toml", "--port", "board"], "not both"),
        (["bad.toml", "--out", "bad.toml"], "exists already"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(ubms, arguments, words):
    Path("bad.toml").write_text("n-cells = 12\n")
    status, out, err = ubms("config", "autopilot", "px4", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err


def test_a_board_gives_the_capacity_that_it_has_learned(ubms, connect):
    connect(settings={"vehicle": "multirotor", "a-full": 4.0, "batt-id": 1})
    status, _, err = ubms("config", "autopilot", "ardupilot", "--out", "pack.param")
    assert status == 0 and "warning" not in err
    assert parameters(Path("pack.param").read_text())["BATT_CAPACITY"] == 4000


@pytest.mark.parametrize("vehicle", ["multirotor", "fixed-wing", "rover", "none"])
def test_a_first_file_takes_its_vehicles_presets(ubms, vehicle):
    new = (
        "config",
        "new",
        "--chemistry",
        "lipo",
        "--cells",
        4,
        "--capacity-ah",
        5,
        "--vehicle",
        vehicle.upper(),
    )
    assert ubms(*new, "--out", "first.toml")[0] == 0
    status, out, err = ubms("config", "check", "first.toml")
    read, flies = tomllib.loads(out), vehicle in ("multirotor", "fixed-wing")
    assert (status, err, read["vehicle"], read["flight-mode-enable"]) == (0, "", vehicle, flies)
    assert ('sets can-mode to "dronecan"' in out, read["i-out-max"] >= 50) == (flies, flies)


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_the_drone_example_is_ready_for_either_autopilot(ubms, autopilot):
    status, _, err = ubms("config", "autopilot", autopilot, ROOT / "examples/drone-4s-lipo.toml")
    assert status == 0 and "warning" not in err


def test_every_example_names_its_vehicle():
    vehicles = {
        tomllib.loads(path.read_text())["vehicle"] for path in (ROOT / "examples").glob("*-[0-9]s-*.toml")
    }
    assert vehicles == {"multirotor", "rover", "none"}
