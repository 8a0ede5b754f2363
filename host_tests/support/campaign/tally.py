"""Counts what generated scenarios reach. To add up the batches of `make soak`:

PYTHONPATH=host_tests/support .venv/bin/python -m campaign.tally
"""

import json
from collections import Counter

from places import ROOT

FOLDER = ROOT / "build" / "campaign"


def reached(monitor):
    """For one run: 1 for each thing that it reached, and its seconds."""
    probe, truth = monitor.probe, monitor.truth
    flight = truth.flight.sure
    things = {"scenarios", "rig " + probe.job["rig"], "can-mode " + probe.lives[0].settings["can-mode"]}
    things.add("vehicle " + probe.lives[0].settings["vehicle"])
    things |= {"state " + row[column] for row in probe.rows for column in ("state", "charge") if row[column]}
    things |= {"fault " + name for name in monitor.shown}
    things |= {"ending " + life.ending for life in probe.lives if life.ending}
    facts = {
        "output on": truth.on,
        "flight": flight,
        "flight with a fault": any(shown & flight for shown in monitor.shown.values()),
        "flight with a reset": any(at_s - 1e-6 in flight for at_s in truth.endings("watchdog")),
        "flight with a refused command": any("in flight" in text for _, text in probe.console),
        "flight to a landing": flight
        and (truth.on - truth.flight.maybe).touches(flight.starts()[0], truth.end_s),
        "bleeding": any(row["bleeding"] for row in probe.rows),
        "flash write": probe.writes,
        "power cut in a write": len(probe.power_losses) > sum(event[2] == "power" for event in probe.events),
        "setting changed": probe.changes,
    }
    return Counter(things | {name for name, fact in facts.items() if fact}) + Counter(
        {"seconds": truth.end_s, "seconds in flight": flight.total()}
    )


def save(batch, counts):
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / f"batch-{batch}.json").write_text(json.dumps(counts))


if __name__ == "__main__":
    total = sum((Counter(json.loads(path.read_text())) for path in FOLDER.glob("batch-*.json")), Counter())
    for name in sorted(total):
        print(f"{name:<34}{total[name]:>8.0f}")
