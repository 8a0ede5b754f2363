import tomllib
from pathlib import Path

import pytest

from places import ROOT
from rig import Run

EXAMPLES = sorted((ROOT / "examples").glob("*-[0-9]s-*.toml"))
CLEAN = (
    'model-name = "Zoë 4S"\nn-cells = 4\nv-cell-ov = 4.15\nsensor-enable = true\nuavcan-bitrate = 500000\n'
)
READ = {"model-name": "Zoë 4S", "n-cells": 4, "v-cell-ov": 4.15, "sensor-enable": 1, "uavcan-bitrate": 500000}
NXP_ROWS = [
    ("c-batt", "0.000", "C"),
    ("a-rem", "1.200", "Ah"),
    ("model-name", "Zoë 4S", "-"),
    ("v-cell12", "0.000", "V"),
    ("n-cells", "4", "-"),
    ("v-cell-ov", "4.150", "V"),
    ("sensor-enable", "1", "-"),
    ("r-bal", "82", "ohm"),
    ("can-bitrate", "500000", "bit/s"),
]


def pasted(form):
    rows = "".join(form.format(*row) for row in NXP_ROWS)
    return f"nsh> bms get all\r\nThese are the parameters with the values:\r\n{rows}NORMAL mode\r\nnsh> "


@pytest.fixture
def check(ubms):
    def run(data, *options):
        Path("my.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return ubms("config", "check", "my.toml", *options)

    return run


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("-", "_"),
        CLEAN.upper().replace("ZOË", "Zoë"),
        CLEAN.replace("uavcan-", "can-"),
        CLEAN.replace("4.15", '"4.15"'),
        "[settings]\n" + CLEAN,
        "```toml\n" + CLEAN.replace(" ", "\xa0") + "```",
        pasted("{:<24}{:<11}{}   \r\n"),
        pasted("{}\r\x1b[24C{}\r\x1b[35C{}\r\n"),
        pasted("[12:00:01.250] {:<24}{:<11}{}\n").encode("utf-16"),
    ],
    ids=lambda data: "",
)
def test_file_as_people_save_it_reads_like_the_clean_one(check, data):
    status, out, _ = check(data)
    assert (status, tomllib.loads(out)) == (0, READ)


def test_our_own_get_all_can_be_pasted_too(check):
    run = Run(
        6, [(4, "console", "bms get all")], {"model-name": "A long name - with a dash", "i-out-max": 33}
    )
    status, out, _ = check("\n".join(text for _, text in run.console))
    read = tomllib.loads(out)
    assert (status, read["model-name"], read["i-out-max"]) == (0, "A long name - with a dash", 33)
    assert not {"a-rem", "v-batt"} & set(read)


def test_what_is_left_out_or_doubtful_is_told(check):
    rows = "model-name              Tattu 4S 52-0mAh\nr-bal 82 ohm\n"
    rows += "i-sleep-oc-charge 0 mA\ni-sleep-oc-discharge 70 mA"
    status, out, err = check(rows)
    assert (status, tomllib.loads(out)["i-sleep-oc"]) == (0, 70)
    assert all(word in err for word in ("check model-name", "r-bal is left out", "i-sleep-oc-discharge"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("\nn-cels = 4", ["line 2", "did you mean n-cells?"]),
        ("n-cells 4 -\nv-cel-ov 4.100 V", ["line 2", "did you mean v-cell-ov?"]),
        ("v-cell-uv = 3.6\n\nv-storage = 3.5", ["lines 1 and 3", "v-cell-uv", "v-storage"]),
        ("v-cell-uv = 3.9", ["v-cell-uv", "does not set v-storage"]),
        ("n-cells = 4\nN_CELLS = 5", ["lines 1 and 2", "twice"]),
        ("n-cells = 4\nn-cells = 5\n", ["line 2", "twice"]),
        ("uavcan-bitrate = 500000\ncan-bitrate = 250000", ["twice"]),
        ("v-cell-ov = 4,2\n", ["line 1", "decimal point"]),
        ("v-cell-ov 4,200 V", ["line 1", "4,200"]),
        ("i-charge-full 0.5 A", ["in mA"]),
        ("v-cell-ov = nan", ["v-cell-ov must be from"]),
        ("n-cells = 12", ["n-cells must be from 3 to 6"]),
        ("n-cells = [4]", ["takes a number"]),
        ("v-batt = 12.0", ["read-only"]),
        ('"\\u001b[2J" = 1', ["unknown setting"]),
        ("# rig: toaster\nn-cells = 4", ["unknown rig"]),
        ("# nothing", ["no settings"]),
        (b"\x89PNG\0\0\x81", ["not a text file"]),
        ("#" * 100_001, ["limit of 0.1 MB"]),
        ("a = " + "[" * 50_000, ["not valid TOML"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_file_gets_one_line_with_place_and_cause(check, data, words):
    status, out, err = check(data)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in ["my.toml", *words]) and "\x1b" not in err


@pytest.mark.parametrize("action", ["check", "apply"])
@pytest.mark.parametrize("name", ["missing.toml", "."])
def test_unreadable_file_is_refused_before_any_port_is_opened(ubms, action, name):
    status, _, err = ubms("config", action, name)
    assert status == 2 and err.startswith(f"ubms: {name}: ")


def flies(settings, chemistry):
    """Draws the advised current, then charges with it."""
    cells = settings["n-cells"]
    events = [
        (4, "load_a", settings["i-out-nominal"]),
        (6, "load_a", 0),
        (7, "charger", [settings["i-charge-nominal"], cells * settings["v-cell-ov"]]),
    ]
    run = Run(
        10, events, settings, cells=cells, chemistry=chemistry, capacity_ah=settings["a-factory"], soc_pct=50
    )
    return run.seen("output", 4) == {1} and run.seen("faults") == {""}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs_its_pack(ubms, path):
    status, out, err = ubms("config", "check", path)
    assert (status, err) == (0, "")
    assert flies(tomllib.loads(out), path.stem.split("-")[-1])


@pytest.mark.parametrize(
    ("chemistry", "cells", "capacity_ah", "full_v"),
    [("lipo", 3, 0.45, 4.2), ("lifepo4", 4, 100, 3.6), ("nmc", 6, 10, 4.2), ("sodium", 4, 3, 4.1)],
)
def test_first_file_is_cautious_and_runs_its_pack(ubms, chemistry, cells, capacity_ah, full_v):
    new = ("config", "new", "--chemistry", chemistry.upper(), "--cells", cells, "--capacity-ah", capacity_ah)
    assert ubms(*new, "--out", "first.toml")[0] == 0
    read = tomllib.loads(ubms("config", "check", "first.toml")[1])
    assert read == tomllib.loads(ubms(*new)[1])
    assert read["v-cell-ov"] == full_v and read["i-charge-max"] <= capacity_ah / 2 and read["sensor-enable"]
    assert flies(read, chemistry)
    assert ubms(*new, "--out", "first.toml")[::2] == (2, "ubms: first.toml: exists already\n")


@pytest.mark.parametrize("wrong", [("--cells", 7), ("--capacity-ah", "nan"), ("--chemistry", "lead")])
def test_first_file_for_an_impossible_pack_is_refused(ubms, wrong):
    status, out, err = ubms("config", "new", "--chemistry", "lipo", "--cells", 4, "--capacity-ah", 5, *wrong)
    assert (status, out) == (2, "") and str(wrong[1]) in err


def test_guessed_code_page_is_told(check):
    assert "Windows-1252" in check(CLEAN.encode("cp1252"))[2]
    assert check(CLEAN)[2] == check(CLEAN.encode("utf-16"))[2] == ""


@pytest.mark.parametrize("cells", [1, 24, 255])
def test_file_for_a_large_pack_names_its_rig(ubms, check, cells):
    new = ("--chemistry", "nmc", "--cells", cells, "--capacity-ah", 100, "--rig", "cell-chain")
    text = ubms("config", "new", *new)[1]
    read = tomllib.loads(check(text)[1])
    assert read["v-min"] < cells * 3.0 and read["v-max"] > cells * 4.23
    assert check(text, "--rig", "bms772")[0] == check(text.replace("# rig", "#"))[0] == 2
