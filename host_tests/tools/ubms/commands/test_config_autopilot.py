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
    def make(autopilot, changes=None, *options):
        lines = (f"{name} = {value!r}\n" for name, value in (DRONE | (changes or {})).items())
        Path("pack.toml").write_text("".join(lines))
        status, out, err = ubms("config", "autopilot", autopilot, "pack.toml", *options)
        assert status == 0
        return out, [line for line in err.splitlines() if line.startswith("warning: ")]

    return make


def test_mission_planners_file_has_a_name_and_a_value_a_line(made):
    text, warnings = made("ardupilot")
    assert all(re.fullmatch(r"#.*|[A-Z0-9_]{1,16},-?[\d.]+", line) for line in text.splitlines())
    wanted = {"BATT_MONITOR": 8, "BATT_CAPACITY": 10_000, "BATT_LOW_MAH": 2500, "BATT_CRT_MAH": 500}
    wanted |= {"BATT_LOW_VOLT": 21.42, "BATT_CRT_VOLT": 21.18, "CAN_P1_DRIVER": 1, "CAN_D1_PROTOCOL": 1}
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
        (["good.toml", "--packs", "0"], "--packs: must be from 1 to 3 for px4"),
        (["good.toml", "--packs", "4"], "--packs: must be from 1 to 3 for px4"),
        (["good.toml", "--packs", "2"], "only one pack on smbus"),
        (["good.toml", "--hover-a", "nan"], "--hover-a: must be"),
        (["bad.toml", "--port", "board"], "not both"),
        (["bad.toml", "--out", "bad.toml"], "exists already"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(ubms, arguments, words):
    Path("bad.toml").write_text("n-cells = 12\n")
    Path("good.toml").write_text("smbus-enable = 1\n")
    status, out, err = ubms("config", "autopilot", "px4", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err


@pytest.mark.parametrize(("vehicle", "mah"), [("multirotor", 4600), ("none", 4000)])
def test_a_worn_board_gives_the_file_of_its_fleet_if_it_has_a_vehicle(ubms, connect, vehicle, mah):
    connect(settings={"vehicle": vehicle, "a-full": 4.0, "batt-id": 1})
    status, _, err = ubms("config", "autopilot", "ardupilot", "--out", "pack.param")
    assert status == 0 and ("this very capacity" in err) == ("warning" in err) == (vehicle == "none")
    assert parameters(Path("pack.param").read_text())["BATT_CAPACITY"] == mah


@pytest.mark.parametrize("link", [{}, SMBUS], ids=["dronecan", "smbus"])
def test_every_ardupilot_monitor_gets_the_failsafes_of_the_first(made, link):
    one, nine = (parameters(made("ardupilot", link, "--packs", packs)[0]) for packs in (1, 9))
    wanted = dict(one)
    for number in range(2, 10):
        for name in (name for name in one if name.startswith("BATT_")):
            wanted[f"BATT{number}{name[4:]}"] = one[name] + (number - 1) * (name == "BATT_I2C_ADDR")
    assert nine == wanted and max(map(len, nine)) <= 16


def test_px4_takes_each_of_its_batteries_from_outside(made):
    found = parameters(made("px4", {}, "--packs", 3)[0])
    assert [(found[f"BAT{n}_SOURCE"], found[f"BAT{n}_CAPACITY"]) for n in (1, 2, 3)] == [(1, 10_000)] * 3


@pytest.mark.parametrize(
    ("changes", "options", "land_v"),
    [
        ({}, ["--hover-a", 10], 3.53),
        ({}, ["--hover-a", 150], 3.3),  # 10 C more, through 2.3 mOhm
        ({"a-factory": 1.6}, [], 3.3),  # the same, for a pack whose i-out-max says that it is driven hard
        ({}, ["--hover-a", 1000], 3.1),
        ({"v-cell-uv": 3.5}, [], 3.6),
    ],
)
def test_the_voltage_failsafes_allow_for_a_heavy_hover_and_stay_above_the_cut_off(
    made, changes, options, land_v
):
    found = parameters(made("ardupilot", changes, *options)[0])
    assert (found["BATT_CRT_VOLT"], found["BATT_LOW_VOLT"]) == pytest.approx((6 * land_v, 6 * land_v + 0.24))


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
@pytest.mark.parametrize("vehicle", ["multirotor", "fixed-wing", "rover"])
def test_a_first_file_is_ready_for_either_autopilot(ubms, vehicle, autopilot):
    pack = ("--chemistry", "nmc", "--cells", 6, "--capacity-ah", 9, "--vehicle", vehicle)
    assert ubms("config", "new", *pack, "--out", "first.toml")[0] == 0
    status, _, err = ubms("config", "autopilot", autopilot, "first.toml", "--packs", 2)
    assert status == 0 and "warning" not in err and "dronecan-cbat" not in err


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
