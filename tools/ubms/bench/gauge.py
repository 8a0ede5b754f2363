"""The gauge on real cells, beside its targets, and what it costs on MicroPython."""

import importlib.util
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from ubms.base.errors import BadInput
from ubms.fitting import figures, folds, trials
from ubms.host import interpreter

# Twenty seconds of the largest pack, with a step of the current in each. chdir marks a slice for callgrind.
_PROBE = """
import gc, os
from bms.gauge.estimates import Estimates
from bms.shared import data_quality
from bms.shared.store import Store
store = Store()
store.scan.outcome, store.scan.limits, sample = data_quality.FRESH, store.limits, store.sample
estimates = Estimates(store, None)
loads = [(ma, [3900 + ma // 300] * CELLS) for ma in (-5000, -25000)]
def run(mark):
    for second in range(20):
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


def _accuracy(folder: Path) -> dict[str, float]:
    lab = trials.Laboratory.read(folder)
    found: dict[str, float] = {}
    for title, setup in (("left_out", folds.left_out(lab)), ("shipped", folds.shipped(lab))):
        print(f"  {title.replace('_', ' ')}, with targets in brackets")
        every = figures.every(lab, setup)
        for figure in every:
            line = f"    {figure.name:33}"
            for key, value in figure.values.items():
                found[f"gauge_{figure.name}_{title}_{key}"] = round(float(value), 2)
                line += f" {key} {value:.1f}" + (f" ({figure.most[key]})" if key in figure.most else "")
            found |= {f"gauge_{figure.name}_target_{key}": most for key, most in figure.most.items()}
            print(line + "".join(f"  MISSED {key}" for key in figure.missed()), flush=True)
        found[f"gauge_{title}_rows_missed"] = sum(bool(figure.missed()) for figure in every)
    return found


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
        found: dict[str, float] = {"gauge_board_bytes_per_s": _probe(folder, 6, "len") // 2 // 20}
        if not shutil.which("valgrind"):
            print("  instructions are not counted: valgrind is not installed")
            return found
        callgrind = ("valgrind", "--tool=callgrind", "--dump-before=chdir", "--callgrind-out-file=slice")
        for count in (6, 255):
            _probe(folder, count, "os.chdir", *callgrind)
            slices = []
            for path in folder.glob("slice.*"):
                if path.suffix != ".1":  # that one is the start-up
                    slices.append(int(re.findall(r"(?m)^summary: (\d+)", path.read_text())[0]))
                path.unlink()
            found[f"gauge_instructions_per_slice_{count}_cells"] = max(slices)
            found[f"gauge_instructions_per_s_{count}_cells"] = sum(slices) // 20
    return found | {"gauge_instructions_per_slice_target": 700_000}


def measure() -> dict[str, float]:
    found: dict[str, float] = {}
    if not os.environ.get("UBMS_CELLS"):
        print("  accuracy is not measured: set UBMS_CELLS to the folder of laboratory recordings")
    elif not importlib.util.find_spec("numba"):
        print("  accuracy is not measured: it needs numba, which `make bench` installs")
    else:
        found |= _accuracy(Path(os.environ["UBMS_CELLS"]))
    try:
        found |= _cost()
    except BadInput as error:
        print(f"  {error}")
    return found
