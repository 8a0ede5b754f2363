"""The laboratory recordings in $UBMS_CELLS, the conditions that they are run under, and the scoring."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms.gauge.constants import Sloping
from ubms.logs.gauging import Points, Table, follow, tracker_for

CONDITIONS = ("clean", "bias", "bias-", "aged", "start-30", "start-55")
# Mean RMSE and worst error in points, for each condition.
TARGETS = {
    "nca": ((1, 4), (1.3, 4.5), (1.3, 4.5), (2.5, 7), (2, 5), (3, 9)),
    "lipo": ((1, 3), (1.3, 3.5), (1.3, 3.5), (2, 6), (1.5, 3.5), (2.5, 6)),
    "lfp": ((1, 4), (1.6, 5), (1.6, 5), (3, 9), (9, 22), (9, 18)),
}
EARLIER_MAKES = ("panasonic-18650pf", "turnigy-graphene", "a123-26650")  # those that TARGETS are for
_SETTLE_ROWS = 600
_LEAST_SCORED_ROWS = 200
_NASA_RATED_AH = 2.0
_CHEMISTRY_OF = {"18650": "nmc", "na-ion": "sodium"}  # as index.csv has them


@dataclass
class Recording:
    name: str
    chemistry: str
    capacity_ah: float
    curve: Points  # empty if the cell has had no slow discharge
    table: Table  # the columns are time, current, voltage, temperature and the reference
    cell: str = ""
    ambient_c: float = 25.0
    rated_ah: float = _NASA_RATED_AH

    @property
    def make(self) -> str:
        """Specimens of one make differ in what follows its two words."""
        return "-".join(self.cell.split("-")[:2])


@dataclass
class Trial:
    chemistry: str
    capacity_ah: float
    curve: Points
    rows: Table
    truth: Table  # for the last rows, which are those that are scored


def recordings(folder: Path, use: str) -> list[Recording]:
    def load(*path: str) -> Table:
        return np.loadtxt(folder.joinpath(*path), delimiter=",", skiprows=1)

    return [
        Recording(
            row["file"],
            _CHEMISTRY_OF.get(row["chemistry"].lower(), row["chemistry"].lower()),
            float(row["capacity_ah"]),
            [(pct, volts) for pct, volts in load(row["cell"], "ocv.csv").tolist()]
            if (folder / row["cell"] / "ocv.csv").exists()
            else [],
            load(row["cell"], row["file"]),
            row["cell"],
            float(row.get("ambient_c", 25)),
            float(row.get("rated_ah", _NASA_RATED_AH)),
        )
        for row in csv.DictReader((folder / "index.csv").read_text().splitlines())
        if row["use"] == use
    ]


def library(folder: Path, *uses: str) -> list[Recording]:
    """From the folder, and from the two beside it whose names have "-more" and "-third" added."""
    folders = [folder.with_name(folder.name + ending) for ending in ("", "-more", "-third")]
    return [recording for each in folders for use in uses for recording in recordings(each, use)]


def trial(recording: Recording, condition: str) -> Trial | None:
    """None if the recording is too short to start in. "told-95" configures 95 % of the true capacity."""
    table, capacity_ah, skipped = recording.table.copy(), recording.capacity_ah, 0
    if condition.startswith("bias"):
        table[:, 1] = 1.01 * table[:, 1] + (0.005 if condition == "bias" else -0.005) * capacity_ah
    elif condition == "aged":
        capacity_ah *= 1.15
    elif condition.startswith("told-"):
        capacity_ah *= int(condition[5:]) / 100
    elif condition.startswith("start-"):
        table = table[len(table) * int(condition[6:]) // 100 :]
        table, skipped = table[np.argmax(table[:, 1] <= -0.2 * capacity_ah) :], _SETTLE_ROWS
        if len(table) < _SETTLE_ROWS + _LEAST_SCORED_ROWS:
            return None
    return Trial(recording.chemistry, capacity_ah, recording.curve, table[:, :4], table[skipped:, 4])


def scored(found: Table, truth: Table) -> tuple[float, float, float, float]:
    """RMSE, worst error, the share of rows within two sigma, and the mean sigma."""
    error, sigma = np.abs(found[-len(truth) :, 0] - truth), found[-len(truth) :, 1]
    return (
        float(np.sqrt(np.mean(error**2))),
        float(error.max()),
        float(np.mean(error <= 2 * sigma)),
        float(np.mean(sigma)),
    )


def gauged(
    run: Trial, tuning: type[Sloping] | None = None, own_curve: bool = True
) -> tuple[float, float, float, float]:
    """The score of the firmware's gauge, not compiled."""
    tracker = tracker_for(run.chemistry, run.capacity_ah, run.curve if own_curve else None, None, tuning)
    return scored(np.array(list(follow(tracker, run.rows.tolist()))), run.truth)


def capacity_errors_pct(series: Iterable[Recording], tuning: type[Sloping] | None = None) -> list[float]:
    """After each discharge of an ageing cell. The gauge is restarted for each, with what it had saved."""
    memory, errors = None, []
    for recording in series:
        tracker = tracker_for("nmc", _NASA_RATED_AH, recording.curve, memory, tuning)
        *_, (_, _, capacity_ah) = follow(tracker, recording.table[:, :4].tolist())
        memory = tracker.memory() + tracker.lessons()
        errors.append(100 * (capacity_ah / recording.capacity_ah - 1))
    return errors
