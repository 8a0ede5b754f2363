"""The gauge on real cells beside plain counting, and what it costs on MicroPython. See docs/gauge.md."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import Any

from bms.gauge.tuning import Layered, Phosphate
from ubms import interpreter
from ubms.bench import _cells as cells
from ubms.errors import BadInput

_SECOND_SPECIMEN = "hwycol_25c.csv"  # the only other LiFePO4 cell that there is
# Ten seconds of the largest pack, with a step of the current in each. chdir marks a slice for callgrind.
_PROBE = """
import gc, os
from bms.estimates import Estimates
from bms import data
from bms.store import Store
store = Store()
store.scan.outcome, store.scan.limits, sample = data.FRESH, store.limits, store.sample
estimates = Estimates(store, None)
loads = [(ma, [3900 + ma // 300] * CELLS) for ma in (-5000, -25000)]
def run(mark):
    for second in range(10):
        sample.current_ma, cells_mv = loads[second % 2]
        sample.set_cells(cells_mv)
        store.scan.count += 1
        store.scan.flowed_ma_ms = 1000 * sample.current_ma
        mark(".")
        estimates.update(1000)
        for _ in estimates.refine():
            mark(".")
        mark(".")
        estimates.publish()
run(len)
gc.collect()
gc.disable()
before = gc.mem_alloc()
run(MARK)
print(gc.mem_alloc() - before)
"""


def _pair(scores: Sequence[Sequence[float]]) -> tuple[float, float]:
    return mean(score[0] for score in scores), max(score[1] for score in scores)


def _accuracy(folder: Path) -> dict[str, float]:
    folds = json.loads(Path(__file__).with_name("gauge_folds.json").read_text())
    tunings = {name: type(name, (Phosphate if name == "lfp" else Layered,), k) for name, k in folds.items()}
    every = cells.recordings(folder, "soc")
    figures: dict[str, float] = {}
    print("  mean RMSE / worst error, in points")
    print(f"  {'':15}{'target':>12}{'gauge':>12}{'left out':>12}{'counting':>12}  within 2 sigma")
    for chemistry, targets in cells.TARGETS.items():
        mine = [recording for recording in every if recording.chemistry == chemistry]
        for condition, target in zip(cells.CONDITIONS, targets, strict=True):
            runs = {each.name: run for each in mine if (run := cells.trial(each, condition))}
            unseen = [run for name, run in runs.items() if chemistry != "lfp" or name == _SECOND_SPECIMEN]
            scores: dict[str, Any] = {
                "target": [target],
                "gauge": [cells.gauged(run) for run in runs.values()],
                "left_out": [cells.gauged(run, tunings[chemistry]) for run in unseen],
                "counting": [cells.counted(run) for run in runs.values()],
            }
            line, key = f"  {chemistry:6}{condition:9}", f"gauge_{chemistry}_{condition}"
            for name, found in scores.items():
                line += "{:6.1f} /{:4.1f}".format(*_pair(found)) if found else f"{'-':>12}"
                if found:
                    rmse, worst = _pair(found)
                    figures |= {f"{key}_{name}_rmse": round(rmse, 2), f"{key}_{name}_worst": round(worst, 2)}
            within = figures[f"{key}_two_sigma_pct"] = round(100 * min(s[2] for s in scores["gauge"]), 1)
            figures[f"{key}_mean_sigma"] = round(mean(score[3] for score in scores["gauge"]), 1)
            if unseen:
                figures[f"{key}_left_out_two_sigma_pct"] = round(
                    100 * min(s[2] for s in scores["left_out"]), 1
                )
            print(f"{line}  {within:.0f} %", flush=True)
        generic = [cells.gauged(run, None, False) for each in mine if (run := cells.trial(each, "clean"))]
        key, (rmse, worst) = f"gauge_{chemistry}_built_in_curve", _pair(generic)
        figures |= {f"{key}_rmse": round(rmse, 2), f"{key}_worst": round(worst, 2)}
        figures[f"{key}_two_sigma_pct"] = round(100 * min(score[2] for score in generic), 1)
    series = cells.recordings(folder, "soh")
    errors = cells.capacity_errors_pct(series)
    return figures | {
        "gauge_nasa_capacity_error_pct_target": 5.0,
        "gauge_nasa_capacity_error_pct": round(errors[-1], 1),
        "gauge_nasa_capacity_error_pct_worst": round(max(abs(error) for error in errors), 1),
        "gauge_nasa_capacity_error_pct_left_out": round(
            cells.capacity_errors_pct(series, tunings["nasa"])[-1], 1
        ),
    }


def _probe(folder: Path, count: int, mark: str, *wrapper: str) -> int:
    code = _PROBE.replace("CELLS", str(count)).replace("MARK", mark)
    command = [*wrapper, *interpreter.command(), "-X", "heapsize=4M", "-c", code]
    environment = os.environ | {"MICROPYPATH": f".frozen:{folder}"}
    return int(subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True).stdout)


def _cost() -> dict[str, float]:
    with tempfile.TemporaryDirectory(prefix="ubms-") as name:
        folder = Path(name)
        interpreter.stage(folder)
        # A 32-bit board allocates half of what the unix port does.
        figures: dict[str, float] = {"gauge_board_bytes_per_s": _probe(folder, 6, "len") // 2 // 10}
        if not shutil.which("valgrind"):
            print("  instructions are not counted: valgrind is not installed")
            return figures
        callgrind = ("valgrind", "--tool=callgrind", "--dump-before=chdir", "--callgrind-out-file=slice")
        for count in (6, 255):
            _probe(folder, count, "os.chdir", *callgrind)
            slices = []
            for path in folder.glob("slice.*"):
                if path.suffix != ".1":  # that one is the start-up
                    slices.append(int(re.findall(r"(?m)^summary: (\d+)", path.read_text())[0]))
                path.unlink()
            figures[f"gauge_instructions_per_slice_{count}_cells"] = max(slices)
            figures[f"gauge_instructions_per_s_{count}_cells"] = sum(slices) // 10
    return figures | {"gauge_instructions_per_slice_target": 700_000}


def measure() -> dict[str, float]:
    figures: dict[str, float] = {}
    if folder := os.environ.get("UBMS_CELLS"):
        figures |= _accuracy(Path(folder))
    else:
        print("  accuracy is not measured: set UBMS_CELLS to the folder of laboratory recordings")
    try:
        figures |= _cost()
    except BadInput as error:
        print(f"  {error}")
    return figures
