"""Time and memory for long tables and large flight logs, and the time to draw the largest pack."""

import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from ubms.bench import _flights
from ubms.commands import plot
from ubms.logs.cell import read_cell_log

_ROWS = (20_000, 200_000)
_PLOTTED_S = 4 * 3600
_FLIGHT_BYTES = 300_000_000
_FLIGHT_S = 600
# The peak of a process's own memory. getrusage would also count that of the parent at the start.
_MEASURED = """
import re, sys, time
from ubms.cli import main
assert main(sys.argv[1:]) == 0
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _write(path: Path, rows: int, voltage_names: list[str]) -> None:
    with path.open("w") as file:
        print("time_s,current_a,temp_c,limit_cell_low_v", *voltage_names, sep=",", file=file)
        for row in range(rows):
            amps = math.sin(row)
            print(f"{row},{amps:.4f},25.0,3" + f",{3.7 + 0.03 * amps:.4f}" * len(voltage_names), file=file)


def _replay_flights(folder: Path) -> dict[str, float]:
    """The whole command, on logs that are mostly other messages, as real ones are."""
    figures = {}
    for name, write, rate_hz in (
        ("ulog", _flights.write_ulog, 10),
        ("dataflash", _flights.write_dataflash, 10),
        ("blackbox", _flights.write_blackbox, 2000),
    ):
        path, flight = folder / name, _flights.flight(_FLIGHT_S, rate_hz)
        write(path, [flight], _FLIGHT_BYTES // len(flight))
        replay = [
            "replay",
            path,
            "--chemistry",
            "lipo",
            "--capacity-ah",
            5,
            "--cells",
            4,
            "--out",
            folder / "o",
        ]
        told = subprocess.check_output([sys.executable, "-c", _MEASURED, *map(str, replay)], text=True)
        seconds, peak_kb = map(float, told.split()[-2:])
        figures[f"{name}_mb"] = float(round(path.stat().st_size / 1e6))
        figures[f"{name}_battery_rows"] = len(flight)
        figures[f"{name}_replay_s"] = round(seconds, 1)
        figures[f"{name}_replay_peak_mb"] = round(peak_kb * 1024 / 1e6)
        path.unlink()
    return figures


def measure() -> dict[str, float]:
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows in _ROWS:
            _write(path, rows, ["voltage_v"])
            start_s = time.process_time()
            read_cell_log(path, capacity_ah=3)
            figures[f"log_read_us_a_row_of_{rows}"] = round(1e6 * (time.process_time() - start_s) / rows, 1)
            tracemalloc.start()
            read_cell_log(path, capacity_ah=3)
            figures[f"log_read_peak_mb_for_{rows}_rows"] = round(tracemalloc.get_traced_memory()[1] / 1e6, 1)
            tracemalloc.stop()
        _write(path, _PLOTTED_S, [f"cell{number}_v" for number in range(1, 256)])
        start_s = time.process_time()
        plot.draw(path, path.with_suffix(".png"))
        figures["plot_s_255_cells_4_hours"] = round(time.process_time() - start_s, 1)
        if sys.platform == "linux":
            figures |= _replay_flights(Path(folder))
    return figures
