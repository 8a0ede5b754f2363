"""Reads a scenario, refusing all that is doubtful, and makes the engine's job of it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bms.base.errors import Refused
from boards.sim.catalog import CHEMISTRIES, EVENTS, RIGS
from boards.sim.provision import provision
from ubms.base import checks
from ubms.base.errors import BadInput
from ubms.base.files import read_toml
from ubms.logs.gauging import battery_type
from ubms.sim import can_event, events
from ubms.sim.expectations import Expectation, read_expectations
from ubms.sim.recording import locate, read_recording
from ubms.sim.runtimes import Job

Source = str | os.PathLike[str] | dict[str, Any]
DEMO = Path(__file__).with_name("demo.toml")
LONGEST_S = 366 * 86400

_KEYS = ("duration_s", "rig", "seed", "pack", "settings", "event", "expect")
_PACK = {
    "cells": 3,
    "chemistry": "lipo",
    "capacity_ah": 4.6,
    "soc_pct": 80,
    "temp_c": 25,
    "self_heating": False,
    "recording": None,
}
_OPTIONS = ("cold_resistance", "age_cycles", "board_drain_ma", "board_heating", "load_capacitor_uf")


@dataclass
class Scenario:
    name: str
    job: Job
    narration: list[tuple[float, str]]
    expectations: list[Expectation]


def _per_cell(value: object, cells: int, low: float, high: float) -> list[float]:
    values = value if isinstance(value, list) else [value] * cells
    if len(values) != cells:
        raise BadInput(f"has {len(values)} values for {cells} cells")
    return [checks.number(each, low, high) for each in values]


def _drain(value: object) -> list[float]:
    if not isinstance(value, list) or len(value) != 3:
        raise BadInput(f"must be [awake, in SLEEP, in DEEP_SLEEP], not {checks.shown(value)}")
    return [checks.number(each, 0, 1000) for each in value]


def _chemistry(value: object) -> str:
    with suppress(BadInput):
        return CHEMISTRIES[battery_type(checks.text(value))]
    return checks.one_of(value, CHEMISTRIES, "chemistry")  # refuses it, and suggests the nearest


def _pack(given: object, rig: str, folder: Path) -> dict[str, Any]:
    pack: dict[str, Any] = _PACK | checks.table(given, (*_PACK, *_OPTIONS))
    readers: dict[str, Any] = {
        "cells": lambda value: checks.whole(value, *RIGS[rig]),
        "chemistry": _chemistry,
        "capacity_ah": lambda value: _per_cell(value, pack["cells"], 0.001, 1000),
        "soc_pct": lambda value: _per_cell(value, pack["cells"], 0, 100),
        "temp_c": events.temperature,
        "self_heating": checks.flag,
        "cold_resistance": checks.flag,
        "age_cycles": lambda value: _per_cell(value, pack["cells"], 0, 10_000),
        "board_drain_ma": _drain,
        "board_heating": checks.flag,
        "load_capacitor_uf": lambda value: checks.number(value, 1, 1_000_000),
        "recording": lambda value: read_recording(locate(checks.text(value), folder)),
    }
    for key, read in readers.items():
        if pack.get(key) is not None:
            with checks.place(key):
                pack[key] = read(pack[key])
    return pack


def _entries(document: dict[str, Any], key: str) -> Iterator[tuple[str, object]]:
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise BadInput(f"{key}: must be a list of tables: {key} = [{{ ... }}], or [[{key}]]")
    return ((f"{key} {number}", entry) for number, entry in enumerate(entries, 1))


def _events(entry: object, duration_s: float, cells: int) -> list[list[Any]]:
    keys = dict(checks.table(entry, ("at_s", "say", *EVENTS, *can_event.REPEAT_KEYS), required=("at_s",)))
    with checks.place("at_s"):
        at_s = checks.number(keys.pop("at_s"), 0, duration_s)
    if not keys:
        raise BadInput("does nothing: it has only at_s")
    with checks.place("say"):
        said = [[at_s, "say", checks.text(keys.pop("say"))]] if "say" in keys else []
    said += can_event.take_repeated(keys, at_s, duration_s)
    return said + [[at_s, *events.checked(key, value, cells)] for key, value in keys.items()]


def _provisioned(files: dict[str, bytes], settings: object, rig: str) -> dict[str, str]:
    try:
        saved = provision(dict(files), checks.table(settings, None), rig)
    except Refused as error:
        raise BadInput(str(error)) from None
    return {name: data.hex() for name, data in saved.items()}


def _scenario(name: str, document: dict[str, Any], folder: Path, files: dict[str, bytes]) -> Scenario:
    checks.table(document, _KEYS, required=("duration_s",))
    job: Job = {"spi_log": False, "sync_ms": 0}
    with checks.place("duration_s"):
        duration_s = job["duration_s"] = checks.number(document["duration_s"], 0.001, LONGEST_S)
    with checks.place("rig"):
        rig = job["rig"] = checks.one_of(document.get("rig", "bms772"), RIGS, "rig")
    with checks.place("seed"):
        job["seed"] = checks.whole(document.get("seed", 1), 0, 2**30 - 1)
    with checks.place("pack"):
        job["pack"] = _pack(document.get("pack", {}), rig, folder)
    with checks.place("settings"):
        job["files"] = _provisioned(files, document.get("settings", {}), rig)
    cells = job["pack"]["cells"]
    timeline, expectations = [], []
    for label, entry in _entries(document, "event"):
        with checks.place(label):
            timeline += _events(entry, duration_s, cells)
    for label, entry in _entries(document, "expect"):
        with checks.place(label):
            expectations += read_expectations(entry, label, duration_s, cells)
    timeline.sort(key=lambda event: event[0])
    job["events"] = [event for event in timeline if event[1] != "say"]
    return Scenario(name, job, [(at_s, text) for at_s, key, text in timeline if key == "say"], expectations)


def load(source: Source, files: dict[str, bytes] | None = None) -> Scenario:
    """From a TOML file, or a dict of the same shape. `files` are those that the board already holds."""
    if isinstance(source, dict):
        name, document, folder = "scenario", source, Path()
    else:
        name, document, folder = str(source), read_toml(Path(source)), Path(source).parent
    with checks.place(name):
        return _scenario(name, document, folder, files or {})


def job_for(source: Source) -> Job:
    return load(source).job
