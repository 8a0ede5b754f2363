"""Makes a scenario that tries a settings file on the pack that the file describes."""

from pathlib import Path
from typing import Any

from bms.base.chemistry import CHEMISTRIES
from bms.config import vehicles
from bms.config.cautions import cautions
from boards.ratings import RATINGS
from ubms.base import checks
from ubms.base.files import read_toml
from ubms.config import reading, writing
from ubms.sim.recording import locate
from ubms.sim.scenario import Scenario, load

_LOAD_C = 3  # the most that the trial draws, in capacities an hour
_CHARGE_C = 1
_OF_LIMIT = 0.9
_REHEARSAL = Path(__file__).with_name("rehearsal.toml")


def _story(rig: str, values: dict[str, Any], pack: dict[str, Any]) -> dict[str, Any]:
    """A load, a rest and a charger, all inside the file's own limits."""
    capacity_ah, start_s = pack["capacity_ah"], 25 if rig in ("contactors", "cell-chain") else 5
    load_a = round(min(_LOAD_C * capacity_ah, values["i-out-nominal"], _OF_LIMIT * values["i-out-max"]), 2)
    charge_a = min(_CHARGE_C * capacity_ah, values["i-charge-nominal"], _OF_LIMIT * values["i-charge-max"])
    charger = [max(round(charge_a, 2), 0.01), round(pack["cells"] * values["v-cell-ov"], 2)]
    about = f"{pack['cells']} cells of {pack['chemistry']}, {capacity_ah:g} Ah, at {pack['soc_pct']} %"
    expect: list[dict[str, Any]] = [{"from_s": start_s, "to_s": start_s + 60, "faults": ""}]
    story = {
        "duration_s": start_s + 60,
        "event": [
            {"at_s": 0, "say": f"The settings are tried on {about}."},
            {"at_s": start_s, "say": f"A load draws {load_a:g} A.", "load_a": load_a},
            {"at_s": start_s + 20, "say": "The load is taken off.", "load_a": 0},
            {
                "at_s": start_s + 40,
                "say": "A charger gives {:g} A, up to {:g} V.".format(*charger),
                "charger": charger,
            },
        ],
        "expect": [*expect, {"from_s": start_s, "to_s": start_s + 20, "output": 1}],
    }
    # A foxBMS pack waits for a vehicle's requests, and this story has no vehicle.
    return story | {"expect": []} if values["can-mode"] == "foxbms" else story


def load_trial(settings: Path, scenario: Path | None, files: dict[str, bytes]) -> tuple[Scenario, list[str]]:
    """Also returns the notes and warnings about the file.

    With a scenario, the file's settings beat the scenario's, and the pack matches them in all that the
    scenario leaves out.
    """
    file, document = reading.read(settings), read_toml(scenario) if scenario else {}
    with checks.place(scenario if "rig" in document else settings):
        rig = checks.one_of(document.get("rig", file.rig or "bms772"), RATINGS, "rig")
    with checks.place(scenario):
        given = dict(checks.table(document.get("pack", {}), None))
        file.wishes = checks.table(document.get("settings", {}), None) | file.wishes
        if scenario and "recording" in given:
            given["recording"] = str(locate(checks.text(given["recording"]), scenario.parent).absolute())
    values = RATINGS[rig].defaults(0)
    values |= file.resolve(values, RATINGS[rig])
    pack = {
        "cells": values["n-cells"],
        "chemistry": CHEMISTRIES[values["battery-type"]].name,
        "capacity_ah": values["a-factory"],
        "soc_pct": 70,
    }
    if not scenario:
        document = _story(rig, values, pack)
    with checks.place(scenario or settings):
        trial = load(document | {"rig": rig, "pack": pack | given, "settings": file.wishes}, files)
    trial.name = str(scenario or settings)
    return trial, [
        *(f"note: {each}" for each in file.notes),
        *(f"warning: {each}" for each in cautions(values)),
    ]


def load_rehearsal(
    settings: Path | None, scenario: Path | None, files: dict[str, bytes]
) -> tuple[Scenario, list[str]]:
    """For a run whose load comes from an autopilot. With neither file, the pack is a 4S 5 Ah LiPo."""
    if settings:
        return load_trial(settings, scenario or _REHEARSAL, files)
    if scenario:
        return load(scenario, files), []
    document = read_toml(_REHEARSAL)
    document["pack"] |= {"cells": 4, "capacity_ah": 5.0}
    document["settings"] = writing.cautious(RATINGS["bms772"], 0, 4, 5.0, vehicles.MULTIROTOR)
    return load(document, files), []
