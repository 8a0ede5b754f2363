"""The laboratory recordings in $UBMS_CELLS, the conditions that they are run under, and the scoring."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bms.gauge.counter import Counter
from bms.gauge.curve import Curve
from ubms.gauging import Points, follow, tracker_for

CONDITIONS = ("clean", "bias", "bias-", "aged", "start-30", "start-55")
# Mean RMSE and worst error in points, for each condition.
TARGETS = {
    "nca": ((1, 4), (1.3, 4.5), (1.3, 4.5), (2.5, 7), (2, 5), (3, 9)),
    "lipo": ((1, 3), (1.3, 3.5), (1.3, 3.5), (2, 6), (1.5, 3.5), (2.5, 6)),
    "lfp": ((1, 4), (1.6, 5), (1.6, 5), (3, 9), (9, 22), (9, 18)),
}
_SETTLE_ROWS = 600
_NASA_RATED_AH = 2.0


@dataclass
class Recording:
    name: str
    chemistry: str
    capacity_ah: float
    curve: Points
    table: Any  # the columns are time, current, voltage, temperature and the reference


@dataclass
class Trial:
    chemistry: str
    capacity_ah: float
    curve: Points
    rows: list[Any]
    truth: Any  # for the last rows, which are those that are scored


def recordings(folder: Path, use: str) -> list[Recording]:
    def load(*path: str) -> Any:
        return np.loadtxt(folder.joinpath(*path), delimiter=",", skiprows=1)

    return [
        Recording(
            row["file"],
            row["chemistry"].lower(),
            float(row["capacity_ah"]),
            [(pct, volts) for pct, volts in load(row["cell"], "ocv.csv").tolist()],
            load(row["cell"], row["file"]),
        )
        for row in csv.DictReader((folder / "index.csv").read_text().splitlines())
        if row["use"] == use
    ]


def trial(recording: Recording, condition: str) -> Trial | None:
    """None if the recording is too short to start in."""
    table, capacity_ah, skipped = recording.table.copy(), recording.capacity_ah, 0
    if condition.startswith("bias"):
        table[:, 1] = 1.01 * table[:, 1] + (0.005 if condition == "bias" else -0.005) * capacity_ah
    elif condition == "aged":
        capacity_ah *= 1.15
    elif condition.startswith("start-"):
        if len(table) < 2000:
            return None
        table = table[len(table) * int(condition[6:]) // 100 :]
        table, skipped = table[np.argmax(table[:, 1] <= -0.2 * capacity_ah) :], _SETTLE_ROWS
    return Trial(recording.chemistry, capacity_ah, recording.curve, table[:, :4].tolist(), table[skipped:, 4])


def gauged(run: Trial, tuning: Any = None, own_curve: bool = True) -> tuple[float, float, float, float]:
    """RMSE, worst error, the share of rows within two sigma, and the mean sigma."""
    tracker = tracker_for(run.chemistry, run.capacity_ah, run.curve if own_curve else None, None, tuning)
    found = np.array(list(follow(tracker, run.rows)))[-len(run.truth) :]
    error = np.abs(found[:, 0] - run.truth)
    return *_sizes(error), float(np.mean(error <= 2 * found[:, 1])), float(np.mean(found[:, 1]))


def counted(run: Trial) -> tuple[float, float]:
    """RMSE and worst error of one look-up followed by counting."""
    curve = Curve(tuple(1000 * volts for _, volts in run.curve), tuple(pct for pct, _ in run.curve))
    counter = Counter(curve, round(1000 * run.capacity_ah))
    counter.start(round(1000 * run.rows[0][2]), None)
    found = [counter.percent()]
    for row in run.rows[1:]:
        counter.count(round(1e6 * row[1]))  # a row is a second
        found.append(counter.percent())
    return _sizes(np.abs(found[-len(run.truth) :] - run.truth))


def _sizes(error: Any) -> tuple[float, float]:
    return float(np.sqrt(np.mean(error**2))), float(error.max())


def capacity_errors_pct(series: Iterable[Recording], tuning: Any = None) -> list[float]:
    """After each discharge of an ageing cell. The gauge is restarted for each, with what it had saved."""
    memory, errors = None, []
    for recording in series:
        tracker = tracker_for("nmc", _NASA_RATED_AH, recording.curve, memory, tuning)
        *_, (_, _, capacity_ah) = follow(tracker, recording.table[:, :4].tolist())
        memory = tracker.memory()
        errors.append(100 * (capacity_ah / recording.capacity_ah - 1))
    return errors
