"""Prints a fixture: the files of a used board, and what the firmware that wrote them says of them.

At a release: PYTHONPATH=host_tests python host_tests/campaign/make_fixture.py > fixtures/VERSION.json
"""

import json

import ubms  # noqa: F401 - gives board code MicroPython's modules

# isort: split
from bms.base.errors import Refused
from bms.config import parameters
from bms.config.settings import resolve
from bms.shared.store import Store
from rig import Run

CHOSEN = {
    "n-cells": 4,
    "model-name": 'Bär "7"',
    "model-id": 2**64 - 1,
    "battery-type": 3,
    "sensor-enable": 1,
    "flight-mode-enable": 1,
    "t-meas": 500,
    "t-current": 50,
    "can-mode": "dronecan",
    "uavcan-description": "left wing",
    "ocv-curve": "0:3000,10:3600,50:3820,100:4200",
    "a-full": 4.2,
    "n-charges": 12,
    "n-charges-full": 9,
}


def settings():
    """As many as can be differ from their default, so that a lost one shows."""
    store = Store()
    wishes = {name: value for name, value in CHOSEN.items() if name in store.values}
    for name, default in parameters.defaults(parameters.SAVED).items():
        if name in wishes or isinstance(default, str):
            continue
        step = 0.01 if isinstance(default, float) else 1
        for value in (round(default + step, 2), round(default - step, 2)):
            try:
                resolve(store.values, wishes | {name: value})
            except Refused:
                continue
            wishes[name] = value
            break
    return wishes


def told(files, soc_pct):
    """What the console says after a start on these files."""
    run = Run(
        4, [(1, "console", "bms get all"), (3, "console", "bms log")], files=dict(files), soc_pct=soc_pct
    )
    rows = {line.split()[0]: line[23:].split() for line in run.lines(r"^[a-z]\S+ ", 1, 3)}
    return run, rows, run.lines("^(?!bms>)", 3)


def main():
    events = [(2, "load_a", 30), (200, "load_a", 0), (420, "charger", [4, 16.8]), (600, "charger", False)]
    for at_s in range(610, 1200, 10):  # enough faults to fill the journal
        events += [(at_s, "temp_c", 60), (at_s + 2, "temp_c", 25), (at_s + 4, "console", "bms reset")]
    run = Run(1210, events, settings(), capacity_ah=4.2)
    files, soc_pct = run.files, run.rows[-1]["soc_true_pct"]
    _, rows, log = told(files, soc_pct)
    names = [*parameters.defaults(parameters.SAVED), "a-full", "n-charges", "n-charges-full", "s-charge"]
    fixture = {
        "files": {name: files[name].decode("latin-1") for name in sorted(files)},
        "values": {name: " ".join(rows[name]) for name in names},
        "soc_pct": soc_pct,
        "log": log,
    }
    print(json.dumps(fixture, indent=0))


if __name__ == "__main__":
    main()
